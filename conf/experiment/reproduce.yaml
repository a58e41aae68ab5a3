# @package _global_
# Each part runs as that experiment, with the overrides listed here and then the command line's.
experiment:
  name: reproduce
  runs: null # a number here replaces each part's own
  parts:
    single: [experiment.runs=300]
    tau_sweep: []
    monte_carlo: []
    grid_search: []
    comparison: [experiment.runs=10, "experiment.tuning_taus=[1e-6,1e-5,1e-4]"]
