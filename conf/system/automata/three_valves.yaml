# Three tanks in a row. Each has a filling valve with a float switch, which makes eight modes.
states: [a, b, c]
outputs: [a, b, c]
flow: {a: -a / 30, b: a / 90 - b / 25, c: b / 70 - c / 35}
modes:
  none: {}
  A: {a: 0.16 - a / 30}
  B: {b: 0.13 + a / 90 - b / 25}
  C: {c: 0.12 + b / 70 - c / 35}
  AB: {a: 0.16 - a / 30, b: 0.13 + a / 90 - b / 25}
  AC: {a: 0.16 - a / 30, c: 0.12 + b / 70 - c / 35}
  BC: {b: 0.13 + a / 90 - b / 25, c: 0.12 + b / 70 - c / 35}
  ABC: {a: 0.16 - a / 30, b: 0.13 + a / 90 - b / 25, c: 0.12 + b / 70 - c / 35}
switches:
  - {from: none, to: A, when: a < 1}
  - {from: B, to: AB, when: a < 1}
  - {from: C, to: AC, when: a < 1}
  - {from: BC, to: ABC, when: a < 1}
  - {from: A, to: none, when: a > 3}
  - {from: AB, to: B, when: a > 3}
  - {from: AC, to: C, when: a > 3}
  - {from: ABC, to: BC, when: a > 3}
  - {from: none, to: B, when: b < 1.2}
  - {from: A, to: AB, when: b < 1.2}
  - {from: C, to: BC, when: b < 1.2}
  - {from: AC, to: ABC, when: b < 1.2}
  - {from: B, to: none, when: b > 2.6}
  - {from: AB, to: A, when: b > 2.6}
  - {from: BC, to: C, when: b > 2.6}
  - {from: ABC, to: AC, when: b > 2.6}
  - {from: none, to: C, when: c < 1.6}
  - {from: A, to: AC, when: c < 1.6}
  - {from: B, to: BC, when: c < 1.6}
  - {from: AB, to: ABC, when: c < 1.6}
  - {from: C, to: none, when: c > 3.4}
  - {from: AC, to: A, when: c > 3.4}
  - {from: BC, to: B, when: c > 3.4}
  - {from: ABC, to: AB, when: c > 3.4}
levels: {a: {mean: 2, std: 0.5}, b: {mean: 1.9, std: 0.4}, c: {mean: 2.5, std: 0.5}}
dt: 0.6
name: three_valves
