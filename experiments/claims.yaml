# Every number and qualitative claim of the paper's example, and what counts as reproducing it.
#
#   paper    the paper's number, or its words
#   ours     <study>.<metric>
#   spread   a column of the Monte-Carlo study's results
#   and one rule: within (of the paper's number), within_percent, within_factor, at_least, at_most
#
# Where the paper gives only words, the threshold is our reading of them.

# Table 1. The tolerance is the paper's own largest error, 5 %.
- {claim: G1 numerator s term, paper: -12.01, ours: single.G1_b1, spread: G1_b1, within_percent: 5}
- {claim: G1 numerator constant, paper: 122.3, ours: single.G1_b0, spread: G1_b0, within_percent: 5}
- {claim: G1 denominator s term, paper: 3.98, ours: single.G1_a1, spread: G1_a1, within_percent: 5}
- {claim: G1 denominator constant, paper: 119, ours: single.G1_a0, spread: G1_a0, within_percent: 5}
- {claim: G2 numerator s term, paper: 24.97, ours: single.G2_b1, spread: G2_b1, within_percent: 5}
- {claim: G2 numerator constant, paper: 52.9, ours: single.G2_b0, spread: G2_b0, within_percent: 5}
- {claim: G2 denominator s term, paper: 1.89, ours: single.G2_a1, spread: G2_a1, within_percent: 5}
- {claim: G2 denominator constant, paper: 49.3, ours: single.G2_a0, spread: G2_a0, within_percent: 5}

# The single run.
- claim: Mode fit (%)
  paper: 98.25
  ours: single.mode_fit
  spread: mode_fit
  within: 1
- claim: Mode fit of the initial guess (%)
  paper: random
  ours: single.initial_mode_fit
  at_most: 60
- claim: Largest gap between the Bode magnitudes (dB)
  paper: close match
  ours: single.bode_gap_db
  at_most: 1
- claim: Change of J in the last tenth of the iterations (% of its range)
  paper: converges
  ours: single.cost_drift
  at_most: 1
- claim: Iterations on which J rises
  paper: descent
  ours: single.cost_rises
  at_most: 0
- claim: SNR at sigma = 0.025 (dB)
  paper: 30
  ours: single.measured_snr_db
  within: 1.5

# The sweep over tau and the noise.
- {claim: SNR at sigma = 0.02 (dB), paper: 32, ours: tau_sweep.snr_db_at_0.02, within: 1.5}
- {claim: SNR at sigma = 0.03 (dB), paper: 28, ours: tau_sweep.snr_db_at_0.03, within: 1.5}
- {claim: SNR at sigma = 0.05 (dB), paper: 24, ours: tau_sweep.snr_db_at_0.05, within: 1.5}
- {claim: SNR at sigma = 0.08 (dB), paper: 20, ours: tau_sweep.snr_db_at_0.08, within: 1.5}
- claim: Samples in one mode at the largest tau (%)
  paper: one mode
  ours: tau_sweep.one_mode_share_at_largest_tau
  at_least: 99
- claim: Mode fit lost at the largest tau (points)
  paper: lower
  ours: tau_sweep.mode_fit_lost_at_largest_tau
  at_least: 10

# The grid search. The score is nearly flat in alpha, so where it peaks says little.
- claim: Validation BFR gained over alpha = 0.01 and tau = 1e-6 (points)
  paper: best point
  ours: grid_search.gain_over_configured
  at_most: 1
- {claim: tau chosen by grid search, paper: 1.0e-6, ours: grid_search.best_tau, within_factor: 10}

# The Monte-Carlo study.
- claim: Monte-Carlo median mode fit (%)
  paper: satisfactory
  ours: monte_carlo.mode_fit
  spread: mode_fit
  at_least: 90
- claim: Monte-Carlo median BFR of the estimated states (%)
  paper: satisfactory
  ours: monte_carlo.state_bfr
  spread: state_bfr
  at_least: 90
- claim: Monte-Carlo median simulated BFR (%)
  paper: satisfactory
  ours: monte_carlo.bfr
  spread: bfr
  at_least: 90
- claim: Median coefficient error with 5 starts (%)
  paper: accurate
  ours: monte_carlo.coefficient_error
  spread: coefficient_error
  at_most: 10

# These depend on the computer, and 'make bench' measures them.
- {claim: Time per iteration (s), paper: 0.1}
- {claim: Time for 5 starts (s), paper: 500}
