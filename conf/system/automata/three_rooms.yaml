# One heater serves whichever room gets cold, until that room is warm.
states: [a, b, c]
outputs: [a, b, c]
flow:
  a: (8 - a) / 210 + (b - a) / 300
  b: (8 - b) / 290 + (a + c - 2 * b) / 300
  c: (8 - c) / 170 + (b - c) / 300
modes:
  idle: {}
  in_a: {a: (8 - a) / 210 + (b - a) / 300 + 0.33}
  in_b: {b: (8 - b) / 290 + (a + c - 2 * b) / 300 + 0.27}
  in_c: {c: (8 - c) / 170 + (b - c) / 300 + 0.38}
switches:
  - {from: idle, to: in_a, when: a < 18}
  - {from: idle, to: in_b, when: b < 17.5}
  - {from: idle, to: in_c, when: c < 17}
  - {from: in_a, to: idle, when: a > 22}
  - {from: in_b, to: idle, when: b > 21}
  - {from: in_c, to: idle, when: c > 21.5}
levels: {a: {mean: 20, std: 1}, b: {mean: 19.5, std: 1}, c: {mean: 19.5, std: 1}}
dt: 0.8
name: three_rooms
