# @package _global_
# The stages of reproduce, too small for their figures to mean much.
experiment:
  name: quick
  runs: 2
  parts:
    single: [method.starts=2]
    tau_sweep: [method.starts=1, "experiment.taus=[1e-6,1e-2]", "experiment.noise_stds=[0.02]"]
    monte_carlo: [method.starts=1]
    grid_search: [method.starts=1, "experiment.alphas=[0.01]", "experiment.taus=[1e-6,1e-5]"]
    comparison: [method.starts=1, "experiment.snrs_db=[30]", "experiment.tuning_taus=[1e-6,1e-3]"]
# Workers would take longer to start than these fits take.
n_jobs: 1
