# A diode charges a capacitor while the input exceeds its voltage, the first state.
# A second stage of resistor and capacitor smooths that for the load.
name: rectifier
dt: 0.1
A:
  - [[-1, 1], [1, -1.6]]
  - [[-5, 1], [1, -1.6]]
B:
  - [[0], [0]]
  - [[4], [0]]
C:
  - [[0, 1]]
  - [[0, 1]]
guards:
  - {source: 0, target: 1, weights: [-1, 0, 1, 0], both_ways: true}
