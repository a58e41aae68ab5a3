# A heater that loses heat to the air and by radiation. Its sensor lags behind it.
states: {heater: °C, sensor: °C}
inputs: [power]
outputs: {temperature: sensor}
parameters:
  loss: {guess: 0.005, min: 0}
  radiation: {guess: 4.0e-11, min: 0}
  gain: {guess: 0.01, min: 0}
  lag: {guess: 20, min: 0, unit: s, prior: {mean: 20, std: 10}} # as its data sheet says
  room: {guess: 22, unit: °C, per_record: true} # each record has a value of its own
let:
  radiated: radiation * ((heater + 273.15)^4 - (room + 273.15)^4)
flow:
  heater: gain * power - loss * (heater - room) - radiated
  sensor: (heater - sensor) / lag
start: {heater: room, sensor: heater} # each record begins cold

# To simulate it, with the guesses as its true values.
name: heater
dt: 5
levels: {power: {mean: 60, std: 25}, room: {mean: 22, std: 2}}
