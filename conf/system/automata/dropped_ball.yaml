# A ball that bounces, and in some runs comes to rest. Only its height is measured.
states: [h, v]
outputs: [h]
flow: {h: v, v: -9.81}
switches:
  - {when: h < 0, reset: {v: -0.78 * v}}
levels: {h: {mean: 2.5, std: 0.7}, v: {mean: 0, std: 1.5}}
dt: 0.012
name: dropped_ball
