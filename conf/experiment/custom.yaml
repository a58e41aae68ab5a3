# @package _global_
# A study of your own. Add its keys as +experiment.NAME=VALUE.
experiment:
  name: custom
  _target_: null # MODULE or MODULE.CLASS
  runs: 3
