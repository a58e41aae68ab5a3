# A shaken mass between two stops. Only its position is measured.
states: [x, v]
inputs: [shaking]
outputs: [x]
flow: {x: v, v: shaking - 1.5 * x - 0.9 * v}
switches:
  - {when: x > 0.5, reset: {v: -0.6 * v}}
  - {when: x < -0.4, reset: {v: -0.8 * v}}
levels: {shaking: {mean: 0, std: 1.2}, x: {mean: 0, std: 0.2}, v: {mean: 0, std: 0.6}}
dt: 0.06
name: rattle
