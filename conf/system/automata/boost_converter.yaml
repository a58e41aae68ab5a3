# A step-up converter that holds its current in a band, from a supply that changes.
states: [current, voltage]
inputs: [supply]
outputs: [current, voltage]
modes:
  charging: {current: (supply - 0.4 * current) / 4e-3, voltage: -voltage / 20 / 4e-4}
  delivering:
    current: (supply - 0.4 * current - voltage) / 4e-3
    voltage: (current - voltage / 20) / 4e-4
switches:
  - {from: charging, to: delivering, when: current > 2.6}
  - {from: delivering, to: charging, when: current < 1.7}
levels: {supply: {mean: 10, std: 0.8}, current: {mean: 1.8, std: 0.4}, voltage: {mean: 19, std: 2}}
dt: 2.5e-5
name: boost_converter
