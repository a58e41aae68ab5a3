# A drive whose amplifier saturates either way, and whose torque lags.
states: [speed, torque]
inputs: [u]
outputs: {y: speed}
parameters:
  drag: {guess: 0.5, min: 0}
  rate: {guess: 3, min: 0}
  limit: {guess: 0.8, min: 0}
flow:
  speed: torque - drag * speed
  torque: rate * (clip(u, -limit, limit) - torque)

name: saturation
dt: 0.1
