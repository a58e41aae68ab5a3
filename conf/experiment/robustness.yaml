# @package _global_
defaults:
  - override /system: random
  - override /method: refined

experiment:
  name: robustness
  holdout: true # so that the warnings are those that a user gets
  runs: 60
  holds: [1, 5] # the runs take these values of data.hold in turn
  switchings: [samples, anytime] # and these of data.switching
data:
  samples: 2000
  integrator: exact
  switch_probability: 0.03
  noise_std: null
  snr_db: 30
