# @package _global_
defaults:
  - /system@experiment.systems.pendulum: pendulum
  - /system@experiment.systems.two_tanks: two_tanks
  - /system@experiment.systems.heater: heater
  - /system@experiment.systems.motor: motor
  - /system@experiment.systems.mixer: mixer
  - override /method: structure

experiment:
  name: physics
  runs: 40 # for each system
data:
  samples: 1000
  integrator: exact
  hold: 10
  noise_std: null
  snr_db: 30 # here against each output's spread about its mean
