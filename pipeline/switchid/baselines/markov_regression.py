"""statsmodels' Markov-switching regression, after Hamilton, "A new approach to the economic
analysis of nonstationary time series and the business cycle", Econometrica 57, 1989.

It maximises the likelihood of an ARX model whose modes follow a Markov chain, by EM and then BFGS.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from switchid.baselines.arx import SwitchedARX, one_output, whitened
from switchid.core.arrays import Floats, Ints
from switchid.core.errors import IdentificationError

_ATTEMPTS = 5


@dataclass(frozen=True, kw_only=True)
class MarkovRegression(SwitchedARX):
    """``restarts`` is statsmodels' ``search_reps``. ``own_variances`` gives each mode its noise."""

    restarts: int = 10
    own_variances: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        # Importing it takes a second, which is no part of a search.
        import statsmodels.tsa.regime_switching.markov_regression  # noqa: F401

    def labels(self, Y: Floats, X: Floats, modes: int, rng: np.random.Generator) -> Ints:
        from statsmodels.tsa.regime_switching import markov_regression

        model = markov_regression.MarkovRegression(
            one_output(Y, X), modes, "n", whitened(X), switching_variance=self.own_variances
        )
        for _ in range(_ATTEMPTS):
            # Its search breaks down where it leaves a mode without rows.
            with warnings.catch_warnings(), suppress(RuntimeError, np.linalg.LinAlgError):
                warnings.simplefilter("ignore")
                found = model.fit(search_reps=self.restarts, em_iter=30, cov_type="none", rng=rng)
                if np.isfinite(found.llf):
                    return np.asarray(found.smoothed_marginal_probabilities.argmax(axis=1))
        raise IdentificationError(f"statsmodels' search broke down {_ATTEMPTS} times")
