# @package _global_
experiment:
  name: options
  runs: 10
  method_defaults:
    max_iterations: 200 # the l1 term makes an iteration several hundred times slower
  # Each variant changes these of Algorithm 1's options. The others are compared with the first.
  variants:
    as_in_the_example: {}
    trapezoid_rule: {rule: trapezoid}
    weak_l1_term: {smoothness: 1.0e-7}
    strong_l1_term: {smoothness: 1.0e-4}
    no_mode_loss: {beta: 0}
    own_c_and_d: {per_mode_output: true, feedthrough: true}
data:
  integrator: exact
method:
  starts: 3
