# A leaky integrate-and-fire neuron, in millivolts and milliseconds.
states: [V]
inputs: [drive]
outputs: [V]
flow: {V: (drive - 68 - V) / 18}
switches:
  - {when: V > -52, reset: {V: -74}}
levels: {drive: {mean: 24, std: 5}, V: {mean: -64, std: 5}}
dt: 0.6
name: neuron
