"""Judge a trial model by its run with sharp corners. Errors are logs of the mean square."""

from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.whiteness import PlainErrors, is_white
from switchid.methods.piecewise.holdout import RowSubset
from switchid.methods.piecewise.output_error import OutputError
from switchid.methods.piecewise.planes import PlaneModel, sign_patterns

# The held-out rows are a quarter of the data, and count for a little more than that.
_HELD_OUT_WEIGHT = 0.35
# The weight in a score of log(1 + growth), where a visited region is unstable.
_INSTABILITY_WEIGHT = 0.4
# Errors that are model error, not noise, stay alike for long but do not invite overfitting.
_HIGHEST_PENALTY = 0.01
# An autocorrelation counts towards the errors' memory above this many times 1/√N. One of white
# noise has a standard deviation of that, and hundreds of lags are looked at.
_SIGNIFICANT = 3 * np.sqrt(5)
# Added to a tenth of the rows, so that a short record has some lags too.
_FEWEST_LAGS = 5


class ScoredPlanes(NamedTuple):
    """A model with first states for the fitted part, and the noise ratio that it was fitted at.

    ``regions`` is each row's region. ``growth`` is the most that an unstable visited region could
    grow over the data, as an exponent, and ``memory`` how many samples the errors stay alike for.
    """

    model: PlaneModel
    noise_ratio: float
    fitted: float
    held_out: float
    regions: Ints
    growth: float
    memory: float
    white: bool

    @property
    def score(self) -> float:
        """The lowest is the best."""
        error = _HELD_OUT_WEIGHT * self.held_out + (1 - _HELD_OUT_WEIGHT) * self.fitted
        return float(
            error + self.penalty * self.model.count + _INSTABILITY_WEIGHT * np.log1p(self.growth)
        )

    @property
    def stable(self) -> bool:
        return self.growth < 1

    @property
    def penalty(self) -> float:
        """What a parameter must gain: the BIC's log(N) / N, and more if the errors are correlated.

        Schwarz, "Estimating the dimension of a model", 1978.
        """
        samples = len(self.regions)
        return float(np.log(samples) / samples + min((self.memory - 1) / samples, _HIGHEST_PENALTY))


def judged(model: PlaneModel, noise_ratio: float, part: RowSubset) -> ScoredPlanes | None:
    """Score a model, or return None if its run overflows."""
    whole = part.whole
    run = OutputError(whole).run(part.on_whole(model))
    if np.isinf(run.cost):
        return None
    fitted = log_error(whole.only(part.rows), run.outputs)
    rest = whole.only(~part.rows)
    regions = model.region_numbers(np.hstack([run.states, whole.drive]))
    A = model.regions(sign_patterns(model.planes)[np.unique(regions)])[0][..., : model.order]
    correlation = _autocorrelation(np.nan_to_num(run.outputs - whole.y))
    noise = _SIGNIFICANT / np.sqrt(len(regions))
    return ScoredPlanes(
        model=model,
        noise_ratio=noise_ratio,
        fitted=fitted,
        held_out=log_error(rest, run.outputs) if rest.counts.any() else fitted,
        regions=regions,
        growth=max(float(np.linalg.eigvals(A).real.max()), 0.0) * whole.duration,
        memory=1 + 2 * float(np.mean(np.sum(correlation**2, axis=0, where=correlation > noise))),
        white=is_white(
            PlainErrors(whole.y - run.outputs, len(whole.spans) * model.order / whole.y.size),
            whole.y,
        ),
    )


def log_error(signals: ScaledData, outputs: Floats) -> float:
    squares = signals.mean_squares(outputs, 1e-12)
    return float(signals.counts @ np.log(squares) / signals.counts.sum())


def _autocorrelation(errors: Floats) -> Floats:
    """Return the autocorrelation from lag 1 to a tenth of the rows."""
    power = np.abs(np.fft.rfft(errors, 2 * len(errors), axis=0)) ** 2
    products = np.fft.irfft(power, axis=0)[: len(errors) // 10 + _FEWEST_LAGS + 1]
    correlation: Floats = products[1:] / (products[0] + 1e-300)
    return correlation
