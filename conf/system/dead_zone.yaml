# A valve that stays shut for inputs within 0.5 of zero, and feeds two lags in series.
name: dead_zone
dt: 0.1
A:
  - [[-1, 1], [0, -2]]
  - [[-1, 1], [0, -2]]
  - [[-1, 1], [0, -2]]
B:
  - [[0], [0]]
  - [[0], [2]]
  - [[0], [2]]
C:
  - [[1, 0]]
  - [[1, 0]]
  - [[1, 0]]
state_offset: [[0, 0], [0, -1], [0, 1]]
guards:
  - {source: 0, target: 1, weights: [0, 0, 1, -0.5], both_ways: true}
  - {source: 0, target: 2, weights: [0, 0, -1, -0.5], both_ways: true}
