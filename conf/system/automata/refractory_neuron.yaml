# A neuron that cannot fire again for a fixed time, in millivolts and milliseconds.
states: [V, clock]
inputs: [drive]
outputs: [V]
flow: {clock: 1}
modes:
  integrating: {V: (drive - 65 - V) / 12}
  refractory: {V: (-78 - V) / 3}
switches:
  - {from: integrating, to: refractory, when: V > -50, reset: {clock: 0}}
  - {from: refractory, to: integrating, when: clock > 7.7}
levels: {drive: {mean: 26, std: 4}, V: {mean: -63, std: 5}}
dt: 0.4
name: refractory_neuron
