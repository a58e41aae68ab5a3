# A baseline: see docs/baselines.md.
name: jump_model
_target_: switchid.baselines.JumpModel
starts: 1 # it has restarts of its own, if any
price: 3.0 # of a switch, in nats
restarts: 20
every: 1
offset: false
noise: equation # or output
