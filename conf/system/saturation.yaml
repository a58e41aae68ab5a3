# A drive whose amplifier saturates at an input of 0.8 either way.
# The states are its speed, and its torque, which lags.
name: saturation
dt: 0.1
A:
  - [[-0.5, 1], [0, -3]]
  - [[-0.5, 1], [0, -3]]
  - [[-0.5, 1], [0, -3]]
B:
  - [[0], [3]]
  - [[0], [0]]
  - [[0], [0]]
C:
  - [[1, 0]]
  - [[1, 0]]
  - [[1, 0]]
state_offset: [[0, 0], [0, 2.4], [0, -2.4]]
guards:
  - {source: 0, target: 1, weights: [0, 0, 1, -0.8], both_ways: true}
  - {source: 0, target: 2, weights: [0, 0, -1, -0.8], both_ways: true}
