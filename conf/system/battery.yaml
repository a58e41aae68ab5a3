# A lithium cell from full: its open-circuit voltage, a resistor, and one resistor with a capacitor.
# The current is negative on discharge. At rest the charge stays put, and the voltage settles.
states: {soc: "", polarisation: V}
inputs: {current: A}
outputs:
  voltage: >
    interp(soc, [0, 0.1, 0.2, 0.4, 0.6, 0.8, 1], [V0, V10, V20, V40, V60, V80, V100])
    + R0 * current + polarisation
parameters:
  capacity: {value: 2.9, unit: Ah} # fixed
  R0: {guess: 0.03, min: 0, unit: Ω}
  R1: {guess: 0.02, min: 0, unit: Ω}
  tau: {guess: 30, min: 0, unit: s}
  C1: {value: tau / R1, unit: F} # follows from the others, and gets an error from theirs
  V0: {guess: 3.0, unit: V}
  V10: {guess: 3.3, unit: V}
  V20: {guess: 3.45, unit: V}
  V40: {guess: 3.6, unit: V}
  V60: {guess: 3.75, unit: V}
  V80: {guess: 3.95, unit: V}
  V100: {guess: 4.15, unit: V}
flow:
  soc: current / (3600 * capacity)
  polarisation: (R1 * current - polarisation) / tau
start: {soc: 1, polarisation: 0}

# To simulate it, with the guesses as its true values.
name: battery
dt: 5
levels: {current: {mean: -2, std: 1}}
