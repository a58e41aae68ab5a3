# A thermostat whose heater lags and is not measured, in a room that changes.
states: [T, heat]
inputs: [room]
outputs: [T]
flow: {T: (room + heat - T) / 500}
modes:
  idle: {heat: -heat / 70}
  heating: {heat: (26 - heat) / 70}
switches:
  - {from: idle, to: heating, when: T < 19}
  - {from: heating, to: idle, when: T > 21}
levels: {room: {mean: 9, std: 2}, T: {mean: 20, std: 1}, heat: {mean: 10, std: 4}}
dt: 6
name: slow_heater
