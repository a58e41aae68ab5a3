# @package _global_
experiment:
  name: comparison
  runs: 50
  snrs_db: [40, 35, 30, 25, 20, 15]
  # Algorithm 1 is also run at its best: by the trapezoid rule, with the best of these. [] leaves that out.
  tuning_taus: [3.0e-7, 1.0e-6, 3.0e-6, 1.0e-5, 3.0e-5, 1.0e-4]
data:
  integrator: exact
