# The targets of docs/sampling.md, in the form of targets.yaml.
- case: The paper's system, 30 dB
  overrides: [experiment=monte_carlo, method=refined, data.switching=anytime]
  targets:
    - {what: median coefficient error (%), metric: coefficient_error, at_most: 6}
    - {what: coefficients covered (%), metric: coverage, at_least: 90, at_most: 98}
    - {what: moments covered (%), metric: switch_time_coverage, at_least: 90, at_most: 98}

- case: The paper's system, 50 dB
  overrides: [experiment=monte_carlo, method=refined, data.switching=anytime, data.snr_db=50]
  targets:
    - {what: median coefficient error (%), metric: coefficient_error, at_most: 0.8}
    - {what: coefficients covered (%), metric: coverage, at_least: 90, at_most: 98}
    - {what: moments covered (%), metric: switch_time_coverage, at_least: 90, at_most: 98}

- case: The same, with switching=samples given
  overrides:
    [experiment=monte_carlo, method=refined, data.switching=anytime, data.snr_db=50, method.switching=samples]
  targets:
    - {what: median coefficient error (%), metric: coefficient_error}

- case: Random systems, 45 dB
  overrides:
    - experiment=monte_carlo
    - method=refined
    - system=random
    - system.modes=[2,3]
    - system.orders=[1,2,3]
    - data.samples=1000
    - data.switch_probability=0.03
    - data.snr_db=45
    - data.integrator=exact
    - data.switching=anytime
  targets:
    - what: coefficient error over that of plants that switch at samples
      metric: coefficient_error
      over: [data.switching=samples]
      at_most: 2
    - {what: coefficients covered (%), metric: coverage, at_least: 90, at_most: 98}
    - {what: moments covered (%), metric: switch_time_coverage, at_least: 90, at_most: 98}

- case: The paper's system, switches at samples
  overrides: [experiment=monte_carlo, method=refined, data.integrator=exact]
  targets:
    - {what: switches at samples recognised (%), metric: right_switching_percent, at_least: 95}
    - {what: held inputs recognised (%), metric: right_hold_percent, at_least: 95}
