# A mass on a spring, with Coulomb friction of 0.4. It sticks while the net force is smaller.
# The states are its position and velocity, and the input is a force.
name: dry_friction
dt: 0.1
A:
  - [[0, 1], [-2, -0.3]]
  - [[0, 1], [-2, -0.3]]
B:
  - [[0], [1]]
  - [[0], [1]]
C:
  - [[1, 0]]
  - [[1, 0]]
state_offset: [[0, 0.4], [0, -0.4]]
guards:
  - {source: 0, target: 1, weights: [0, 1, 0, 0], both_ways: true}
