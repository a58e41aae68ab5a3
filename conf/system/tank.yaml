# A pump fills a tank that drains into a second one. Above a weir it also spills into that.
# Only the lower level is measured. max() makes a mode for each side of the weir.
states: {upper: m, lower: m}
inputs: {pump: m/s}
outputs: {level: lower}
parameters:
  drain: {guess: 0.04, min: 0, unit: 1/s}
  outlet: {guess: 0.1, min: 0, unit: 1/s}
  spill: {guess: 0.2, min: 0, unit: 1/s}
  weir: {guess: 0.5, min: 0, unit: m}
flow:
  upper: pump - drain * upper - spill * max(upper - weir, 0)
  lower: drain * upper + spill * max(upper - weir, 0) - outlet * lower

# To simulate it, with the guesses as its true values.
name: tank
dt: 1
levels: {pump: {mean: 0.02, std: 0.02}}
