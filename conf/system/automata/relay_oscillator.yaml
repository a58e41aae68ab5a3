# A relay with a hysteresis drives a damped oscillator. Only the position is measured.
states: [x, v]
outputs: [x]
flow: {x: v}
modes:
  pushing: {v: 3 - 2 * x - 0.9 * v}
  pulling: {v: -2 - 2 * x - 0.9 * v}
switches:
  - {from: pushing, to: pulling, when: x > 0.6}
  - {from: pulling, to: pushing, when: x < -0.3}
levels: {x: {mean: 0, std: 1}, v: {mean: 0, std: 1}}
dt: 0.08
name: relay_oscillator
