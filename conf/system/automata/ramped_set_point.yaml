# A triangle wave switches the set point of a servo at each of its corners.
states: [angle, rate, ramp]
outputs: [angle, ramp]
flow: {angle: rate}
modes:
  rising: {rate: 9 * (1 - angle) - 1.6 * rate, ramp: 0.4}
  falling: {rate: 9 * (-0.5 - angle) - 1.6 * rate, ramp: -0.55}
switches:
  - {from: rising, to: falling, when: ramp > 2}
  - {from: falling, to: rising, when: ramp < 0}
levels: {angle: {mean: 0, std: 0.5}, rate: {mean: 0, std: 1}, ramp: {mean: 1, std: 0.5}}
dt: 0.05
name: ramped_set_point
