"""Methods from the literature, to compare with. Each is an ``Estimator`` like a user's own."""

from switchid.baselines.algebraic import Algebraic
from switchid.baselines.jump_model import JumpModel
from switchid.baselines.k_linreg import KLinReg
from switchid.baselines.markov_regression import MarkovRegression
from switchid.baselines.sparse import Sparse

__all__ = ["Algebraic", "JumpModel", "KLinReg", "MarkovRegression", "Sparse"]
