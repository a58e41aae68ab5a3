# A mass on a spring, which meets a stop eight times as stiff at 0.5.
# The states are its position and velocity, and the input is a force.
name: end_stop
dt: 0.1
A:
  - [[0, 1], [-1, -0.4]]
  - [[0, 1], [-9, -0.4]]
B:
  - [[0], [1]]
  - [[0], [1]]
C:
  - [[1, 0]]
  - [[1, 0]]
state_offset: [[0, 0], [0, 4]]
guards:
  - {source: 0, target: 1, weights: [1, 0, 0, -0.5], both_ways: true}
