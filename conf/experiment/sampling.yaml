# @package _global_
defaults:
  - override /method: refined
experiment:
  name: sampling
  runs: 6
  stays: 50 # the length of a record, in mean stays of system.dt / data.switch_probability
  samples_per_stay: [2, 4, 10, 20, 50, 100, 200]
  jitters: [0, 0.3, 0.6, 0.9]
  # The configured method runs beside these. Each has its defaults but for what is listed.
  rivals:
    refined_at_samples: {name: refined, switching: samples}
    paper: {name: paper}
    paper_trapezoid: {name: paper, rule: trapezoid}
    known_modes: {name: known_modes}
data:
  integrator: exact
  switching: anytime
  noise_std: null
  snr_db: 40
