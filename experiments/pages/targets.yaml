# The accuracy that the project aims at, and the study that measures each figure.
# A rule is at_least or at_most.
- case: Algorithm 1 at the paper's Monte-Carlo settings
  overrides: [experiment=monte_carlo]
  targets:
    - {what: median mode fit (%), metric: mode_fit, at_least: 93}

- case: The paper's system, exact data, 30 dB
  overrides: [experiment=comparison, data.snr_db=30, "experiment.tuning_taus=[]", experiment.runs=200, seed=21]
  targets:
    - {what: median mode fit (%), metric: refined.mode_fit_at_30db, at_least: 99.5}
    - {what: lowest mode fit (%), metric: refined.mode_fit_min_at_30db, at_least: 97}
    - what: coefficient error over the known-modes fit's
      metric: refined.error_ratio_at_30db
      at_most: 1.25

- case: The same at 20 dB
  overrides: [experiment=comparison, data.snr_db=20, "experiment.tuning_taus=[]", experiment.runs=200, seed=21]
  targets:
    - {what: median mode fit (%), metric: refined.mode_fit_at_20db, at_least: 97}
    - what: coefficient error over the known-modes fit's
      metric: refined.error_ratio_at_20db
      at_most: 2

- case: 800 samples, steps jittered by 60 %
  overrides:
    [experiment=monte_carlo, method=refined, data.integrator=exact, data.samples=800, data.jitter=0.6]
  targets:
    - {what: median mode fit (%), metric: mode_fit, at_least: 98}

- case: 800 samples, 10 % of the outputs missing
  overrides:
    [experiment=monte_carlo, method=refined, data.integrator=exact, data.samples=800, data.missing=0.1]
  targets:
    - {what: median mode fit (%), metric: mode_fit, at_least: 98}

- case: Random stable systems
  overrides: [experiment=robustness]
  targets:
    - {what: solved (%), metric: solved_percent, at_least: 92}
    - {what: fits with any warning (%), metric: warned_percent, at_most: 5}

- case: Spoilt records of random systems
  overrides: [experiment=spoilt, seed=22]
  targets:
    - {what: solved (%), metric: spoilt_solved_percent, at_least: 90}
    - {what: wrong with no warning (%), metric: spoilt_unwarned_percent, at_most: 2}
    - {what: sound records with any warning (%), metric: sound_warned_percent, at_most: 5}

- case: Nominal 95 % intervals, 30 dB
  overrides: [experiment=monte_carlo, method=refined, data.integrator=exact]
  targets:
    - {what: true coefficients covered (%), metric: coverage, at_least: 88, at_most: 99}
    - {what: fits with any warning (%), metric: warned_percent, at_most: 5}

- case: Structure search, modes and order 1 to 3
  overrides: [experiment=structure]
  targets:
    - {what: true structure chosen (%), metric: switching.right_structure, at_least: 90}
    - {what: one mode on data that never switch (%), metric: steady.right_modes, at_least: 90}
