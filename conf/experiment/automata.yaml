# @package _global_
defaults:
  - /system/automata@experiment.systems.cardiac_cell: cardiac_cell
  - /system/automata@experiment.systems.diode_converter: diode_converter
  - /system/automata@experiment.systems.dropped_ball: dropped_ball
  - /system/automata@experiment.systems.hopper: hopper
  - /system/automata@experiment.systems.impact_oscillator: impact_oscillator
  - /system/automata@experiment.systems.neuron: neuron
  - /system/automata@experiment.systems.quick_thermostat: quick_thermostat
  - /system/automata@experiment.systems.ramped_set_point: ramped_set_point
  - /system/automata@experiment.systems.relay_oscillator: relay_oscillator
  - /system/automata@experiment.systems.slow_heater: slow_heater
  - /system/automata@experiment.systems.soak_timer: soak_timer
  - /system/automata@experiment.systems.three_levels: three_levels
  - /system/automata@experiment.systems.three_rooms: three_rooms
  - /system/automata@experiment.systems.three_valves: three_valves
  - /system/automata@experiment.systems.two_valves: two_valves
  - /system/automata@experiment.held_back.boost_converter: boost_converter
  - /system/automata@experiment.held_back.refractory_neuron: refractory_neuron
  - /system/automata@experiment.held_back.staged_pumps: staged_pumps
  - /system/automata@experiment.held_back.rattle: rattle
  - /system/automata@experiment.held_back.escapement: escapement
  - /system/automata@experiment.held_back.refrigerator: refrigerator
  - override /method: refined

experiment:
  name: automata
  runs: 1 # for each system and noise level
  noise_levels: [40, 30] # in dB, against each output's spread about its mean
  records: 9
  tests: 6
  starting_outputs: 25
data:
  samples: 500
  integrator: exact
  hold: 20
  switch_probability: 0
