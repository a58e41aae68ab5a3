# Three modes of order 3, with two inputs and two outputs. Every A + A' is negative definite, so
# the system is stable under any switching.
name: three_mode
dt: 0.02
A:
  - [[-1, 8, 0], [-8, -1, 1], [0, -1, -4]]
  - [[-5, 1, 2], [-1, -2, 12], [-2, -12, -2]]
  - [[-3, 0, 5], [1, -7, 0], [-5, 1, -1.5]]
B:
  - [[6, 0], [1, 4], [-2, 5]]
  - [[-3, 5], [6, 1], [2, -4]]
  - [[2, -5], [-5, -2], [6, 3]]
C:
  - [[1, 0, 0.5], [0, 1, -0.5]]
  - [[1, 0, 0.5], [0, 1, -0.5]]
  - [[1, 0, 0.5], [0, 1, -0.5]]
D: null
