# A heater that is switched on and off, with about ten samples in a stay.
states: [T]
outputs: [T]
modes:
  idle: {T: (12 - T) / 40}
  heating: {T: (31 - T) / 50}
switches:
  - {from: idle, to: heating, when: T < 19}
  - {from: heating, to: idle, when: T > 21}
levels: {T: {mean: 20, std: 1}}
dt: 1
name: quick_thermostat
