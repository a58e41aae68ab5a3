# A diode charges a capacitor while the input exceeds its voltage.
# A second stage of resistor and capacitor smooths that for the load.
states: [peak, smooth]
inputs: [u]
outputs: {y: smooth}
parameters:
  diode: {guess: 4, min: 0}
  link: {guess: 1, min: 0}
  load: {guess: 0.6, min: 0}
flow:
  peak: diode * max(u - peak, 0) + link * (smooth - peak)
  smooth: link * (peak - smooth) - load * smooth

name: rectifier
dt: 0.1
