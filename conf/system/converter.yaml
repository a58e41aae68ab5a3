# A synchronous boost converter: L = 1 mH with r = 0.5 ohm, C = 100 uF, and a load R = 10 ohm.
# The input is the supply voltage u. The states, both measured, are the inductor current i and
# the output voltage v.
#   Low switch on:   L di/dt = u - r i        C dv/dt =   - v / R
#   High switch on:  L di/dt = u - r i - v    C dv/dt = i - v / R
name: converter
dt: 5.0e-5
A:
  - [[-500, 0], [0, -1000]]
  - [[-500, -1000], [10000, -1000]]
B:
  - [[1000], [0]]
  - [[1000], [0]]
C:
  - [[1, 0], [0, 1]]
  - [[1, 0], [0, 1]]
D: null
