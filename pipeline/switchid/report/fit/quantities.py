"""What engineers read off a model and its estimates: gains, steps, dwell times, correlations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.response import static_gain
from switchid.core.results import Estimate
from switchid.core.uncertainty import Uncertainty
from switchid.dynamics.discretise import step_table
from switchid.dynamics.running.automaton import switches_by_guards_alone

# Standard errors in the half-width of a 95 % band.
BAND = 1.96


def visited_part(model: Model) -> Model:
    """Drop the last modes, if they are regions that the training data never reached.

    Those that a user wrote are all kept.
    """
    if model.mode_shares is None or model.states or not switches_by_guards_alone(model):
        return model
    count = int(np.flatnonzero(np.append(1, model.mode_shares[1:]))[-1]) + 1
    per_mode = ("A", "B", "C", "D", "state_offset", "output_offset", "noise_scale", "mode_names")
    return replace(
        model,
        **{name: getattr(model, name)[:count] for name in (*per_mode, "mode_shares")},
        transition_rates=np.zeros((count, count)),
        guards=tuple(guard for guard in model.guards if max(guard.source, guard.target) < count),
    )


def dynamic_part(model: Model, uncertainty: Uncertainty | None) -> tuple[Model, Uncertainty | None]:
    """The matrices that have the poles and gains: without the time and the records' constants."""
    if not model.added_states:
        return model, uncertainty
    added, x = list(model.added_states), np.setdiff1d(range(model.order), model.added_states)
    same = ("inputs", "outputs", "delay", "hold", "mode_names", "time_unit")
    part = Model(
        model.A[:, x][..., x],
        model.B[:, x],
        model.C[..., x],
        model.D,
        **{n: vars(model)[n] for n in same},
    )
    if uncertainty is None:
        return part, None
    return part, Uncertainty(part, np.delete(np.delete(uncertainty.deviations, added, 2), added, 3))


def run_name(model: Model) -> str:
    """What an estimate's ``y_sim`` is."""
    is_free = switches_by_guards_alone(model) or (model.nonlinear and model.n_modes == 1)
    return "free run" if is_free else "free run along decoded modes"


def path_zeros(model: Model) -> list[Any]:
    """Return each mode's zeros of the transfer function from every input to every output."""
    frequency, zeros = np.abs(model.poles()).max() or 1.0, []
    for numerators in model.transfer_function()[0]:
        own = [np.empty(0, complex)]
        for numerator in numerators.reshape(-1, model.order + 1):
            # Rounding leaves tiny leading coefficients, which would give zeros near infinity.
            sizes = np.abs(numerator) / frequency ** np.arange(model.order + 1)
            own.append(np.roots(np.where(sizes > 1e-10 * sizes.max(), numerator, 0)))
        zeros.append(np.concatenate(own))
    return zeros


def resting_output(model: Model) -> Floats:
    """Where each mode's outputs (K, p) come to rest with no input."""
    drive, shift = model.state_offset[..., None], model.output_offset[..., None]
    return static_gain(model.A, drive, model.C, shift)[..., 0]


def step_response(A: Floats, B: Floats, C: Floats, D: Floats, times: Floats) -> Floats:
    """(K, times, p, m) responses to a unit step on each input; ``times`` run evenly from 0."""
    F, G = np.split(step_table(np.dstack([A, B]), times[1:2])[0], [A.shape[1]], axis=2)
    states = np.zeros((len(times), *B.shape))
    for k in range(1, len(times)):
        states[k] = F @ states[k - 1] + G
    return np.moveaxis(C @ states + D, 0, 1)


def duration(estimates: Sequence[Estimate]) -> float:
    """The length of the longest record."""
    return max(float(np.ptp(each.record.t)) for each in estimates)


@dataclass(frozen=True)
class Dwell:
    """One mode's stays along the decoded sequence. A record's first and last are cut short."""

    share_percent: float
    visits: int
    mean: float
    median: float


def dwell_times(estimates: Sequence[Estimate]) -> list[Dwell]:
    lengths, visited = [], []
    for each in estimates:
        t = each.record.t
        starts = np.flatnonzero(np.diff(each.modes, prepend=-1))
        lengths.append(np.diff(t[starts], append=2 * t[-1] - t[-2]))
        visited.append(each.modes[starts])
    spans, modes = np.concatenate(lengths), np.concatenate(visited)
    return [
        Dwell(float(100 * own.sum() / spans.sum()), len(own), own.mean(), float(np.median(own)))
        if len(own)
        else Dwell(0.0, 0, np.nan, np.nan)
        for own in (spans[modes == mode] for mode in range(estimates[0].model.n_modes))
    ]


def correlation(later: Sequence[Floats], earlier: Sequence[Floats], lags: int) -> Floats:
    """Correlate ``later[k]`` with ``earlier[k - lag]`` within each record, for |lag| ≤ ``lags``."""
    first, second = _standardised(later, lags), _standardised(earlier, lags)
    padded = np.pad(second, lags)
    return np.array([first @ padded[lags - lag :][: len(first)] for lag in range(-lags, lags + 1)])


def _standardised(records: Sequence[Floats], gap: int) -> Floats:
    """Scale to zero mean and unit norm, with zeros for missing samples and between the records."""
    joined = np.concatenate([np.append(each, np.full(gap, np.nan)) for each in records])
    seen = np.isfinite(joined)
    if not seen.any() or np.ptp(joined[seen]) == 0:
        return np.zeros(len(joined))
    centred = np.where(seen, joined - joined[seen].mean(), 0)
    centred /= np.abs(centred).max()
    return np.asarray(centred / np.linalg.norm(centred))
