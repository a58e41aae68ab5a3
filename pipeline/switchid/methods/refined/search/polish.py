"""The last stage: converge with a wide beam on all the data, and weigh each sample's mode."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.core.status import Status
from switchid.core.switch_times import with_errors_from
from switchid.dynamics.inference.decoding import (
    MEDIUM,
    MOST_DRAWS,
    QUICK,
    THOROUGH,
    Decoding,
    decode_modes,
    draws_for,
    sharpened,
)
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.refined.alternation.turns import (
    Candidate,
    after_step,
    alternate,
    inflated,
    path_of,
    turn,
    turn_status,
)
from switchid.methods.refined.likelihood.covariance import principal_axes
from switchid.methods.refined.likelihood.evaluation import Likelihood
from switchid.methods.refined.likelihood.optimise import is_high_order, optimise
from switchid.methods.refined.search.posterior import averaged
from switchid.methods.refined.search.switching import other_switching
from switchid.methods.refined.search.whole_sum import climbed

# The most turns between the parameters and the modes, with the widest beam.
_MOST_TURNS = 6
# On short, noisy records the likelihood has many local maxima close together.
_SHORT_RECORD, _UNSURE_SHARE = 4000, 0.016
# The moments are drawn under so many draws of the parameters.
_PARAMETER_DRAWS = 8
# A draw of the parameters loses half a nat for each. One that loses this many is dropped.
_FAR_OFF = 3.0
# The draws of the modes that are refitted, and the process noise of each turn after a draw.
_RESAMPLINGS, _RESAMPLING_INFLATIONS = 4, (0.01, 0.003, 0.001)


def polished(
    data: ScaledData,
    candidate: Candidate,
    rng: np.random.Generator,
    may_wait: bool = False,
) -> Candidate:
    """With ``may_wait``, switches at any moment must still beat those that wait for a sample."""
    best = converged(data, candidate)
    if not best.parameters.anytime:
        return _averaged(data, best, rng)
    # Where process noise remains, the model's form errs by more than its timing does.
    climbs = not best.parameters.terms.process_noise and len(data.y) <= _SHORT_RECORD
    with suppress(*NUMERICAL_FAILURES):
        best = climbed(data, best) if climbs else best
        if may_wait and (rival := _at_samples(data, best, climbs)):
            return _averaged(data, rival, rng)
    return replace(best, decoded=_timed(data, best, rng))


def _at_samples(data: ScaledData, best: Candidate, climbs: bool) -> Candidate | None:
    """The fit whose switches wait for the samples, if that is the better one after all.

    Its likelihood is the rougher of the two, so its own search may have ended in a lower maximum.
    """
    if (parameters := other_switching(data, best, is_asked=False)) is None:
        return None
    rival = converged(data, alternate(data, parameters, 3, _RESAMPLING_INFLATIONS))
    if climbs and 0 < rival.criterion - best.criterion < parameters.count():
        rival = climbed(data, rival)
    return rival if rival.criterion < best.criterion else None


def _averaged(data: ScaledData, best: Candidate, rng: np.random.Generator) -> Candidate:
    """Weigh the modes. Where many are in doubt, take the posterior mean for the maximum."""
    first, weighed = best, replace(best, decoded=_weighed(data, best, rng))
    unsure = 1 - weighed.decoded.probabilities.max(axis=1).mean()
    exact = not best.parameters.terms.process_noise
    if not (exact and unsure > _UNSURE_SHARE and len(data.y) <= _SHORT_RECORD):
        return weighed
    for _ in range(_RESAMPLINGS):
        with suppress(*NUMERICAL_FAILURES):
            trial = converged(data, _resampled(data, best, rng))
            best = min(best, trial, key=lambda each: each.criterion)
    with suppress(*NUMERICAL_FAILURES):
        if mean := averaged(data, best, rng):
            # A short chain visits too few local maxima, so alone it is too sure of itself.
            both = (mean.decoded.probabilities + weighed.decoded.probabilities) / 2
            return replace(mean, decoded=mean.decoded._replace(probabilities=both))
    return weighed if best is first else replace(best, decoded=_weighed(data, best, rng))


def _weighed(data: ScaledData, best: Candidate, rng: np.random.Generator) -> Decoding:
    """Return the decoding, with probabilities that allow for the error in the parameters.

    The parameters were fitted to these very modes, which makes the modes look surer than they
    are. Each fitted value adds one noise variance, spread over the record, to the predictions.
    """
    inflation = best.parameters.count() / data.observations
    model = inflated(best.parameters, inflation)
    drawn = decode_modes(data, model, MEDIUM, draws=draws_for(data), rng=rng)
    return best.decoded._replace(probabilities=drawn.probabilities)


def _timed(data: ScaledData, best: Candidate, rng: np.random.Generator) -> Decoding:
    """Return the decoding, with probabilities and moments' errors that allow for the parameters'.

    An error in those can move many moments the same way, which no inflation of the noise shows.
    """
    likelihood = Likelihood(data, best.parameters, hold_gain=is_high_order(best.parameters.order))
    layout, decoded, drawn = likelihood.layout, sharpened(data, best.parameters, best.decoded), []
    with suppress(*NUMERICAL_FAILURES):
        axes = principal_axes(layout, likelihood.at(best.parameters, best.path).information)
        count = _PARAMETER_DRAWS * draws_for(data) // MOST_DRAWS
        for change in rng.standard_normal((count, len(axes))) @ axes:
            model = layout.parameters(layout.vector(best.parameters) + change)
            own = decode_modes(data, model, QUICK, draws=MOST_DRAWS // _PARAMETER_DRAWS, rng=rng)
            # Along a direction that the data hardly fix, a straight step may leave the ridge.
            drawn += [own] * (own.cost < decoded.cost + _FAR_OFF * len(axes))
    drawn = drawn or [decode_modes(data, best.parameters, MEDIUM, draws=draws_for(data), rng=rng)]
    draws = [switches for each in drawn for switches in each.drawn_switches]
    return decoded._replace(
        probabilities=np.mean([each.probabilities for each in drawn], axis=0),
        switches=decoded.switches and with_errors_from(decoded.switches, draws),
    )


def converged(data: ScaledData, candidate: Candidate, most_turns: int = _MOST_TURNS) -> Candidate:
    """The best turn, and how the turns ended."""
    parameters, modes, history = candidate.parameters, candidate.path, candidate.history
    turns, status = [], Status.BUDGET_SPENT
    # A high order has many entries that the data hardly fix, along which steps creep for long.
    # Moments never come quite to rest either.
    tolerance = 0.02 if is_high_order(parameters.order) or parameters.anytime else 1e-3
    for _ in range(most_turns):
        try:
            optimum = optimise(data, parameters, modes, steps=20, tolerance=tolerance)
            parameters = after_step(data, optimum, modes)
            decoded = decode_modes(data, parameters, THOROUGH)
        except NUMERICAL_FAILURES:
            status = Status.STALLED
            break
        turns.append((parameters, decoded))
        level = (
            abs(history[-1] - decoded.cost)
            < (1 if parameters.anytime else 0.1) + 1e-4 * data.observations
        )
        same = isinstance(modes, np.ndarray) and np.array_equal(decoded.modes, modes)
        modes = path_of(data, parameters, sharpened(data, parameters, decoded))
        history = (*history, decoded.cost)
        if level or (same and optimum.status != Status.BUDGET_SPENT):
            status = Status.STALLED if optimum.status == Status.STALLED else Status.CONVERGED
            break
    if not turns:
        return replace(candidate, status=status)
    best, (parameters, decoded) = min(turns, key=lambda each: each[1].cost), turns[-1]
    if turn_status(data, best[1].cost - decoded.cost) == Status.WORSENED:
        (parameters, decoded), status = best, Status.WORSENED
    return Candidate(data, parameters, decoded, history, status)


def _resampled(data: ScaledData, candidate: Candidate, rng: np.random.Generator) -> Candidate:
    """Turns along modes drawn from the posterior, instead of along the likeliest."""
    parameters = candidate.parameters
    for inflation in _RESAMPLING_INFLATIONS:
        decoded = decode_modes(data, inflated(parameters, inflation), MEDIUM, draws=1, rng=rng)
        parameters = turn(data, parameters, decoded._replace(modes=decoded.draws[0]))
    return replace(candidate, parameters=parameters, decoded=decode_modes(data, parameters, MEDIUM))
