# A mass on a spring, with dry friction. It sticks while the net force is smaller than that.
states: [x, v]
inputs: [u]
outputs: {y: x}
parameters:
  stiffness: {guess: 2, min: 0}
  damping: {guess: 0.3, min: 0}
  friction: {guess: 0.4, min: 0}
flow:
  x: v
  v: u - stiffness * x - damping * v - friction * sign(v)

name: dry_friction
dt: 0.1
