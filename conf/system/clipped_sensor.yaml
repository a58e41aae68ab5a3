# A resonant plant, seen through a sensor that clips.
states: [x, v]
inputs: [u]
outputs:
  y: min(x, limit)
parameters:
  stiffness: {guess: 3, min: 0}
  damping: {guess: 0.8, min: 0}
  gain: {guess: 2}
  limit: {guess: 0.3}
flow:
  x: v
  v: gain * u - stiffness * x - damping * v

name: clipped_sensor
dt: 0.1
