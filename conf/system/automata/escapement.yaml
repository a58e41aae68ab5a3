# A clock's pendulum gets a kick at each swing to the right. Only its angle is measured.
states: [angle, rate]
outputs: [angle]
flow: {angle: rate, rate: -16 * angle - 0.5 * rate}
switches:
  - {when: angle > 0.02, reset: {rate: rate + 0.25}}
levels: {angle: {mean: -0.15, std: 0.06}, rate: {mean: 0, std: 0.3}}
dt: 0.03
name: escapement
