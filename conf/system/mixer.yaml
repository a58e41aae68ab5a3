# Hot water runs through a stirred vessel. The flow through it sets both its gain and its lag,
# so this is a plant that one input schedules.
states: {vessel: °C, sensor: °C}
inputs: [flow_rate, supply]
outputs: {temperature: sensor}
parameters:
  volume: {guess: 40, min: 0}
  loss: {guess: 0.01, min: 0}
  lag: {guess: 4, min: 0, unit: s}
  room: 20
flow:
  vessel: abs(flow_rate) / volume * (supply - vessel) - loss * (vessel - room)
  sensor: (vessel - sensor) / lag

# To simulate it, with the guesses as its true values.
name: mixer
dt: 1
levels:
  flow_rate: {mean: 2, std: 1}
  supply: {mean: 60, std: 15}
  vessel: {mean: 50, std: 5}
  sensor: {mean: 50, std: 5}
