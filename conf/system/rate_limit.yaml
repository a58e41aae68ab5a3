# A servo that follows its input at a limited rate, and moves a sluggish load.
states: [servo, load]
inputs: [u]
outputs: {y: load}
parameters:
  gain: {guess: 4, min: 0}
  limit: {guess: 1.5, min: 0}
  rate: {guess: 1.5, min: 0}
flow:
  servo: clip(gain * (u - servo), -limit, limit)
  load: rate * (servo - load)

name: rate_limit
dt: 0.1
