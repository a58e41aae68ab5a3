# A pump fills one tank, which drains into another. Only the lower level is measured.
# By Torricelli's law, each drains with the root of its level.
states: [upper, lower]
inputs: [pump]
outputs: [lower]
parameters:
  inflow: {guess: 0.05, min: 0}
  upper_drain: {guess: 0.06, min: 0}
  lower_drain: {guess: 0.05, min: 0}
let:
  passed: upper_drain * sqrt(upper) # a name for an expression that is used twice
flow:
  upper: inflow * pump - passed
  lower: passed - lower_drain * sqrt(lower)
limits: {upper: [0, 10], lower: [0, 10]} # a tank stays empty, or full, while its flow pushes on

# To simulate it, with the guesses as its true values.
name: two_tanks
dt: 4
levels: {pump: {mean: 2.6, std: 1.5}, upper: {mean: 5, std: 1}, lower: {mean: 5, std: 1}}
