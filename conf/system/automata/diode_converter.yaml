# A step-down converter that holds its voltage in a band. The diode blocks once the current ends.
states: [current, voltage]
outputs: [current, voltage]
flow: {voltage: (current - voltage / 8) / 1.5e-3}
modes:
  closed: {current: (15 - 0.3 * current - voltage) / 2e-3}
  freewheeling: {current: (-0.3 * current - voltage) / 2e-3}
  blocked: {current: 0}
switches:
  - {from: closed, to: freewheeling, when: voltage > 6.2}
  - {from: freewheeling, to: blocked, when: current < 0}
  - {from: [freewheeling, blocked], to: closed, when: voltage < 5.7}
levels: {current: {mean: 1.5, std: 0.7}, voltage: {mean: 5, std: 1}}
dt: 5.0e-5
name: diode_converter
