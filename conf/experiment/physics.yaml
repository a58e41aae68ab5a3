# @package _global_
defaults:
  - /system@experiment.systems.drive: drive
  - /system@experiment.systems.thermostat: thermostat
  - /system@experiment.systems.ball: ball
  - /system@experiment.systems.tank: tank
  - /system@experiment.systems.battery: battery
  - /system@experiment.systems.house: house
  - /system@experiment.systems.converter: converter
  - override /method: structure

experiment:
  name: physics
  runs: 29 # for each system
data:
  samples: 1000
  integrator: exact
  switching: anytime
  hold: 10
  switch_probability: 0.05
  noise_std: null
  snr_db: 30 # here against each output's spread about its mean
