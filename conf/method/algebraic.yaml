# A baseline: see docs/baselines.md.
name: algebraic
_target_: switchid.baselines.Algebraic
starts: 1 # it has restarts of its own, if any
rounds: 20
every: 1
offset: false
noise: equation # or output
