# What the paper says of its example, and the realisations that each claim is judged by.
#
#   source   its place in the paper
#   paper    the paper's number, or its words
#   ours     <study>.<column of its results.csv>
#   topic    how the report's opening names it. Rows may share one
#   why      the cause, which the opening gives if the claim is not reproduced

# The paper's settings for each study.
settings:
  single: &example
    data: {samples: 400, switch_probability: 0.1, input: gaussian, hold: 1, noise_std: 0.025}
    method: &method {name: paper, starts: 5, max_iterations: 1000, alpha: 0.01, tau: 1.0e-6, rule: rectangle}
  tau_sweep: *example
  monte_carlo:
    data: {samples: 400, switch_probability: 0.1, input: gaussian, hold: 1, snr_db: 30}
    method: {<<: *method, tau: 3.0e-7}

# The paper shows one realisation. Its number is reproduced if at least 5 % of ours are as good,
# where 'better' says which way that is, and otherwise if 5 % lie on each side of it.
numbers:
  - &coefficient
    claim: G1 numerator s term
    source: Table 1
    paper: -12.01
    truth: -12
    ours: single.G1_b1
    topic: the coefficients of Table 1, taken one by one
  - {<<: *coefficient, claim: G1 numerator constant, paper: 122.3, truth: 120, ours: single.G1_b0}
  - {<<: *coefficient, claim: G1 denominator s term, paper: 3.98, truth: 4, ours: single.G1_a1}
  - {<<: *coefficient, claim: G1 denominator constant, paper: 119, truth: 120, ours: single.G1_a0}
  - {<<: *coefficient, claim: G2 numerator s term, paper: 24.97, truth: 25, ours: single.G2_b1}
  - {<<: *coefficient, claim: G2 numerator constant, paper: 52.9, truth: 53, ours: single.G2_b0}
  - {<<: *coefficient, claim: G2 denominator s term, paper: 1.89, truth: 1.8, ours: single.G2_a1}
  - {<<: *coefficient, claim: G2 denominator constant, paper: 49.3, truth: 50, ours: single.G2_a0}
  - claim: Largest error of all eight (%)
    source: Table 1
    paper: 5 # 1.89 for 1.8
    ours: single.coefficient_error
    better: lower
    topic: Table 1 as a whole
  - claim: Mode fit (%)
    source: Fig. 4
    paper: 98.25
    ours: single.mode_fit
    better: higher
    topic: the mode fit of 98.25 %
  - claim: SNR at sigma = 0.025 (dB)
    source: Section 4
    paper: 30
    ours: single.measured_snr_db
    topic: the signal-to-noise ratio of 30 dB

# Here the paper gives only words. The threshold is our reading of them, and applies to our median.
statements:
  - claim: Largest gap between the Bode magnitudes (dB)
    source: Fig. 3
    paper: matches closely
    ours: single.bode_gap_db
    at_most: 1
    topic: a close match of the Bode plots
    why: &wrong_modes >-
      The parameters bend to fit the few samples whose mode is wrong, and the cost then keeps those
      modes.
  - claim: Change of J in the last tenth of the iterations (% of J)
    source: Fig. 2
    paper: converges
    ours: single.cost_drift
    at_most: 1
    topic: a cost that settles
  - claim: Iterations on which J rises
    source: Remark 2
    paper: each step is exact
    ours: single.cost_rises
    at_most: 0
    topic: a cost that never rises
    why: The mode step minimises one-step residuals, while the cost holds their running sums.
  - claim: Samples in one mode at the largest tau (%)
    source: Fig. 5
    paper: a single mode
    ours: tau_sweep.one_mode_share
    at_least: 99
    topic: &large_tau the collapse to one mode at a large tau
  - claim: Mode fit lost at the largest tau (points)
    source: Fig. 5
    paper: lower
    ours: tau_sweep.mode_fit_lost
    at_least: 10
    topic: *large_tau
  - claim: Monte-Carlo median mode fit (%)
    source: Fig. 6
    paper: satisfactory
    ours: monte_carlo.mode_fit
    at_least: 90
    topic: a satisfactory Monte-Carlo mode fit
  - claim: Monte-Carlo median simulated BFR (%)
    source: Fig. 6
    paper: satisfactory
    ours: monte_carlo.bfr
    at_least: 90
    topic: a satisfactory Monte-Carlo BFR
  - claim: Median coefficient error with 5 starts (%)
    source: Section 4, end
    paper: accurate
    ours: monte_carlo.coefficient_error
    at_most: 10
    topic: accurate parameters from five starts
    why: *wrong_modes
