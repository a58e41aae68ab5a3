# A baseline: see docs/baselines.md.
name: sparse
_target_: switchid.baselines.Sparse
starts: 1 # it has restarts of its own, if any
softness: 1.0
threshold: 3.0
rounds: 20
every: 1
offset: false
noise: equation # or output
