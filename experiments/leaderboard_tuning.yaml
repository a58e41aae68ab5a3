# Written by 'make tune_rivals'.
40 dB:
  paper: {tau: 1.0e-08, rule: trapezoid}
  switchid.baselines.JumpModel: {price: 1.0, noise: output, every: 1}
  switchid.baselines.KLinReg: {noise: output, every: 1}
  switchid.baselines.Sparse: {softness: 1.0, threshold: 3.0, rounds: 20, noise: output,
    every: 1}
  switchid.baselines.Algebraic: {rounds: 20, noise: output, every: 1}
  switchid.baselines.MarkovRegression: {own_variances: false, noise: output, every: 1}
30 dB:
  paper: {tau: 3.0e-06, rule: trapezoid}
  switchid.baselines.JumpModel: {price: 3.0, noise: output, every: 1}
  switchid.baselines.KLinReg: {noise: output, every: 1}
  switchid.baselines.Sparse: {softness: 0.2, threshold: 3.0, rounds: 20, noise: output,
    every: 1}
  switchid.baselines.Algebraic: {rounds: 1, noise: output, every: 1}
  switchid.baselines.MarkovRegression: {own_variances: false, noise: output, every: 1}
20 dB:
  paper: {tau: 1.0e-05, rule: rectangle}
  switchid.baselines.JumpModel: {price: 2.0, noise: output, every: 1}
  switchid.baselines.KLinReg: {noise: output, every: 1}
  switchid.baselines.Sparse: {softness: 1.0, threshold: 1.5, rounds: 20, noise: output,
    every: 1}
  switchid.baselines.Algebraic: {rounds: 20, noise: output, every: 1}
  switchid.baselines.MarkovRegression: {own_variances: false, noise: output, every: 1}
any moment:
  paper: {tau: 1.0e-06, rule: trapezoid}
  switchid.baselines.JumpModel: {price: 2.0, noise: output, every: 1}
  switchid.baselines.KLinReg: {noise: output, every: 1}
  switchid.baselines.Sparse: {softness: 1.0, threshold: 3.0, rounds: 1, noise: output,
    every: 1}
  switchid.baselines.Algebraic: {rounds: 1, noise: output, every: 1}
  switchid.baselines.MarkovRegression: {own_variances: false, noise: output, every: 1}
fast sampling:
  paper: {tau: 3.0e-06, rule: rectangle}
  switchid.baselines.JumpModel: {price: 3.0, noise: output, every: 2}
  switchid.baselines.KLinReg: {noise: output, every: 5}
  switchid.baselines.Sparse: {softness: 1.0, threshold: 3.0, rounds: 20, noise: output,
    every: 5}
  switchid.baselines.Algebraic: {rounds: 1, noise: output, every: 5}
  switchid.baselines.MarkovRegression: {own_variances: false, noise: output, every: 2}
uneven sampling:
  paper: {tau: 1.0e-06, rule: trapezoid}
  switchid.baselines.JumpModel: {price: 3.0, noise: output, every: 1}
  switchid.baselines.KLinReg: {noise: output, every: 1}
  switchid.baselines.Sparse: {softness: 1.0, threshold: 3.0, rounds: 20, noise: output,
    every: 1}
  switchid.baselines.Algebraic: {rounds: 20, noise: output, every: 1}
  switchid.baselines.MarkovRegression: {own_variances: true, noise: output, every: 1}
three modes:
  paper: {tau: 1.0e-05, rule: trapezoid}
  switchid.baselines.JumpModel: {price: 5.0, noise: output, every: 1}
  switchid.baselines.KLinReg: {noise: output, every: 2}
  switchid.baselines.Sparse: {softness: 5.0, threshold: 3.0, rounds: 20, noise: output,
    every: 1}
  switchid.baselines.Algebraic: {rounds: 20, noise: output, every: 2}
  switchid.baselines.MarkovRegression: {own_variances: true, noise: output, every: 1}
two outputs:
  paper: {tau: 3.0e-06, rule: rectangle}
  switchid.baselines.JumpModel: {price: 3.0, noise: output, every: 1}
  switchid.baselines.KLinReg: {noise: output, every: 1}
  switchid.baselines.Sparse: {softness: 5.0, threshold: 3.0, rounds: 20, noise: output,
    every: 1}
  switchid.baselines.Algebraic: {rounds: 20, noise: output, every: 1}
  switchid.baselines.MarkovRegression: {own_variances: true, noise: output, every: 1}
switched ARX:
  paper: {tau: 1.0e-05, rule: rectangle}
  switchid.baselines.JumpModel: {price: 1.0, noise: equation, every: 1}
  switchid.baselines.KLinReg: {noise: equation, every: 1}
  switchid.baselines.Sparse: {softness: 1.0, threshold: 3.0, rounds: 20, noise: equation,
    every: 1}
  switchid.baselines.Algebraic: {rounds: 1, noise: equation, every: 1}
  switchid.baselines.MarkovRegression: {own_variances: false, noise: equation, every: 1}
