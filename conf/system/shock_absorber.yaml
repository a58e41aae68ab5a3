# A sprung mass whose damper is five times as hard in rebound as in bump.
# The states are its position and velocity, and the input is a force.
name: shock_absorber
dt: 0.1
A:
  - [[0, 1], [-4, -0.5]]
  - [[0, 1], [-4, -2.5]]
B:
  - [[0], [1]]
  - [[0], [1]]
C:
  - [[1, 0]]
  - [[1, 0]]
guards:
  - {source: 0, target: 1, weights: [0, 1, 0, 0], both_ways: true}
