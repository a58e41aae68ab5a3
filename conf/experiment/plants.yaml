# @package _global_
defaults:
  - /system@experiment.plants.end_stop: end_stop
  - /system@experiment.plants.clearance: clearance
  - /system@experiment.plants.dry_friction: dry_friction
  - /system@experiment.plants.shock_absorber: shock_absorber
  - /system@experiment.plants.saturation: saturation
  - /system@experiment.plants.dead_zone: dead_zone
  - /system@experiment.plants.rectifier: rectifier
  - /system@experiment.plants.weir: weir
  - /system@experiment.plants.rate_limit: rate_limit
  - /system@experiment.plants.clipped_sensor: clipped_sensor
  - /system@experiment.plants.fan: fan
  - override /method: piecewise

experiment:
  name: plants
  runs: 5 # for each plant
data:
  samples: 2000
  integrator: exact
  hold: 10
  noise_std: null
  snr_db: 35
