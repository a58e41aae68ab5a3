# A drive that moves a load against viscous and dry friction, as on a positioning stage.
# sign() makes a mode for each direction. The load sticks while the force is below the friction.
states: {position: m, speed: m/s}
inputs: {force: N}
outputs: [position]
parameters:
  mass: {guess: 95, min: 0, unit: kg}
  viscous: {guess: 200, min: 0, unit: N s/m}
  coulomb: {guess: 20, min: 0, unit: N}
  bias: {guess: -3, unit: N}
flow:
  position: speed
  speed: (force - viscous * speed - coulomb * sign(speed) - bias) / mass

# To simulate it, with the guesses as its true values.
name: drive
dt: 0.02
levels: {force: {mean: 0, std: 50}}
