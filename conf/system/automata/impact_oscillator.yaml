# A forced mass on a spring hits a stop. Only its position is measured.
states: [x, v]
inputs: [force]
outputs: [x]
flow: {x: v, v: force - 4 * x - 0.5 * v}
switches:
  - {when: x > 0.35, reset: {v: -0.7 * v}}
levels: {force: {mean: 0, std: 2}, x: {mean: -0.5, std: 0.4}, v: {mean: 0, std: 1}}
dt: 0.06
name: impact_oscillator
