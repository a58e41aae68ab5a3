# @package _global_
defaults:
  - override /system: random
  - override /method: refined

experiment:
  name: spoilt
  holdout: true # so that the warnings are those that a user gets
  runs: 15 # for each fault
  faults: [none, frozen, repeated, clipped, ringing, delayed, oversampled]
system:
  modes: [2, 3]
  orders: [1, 2, 3]
data:
  samples: 1500
  integrator: exact
  switching: anytime
  hold: 5
  switch_probability: 0.015
  noise_std: null
  snr_db: 30
