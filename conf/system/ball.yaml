# A ball that is dropped, bounces and comes to rest. It has one mode and no input.
states: {h: m, v: m/s}
outputs: {height: h}
parameters:
  g: {guess: 9.81, min: 0, unit: m/s²}
  e: {guess: 0.8, min: 0, max: 1} # the share of its speed that a bounce keeps
  floor: {guess: 0.1, unit: m}
  drop: {guess: 2, unit: m}
flow: {h: v, v: -g}
switches:
  - {when: h < floor, reset: {v: -e * v}}
start: {h: drop} # leave this out to give each record a height of its own

# To simulate it, with the guesses as its true values.
name: ball
dt: 0.01
