# A furnace heats to a temperature, soaks for a fixed time, and cools.
states: [T, clock]
outputs: [T]
flow: {clock: 1}
modes:
  heating: {T: (900 - T) / 60}
  soaking: {T: (640 - T) / 25}
  cooling: {T: (20 - T) / 70}
switches:
  - {from: heating, to: soaking, when: T > 600, reset: {clock: 0}}
  - {from: soaking, to: cooling, when: clock > 83.4}
  - {from: cooling, to: heating, when: T < 250}
levels: {T: {mean: 300, std: 100}}
dt: 2
name: soak_timer
