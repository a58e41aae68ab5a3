# @package _global_
# The cases are fixed in experiments/leaderboard.yaml. Add a class of your own with
#   +experiment.rivals.mine=MODULE.CLASS
defaults:
  - override /method: refined

experiment:
  name: leaderboard
  runs: 20
  cases: null # a list of some of the suite's; null runs all
  # The configured method runs beside these, or in place of the one with its name.
  rivals:
    refined: {name: refined}
    paper: {name: paper}
    piecewise: {name: piecewise, starts: 1, planes: 1}
    jump_model: switchid.baselines.JumpModel
    k_linreg: switchid.baselines.KLinReg
    sparse: switchid.baselines.Sparse
    algebraic: switchid.baselines.Algebraic
    markov_regression: switchid.baselines.MarkovRegression
    known_modes: {name: known_modes}
