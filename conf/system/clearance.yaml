# A mass on a weak spring, with a clearance on each side before a stiff one.
states: [x, v]
inputs: [u]
outputs: {y: x}
parameters:
  weak: {guess: 0.5, min: 0}
  stiff: {guess: 4, min: 0}
  damping: {guess: 0.6, min: 0}
  gap: {guess: 0.4, min: 0}
flow:
  x: v
  v: u - weak * x - damping * v - stiff * (x - clip(x, -gap, gap))

name: clearance
dt: 0.1
