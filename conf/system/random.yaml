# A new stable system for each realisation, its sizes drawn from these lists.
name: random
dt: 0.01
modes: [2, 3, 4]
orders: [2, 3, 4, 5]
inputs: [1, 2]
outputs: [1, 2]
