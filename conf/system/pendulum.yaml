# A pendulum that a motor swings far from the bottom, where the sine of its angle matters.
# The torque is given as the acceleration that it causes.
states: {angle: rad, rate: rad/s}
inputs: [torque]
outputs: [angle]
parameters:
  length: {guess: 0.5, min: 0, unit: m}
  drag: {guess: 0.3, min: 0} # of the air, which grows with the square of the speed
  friction: {guess: 1, min: 0} # in the bearing. It sticks while the other torques are below this
  gain: {guess: 6, min: 0}
  g: {value: 9.81, unit: m/s²}
flow:
  angle: rate
  rate: gain * torque - g / length * sin(angle) - drag * rate * abs(rate) - friction * sign(rate)

# To simulate it, with the guesses as its true values.
name: pendulum
dt: 0.05
levels: {torque: {mean: 0, std: 1.5}}
