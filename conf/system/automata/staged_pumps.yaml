# A sump with a changing inflow. One pump starts at a first level, and another at a second.
states: [level]
inputs: [inflow]
outputs: [level]
modes:
  still: {level: inflow / 30}
  one: {level: (inflow - 1.4 - 0.2 * level) / 30}
  two: {level: (inflow - 3.1 - 0.3 * level) / 30}
switches:
  - {from: still, to: one, when: level > 1.5}
  - {from: one, to: two, when: level > 2}
  - {from: two, to: one, when: level < 1.3}
  - {from: one, to: still, when: level < 0.9}
levels: {inflow: {mean: 1.7, std: 0.8}, level: {mean: 1.3, std: 0.3}}
dt: 1.5
name: staged_pumps
