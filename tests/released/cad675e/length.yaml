# @package _global_
experiment:
  name: length
  runs: 3
  lengths: [200, 400]
