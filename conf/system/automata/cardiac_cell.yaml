# A pacemaker cell's four phases, in millivolts and milliseconds.
states: [V]
outputs: [V]
modes:
  resting: {V: (-40 - V) / 110}
  upstroke: {V: (V + 85) / 14}
  plateau: {V: (V - 50) / 130}
  recovery: {V: (-95 - V) / 35}
switches:
  - {from: resting, to: upstroke, when: V > -58}
  - {from: upstroke, to: plateau, when: V > 32}
  - {from: plateau, to: recovery, when: V < 2}
  - {from: recovery, to: resting, when: V < -82}
levels: {V: {mean: -72, std: 7}}
dt: 2
name: cardiac_cell
