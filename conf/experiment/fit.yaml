# @package _global_
# One candidate for a user's own files, scored on rows that it was not fitted to.
defaults:
  - override /system: null
  - override /data: file
  - override /method: refined

experiment:
  name: fit
  horizon: 10 # the samples ahead of holdout.prediction_bfr
  holdout: true # with data.split=0, false skips the test that the verdict rests on
  budget: null # about the most seconds to spend on a choice among models
  method_defaults:
    regions: null # the key modes, below, is the most regions
    sizes: {auto: null}
# A list, such as [1,2,3], or null leaves the choice to the data.
modes: ${oc.select:experiment.method_defaults.sizes.${method.name},2}
order: ${oc.select:experiment.method_defaults.sizes.${method.name},2}
