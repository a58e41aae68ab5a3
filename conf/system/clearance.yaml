# A mass on a weak spring, with a clearance of 0.4 on each side before a stiff one.
# The states are its position and velocity, and the input is a force.
name: clearance
dt: 0.1
A:
  - [[0, 1], [-0.5, -0.6]]
  - [[0, 1], [-4.5, -0.6]]
  - [[0, 1], [-4.5, -0.6]]
B:
  - [[0], [1]]
  - [[0], [1]]
  - [[0], [1]]
C:
  - [[1, 0]]
  - [[1, 0]]
  - [[1, 0]]
state_offset: [[0, 0], [0, 1.6], [0, -1.6]]
guards:
  - {source: 0, target: 1, weights: [1, 0, 0, -0.4], both_ways: true}
  - {source: 0, target: 2, weights: [-1, 0, 0, -0.4], both_ways: true}
