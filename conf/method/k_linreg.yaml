# A baseline: see docs/baselines.md.
name: k_linreg
_target_: switchid.baselines.KLinReg
starts: 1 # it has restarts of its own, if any
restarts: 50
every: 1
offset: false
noise: equation # or output
