# A plant in sampled time, with noise in its equation. In mode s,
#   y[k + 1] = a[s][0] y[k] + a[s][1] y[k - 1] + b[s][0] u[k] + b[s][1] u[k - 1] + e[k + 1]
name: arx
dt: 1
a: [[1.2, -0.5], [0.3, -0.6]]
b: [[1.0, 0.5], [-0.8, 0.6]]
