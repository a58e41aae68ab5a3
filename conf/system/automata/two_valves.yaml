# A pump feeds two tanks in a row. The first has a filling valve, and the second a drain.
states: [upper, lower]
inputs: [pump]
outputs: [upper, lower]
flow: {upper: (pump - upper) / 20, lower: (upper - lower / 3) / 25}
modes:
  shut: {}
  filling: {upper: (pump + 3 - upper) / 20}
  draining: {lower: (upper - 2 * lower) / 25}
  both: {upper: (pump + 3 - upper) / 20, lower: (upper - 2 * lower) / 25}
switches:
  - {from: shut, to: filling, when: upper < 1.1}
  - {from: draining, to: both, when: upper < 1.1}
  - {from: filling, to: shut, when: upper > 2.4}
  - {from: both, to: draining, when: upper > 2.4}
  - {from: shut, to: draining, when: lower > 2.7}
  - {from: filling, to: both, when: lower > 2.7}
  - {from: draining, to: shut, when: lower < 1.5}
  - {from: both, to: filling, when: lower < 1.5}
levels: {pump: {mean: 0.5, std: 0.2}, upper: {mean: 1.7, std: 0.4}, lower: {mean: 2, std: 0.4}}
dt: 0.7
name: two_valves
