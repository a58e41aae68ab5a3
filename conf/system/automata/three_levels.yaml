# A heater that steps down from full to half power before it goes off.
states: [T]
outputs: [T]
modes:
  idle: {T: (10 - T) / 60}
  full: {T: (45 - T) / 80}
  half: {T: (29 - T) / 70}
switches:
  - {from: idle, to: full, when: T < 17}
  - {from: full, to: half, when: T > 20.5}
  - {from: half, to: idle, when: T > 23}
levels: {T: {mean: 20, std: 2}}
dt: 1
name: three_levels
