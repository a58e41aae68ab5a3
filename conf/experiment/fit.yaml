# @package _global_
# One candidate for a user's own files, scored on rows that it was not fitted to.
defaults:
  - override /system: null
  - override /data: file
  - override /method: refined

experiment:
  name: fit
  horizon: 10 # the samples ahead of holdout.prediction_bfr
# A list, such as [1,2,3], leaves the choice to the BIC.
modes: 2
order: 2
