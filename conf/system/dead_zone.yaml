# A valve that stays shut for small inputs, and feeds two lags in series.
states: [x, feed]
inputs: [u]
outputs: {y: x}
parameters:
  slow: {guess: 1, min: 0}
  fast: {guess: 2, min: 0}
  zone: {guess: 0.5, min: 0}
flow:
  x: slow * (feed - x)
  feed: fast * (u - clip(u, -zone, zone) - feed)

name: dead_zone
dt: 0.1
