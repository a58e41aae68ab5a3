# @package _global_
experiment:
  name: single
  runs: 1 # with more, the figures show a typical one
