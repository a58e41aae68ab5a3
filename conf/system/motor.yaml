# A DC motor that drives a fan. Its amplifier limits the current.
# The winding is far quicker than the rotor and than the sampling, so the plant is stiff.
states: {current: A, speed: rad/s}
inputs: {voltage: V}
outputs: [current, speed]
parameters:
  resistance: {guess: 1.2, min: 0}
  constant: {guess: 0.05, min: 0} # torque for each ampere, and voltage for each rad/s
  inertia: {guess: 2.0e-4, min: 0}
  fan: {guess: 2.0e-6, min: 0}
  most: {guess: 6, min: 0, unit: A}
  inductance: 1.0e-3 # too quick for these samples to show
flow:
  current: (voltage - resistance * current - constant * speed) / inductance
  speed: (constant * current - fan * speed * abs(speed)) / inertia
limits: {current: [-most, most]} # a limit may be fitted

# To simulate it, with the guesses as its true values.
name: motor
dt: 0.01
levels: {voltage: {mean: 4, std: 7}}
