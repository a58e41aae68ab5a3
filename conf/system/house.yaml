# A heated house: the indoor air, and the walls between it and the outdoors.
# Sun and wind are not measured, so the walls get process noise.
states: {Tw: °C, Ti: °C}
inputs: {T_ext: °C, P_hea: W}
outputs: {T_int: Ti}
parameters:
  Ro: {guess: 0.018, min: 0, unit: K/W}
  Ri: {guess: 0.002, min: 0, unit: K/W}
  Cw: {guess: 1.5e+7, min: 0, unit: J/K}
  Ci: {guess: 1.6e+6, min: 0, unit: J/K}
  heat_loss: {value: 1 / (Ro + Ri), unit: W/K}
flow:
  Tw: ((T_ext - Tw) / Ro + (Ti - Tw) / Ri) / Cw
  Ti: ((Tw - Ti) / Ri + P_hea) / Ci
disturbed: [Tw]
hold: linear # the inputs run straight from one sample to the next

# To simulate it, with the guesses as its true values.
name: house
dt: 1800
levels: {T_ext: {mean: 5, std: 4}, P_hea: {mean: 800, std: 400}}
