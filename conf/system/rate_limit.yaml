# A servo that follows its input at a rate of at most 1.5, and moves a sluggish load.
name: rate_limit
dt: 0.1
A:
  - [[-4, 0], [1.5, -1.5]]
  - [[0, 0], [1.5, -1.5]]
  - [[0, 0], [1.5, -1.5]]
B:
  - [[4], [0]]
  - [[0], [0]]
  - [[0], [0]]
C:
  - [[0, 1]]
  - [[0, 1]]
  - [[0, 1]]
state_offset: [[0, 0], [1.5, 0], [-1.5, 0]]
guards:
  - {source: 0, target: 1, weights: [-4, 0, 4, -1.5], both_ways: true}
  - {source: 0, target: 2, weights: [4, 0, -4, -1.5], both_ways: true}
