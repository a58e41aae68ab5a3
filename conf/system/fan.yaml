# A heater warms a plate, as deviations from a steady state. A fan runs while the second input
# is above 0.3, and cools the plate four times as fast.
name: fan
dt: 0.1
A:
  - [[-1.5, 0], [1, -0.3]]
  - [[-1.5, 0], [1, -1.2]]
B:
  - [[1.5, 0], [0, 0]]
  - [[1.5, 0], [0, 0]]
C:
  - [[0, 1]]
  - [[0, 1]]
state_offset: [[0, 0], [0, -0.5]]
guards:
  - {source: 0, target: 1, weights: [0, 0, 0, 1, -0.3], both_ways: true}
