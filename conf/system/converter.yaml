# A synchronous boost converter. No switch joins its modes, since the gate signal is not recorded:
# a fit finds them from the outputs, or takes them as known modes.
states: {i: A, v: V}
inputs: {u: V}
outputs: [i, v]
parameters:
  L: {guess: 1.0e-3, min: 0, unit: H}
  r: {guess: 0.5, min: 0, unit: Ω}
  C: {guess: 1.0e-4, min: 0, unit: F}
  R: {guess: 10, min: 0, unit: Ω}
modes:
  low_switch_on: {i: (u - r * i) / L, v: -v / R / C}
  high_switch_on: {i: (u - r * i - v) / L, v: (i - v / R) / C}

# To simulate it, with the guesses as its true values.
name: converter
dt: 5.0e-5
