# @package _global_
experiment:
  name: monte_carlo
  runs: 50
  method_defaults:
    tau: 3.0e-7 # the paper lowers it for this study
data:
  noise_std: null
  snr_db: 30
