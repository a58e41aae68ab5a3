# Two tanks in series, as deviations from a steady flow. Above 0.4 the upper tank spills
# over a weir into the lower, whose level alone is measured.
name: weir
dt: 0.1
A:
  - [[-0.4, 0], [0.4, -0.8]]
  - [[-2.4, 0], [2.4, -0.8]]
B:
  - [[1], [0]]
  - [[1], [0]]
C:
  - [[0, 1]]
  - [[0, 1]]
state_offset: [[0, 0], [0.8, -0.8]]
guards:
  - {source: 0, target: 1, weights: [1, 0, 0, -0.4], both_ways: true}
