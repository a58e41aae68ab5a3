# @package _global_
experiment:
  name: single
