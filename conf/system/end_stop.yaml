# A mass on a spring, which meets a much stiffer stop.
states: [x, v]
inputs: [u]
outputs: {y: x}
parameters:
  stiffness: {guess: 1, min: 0}
  damping: {guess: 0.4, min: 0}
  stop: {guess: 8, min: 0}
  gap: {guess: 0.5}
flow:
  x: v
  v: u - stiffness * x - damping * v - stop * max(x - gap, 0)

name: end_stop
dt: 0.1
