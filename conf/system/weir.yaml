# Two tanks in series, as deviations from a steady flow. The upper tank spills over a weir into
# the lower, whose level alone is measured. tank.yaml has the same in physical units.
states: [upper, lower]
inputs: [u]
outputs: {y: lower}
parameters:
  drain: {guess: 0.4, min: 0}
  outlet: {guess: 0.8, min: 0}
  spill: {guess: 2, min: 0}
  weir: {guess: 0.4}
flow:
  upper: u - drain * upper - spill * max(upper - weir, 0)
  lower: drain * upper + spill * max(upper - weir, 0) - outlet * lower

name: weir
dt: 0.1
