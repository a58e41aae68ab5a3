# @package _global_
experiment:
  name: grid_search
  runs: 8
  alphas: [0.0001, 0.01, 1, 100, 10000]
  taus: [1.0e-8, 1.0e-7, 1.0e-6, 1.0e-5, 1.0e-4]
