# A baseline: see docs/baselines.md.
name: markov_regression
_target_: switchid.baselines.MarkovRegression
starts: 1 # it has restarts of its own, if any
restarts: 10
own_variances: false
every: 1
offset: false
noise: equation # or output
