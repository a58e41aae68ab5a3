# @package _global_
defaults:
  - override /method: refined

experiment:
  name: structure
  runs: 20
  modes: [1, 2, 3]
  orders: [1, 2, 3]
data:
  integrator: exact
  switching: anytime
  noise_std: null
  snr_db: 30
