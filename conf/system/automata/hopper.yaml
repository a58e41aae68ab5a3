# A mass on a springy leg, in flight and on the ground. Only its height is measured.
states: [h, v]
outputs: [h]
flow: {h: v}
modes:
  flight: {v: -9.81}
  stance: {v: 110 * (0.8 - h) - 0.35 * v - 9.81}
switches:
  - {from: flight, to: stance, when: h < 0.8}
  - {from: stance, to: flight, when: h > 0.8}
levels: {h: {mean: 1.6, std: 0.25}, v: {mean: 0, std: 0.7}}
dt: 0.012
name: hopper
