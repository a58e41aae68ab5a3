# A heater warms a plate, as deviations from a steady state. A fan runs while the second input
# is above a level, and cools the plate four times as fast.
states: [heater, plate]
inputs: [u0, u1]
outputs: {y: plate}
parameters:
  rate: {guess: 1.5, min: 0}
  still: {guess: 0.3, min: 0}
  blown: {guess: 1.2, min: 0}
  draught: {guess: 0.5}
  level: {guess: 0.3}
flow: {heater: rate * (u0 - heater)}
modes:
  stopped: {plate: heater - still * plate}
  running: {plate: heater - blown * plate - draught}
switches:
  - {from: stopped, to: running, when: u1 > level}
  - {from: running, to: stopped, when: u1 < level}

name: fan
dt: 0.1
