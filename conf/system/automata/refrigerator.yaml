# A compressor cools an evaporator that is not measured, and a boost helps once it is warm inside.
states: [air, evaporator]
inputs: [kitchen]
outputs: [air]
flow: {air: (evaporator - air) / 25 + (kitchen - air) / 110}
modes:
  resting: {evaporator: (air - evaporator) / 9}
  cooling: {evaporator: (air - evaporator) / 9 - 1.1}
  boosting: {evaporator: (air - evaporator) / 9 - 2.6}
switches:
  - {from: resting, to: cooling, when: air > 5}
  - {from: cooling, to: boosting, when: air > 8}
  - {from: boosting, to: cooling, when: air < 6}
  - {from: cooling, to: resting, when: air < 2.5}
levels: {kitchen: {mean: 22, std: 2}, air: {mean: 10, std: 4}, evaporator: {mean: 5, std: 3}}
dt: 1
name: refrigerator
