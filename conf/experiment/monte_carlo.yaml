# @package _global_
experiment:
  name: monte_carlo
  runs: 50
data:
  noise_std: null
  snr_db: 30
