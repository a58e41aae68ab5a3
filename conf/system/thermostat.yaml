# A box whose heater is switched by a thermostat. The heater is slow, so the box overshoots.
# Written this way the box cools to exactly the room's temperature, whatever the parameters.
states: {T: °C, heat: °C}
inputs: {room: °C}
outputs: {temperature: T}
parameters:
  tau: {guess: 600, min: 0, unit: s} # the box's time constant
  lag: {guess: 60, min: 0, unit: s} # the heater's
  rise: {guess: 25, min: 0, unit: °C} # above the room, with the heater always on
  low: {guess: 19, unit: °C}
  high: {guess: 21, unit: °C}
flow:
  T: (room + heat - T) / tau
modes: # each adds to the flow, or overrides entries of it
  idle: {heat: -heat / lag}
  heating: {heat: (rise - heat) / lag}
switches:
  - {from: idle, to: heating, when: T < low}
  - {from: heating, to: idle, when: T > high}

# To simulate it, with the guesses as its true values.
name: thermostat
dt: 5
levels: {room: {mean: 10, std: 2}}
