# @package _global_
experiment:
  name: comparison
  runs: 50
  snrs_db: [40, 35, 30, 25, 20, 15]
data:
  integrator: exact
