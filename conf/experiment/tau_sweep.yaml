# @package _global_
experiment:
  name: tau_sweep
  runs: 10
  taus: [1.0e-8, 3.0e-8, 1.0e-7, 3.0e-7, 1.0e-6, 3.0e-6, 1.0e-5, 3.0e-5, 1.0e-4, 1.0e-3, 1.0e-2]
  noise_stds: [0.02, 0.03, 0.05, 0.08]
