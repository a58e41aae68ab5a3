# @package _global_
defaults:
  - /system@experiment.plants.saturation: saturation
  - /system@experiment.plants.weir: weir
  - /system@experiment.plants.dead_zone: dead_zone
  - /system@experiment.plants.end_stop: end_stop
  - /system@experiment.plants.rectifier: rectifier
  - override /method: refined

experiment:
  name: validation
  runs: 20 # of each kind
  kinds:
    - linear
    - random_switching
    - guarded
    - drift
    - disturbance
    - feedback
    - on_off
    - missing_input
    - wrong_input
    - poor_excitation
data:
  samples: 600
  integrator: exact
  hold: 5
  noise_std: null
  snr_db: 30
