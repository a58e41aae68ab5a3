# A sprung mass whose damper is five times as hard in rebound as in bump.
states: [x, v]
inputs: [u]
outputs: {y: x}
parameters:
  stiffness: {guess: 4, min: 0}
  bump: {guess: 0.5, min: 0}
  rebound: {guess: 2.5, min: 0}
flow:
  x: v
  v: u - stiffness * x - bump * min(v, 0) - rebound * max(v, 0)

name: shock_absorber
dt: 0.1
