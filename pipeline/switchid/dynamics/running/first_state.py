"""The state and mode from which a model's run best matches some first outputs.

With x0 = mean + root · offset, it minimises

    Σ over the outputs of N/2 log(mean square error)  +  |offset|² / 2

The first term is minus the log-likelihood with the noise unknown, and is minimised by iteratively
reweighted least squares. The second is a wide prior around the training states, which settles what
the outputs leave open. Guards can give the cost several minima, as a sensor does that hides a sign,
so the search starts from several places.
"""

import numpy as np
from scipy.optimize import least_squares

from switchid.core.arrays import Floats, Ints
from switchid.core.model import Model
from switchid.core.rows import output_rows
from switchid.core.start import clocks_of, follows_states, with_formulas
from switchid.dynamics.running.automaton import Automaton
from switchid.dynamics.running.runs import run_along, run_from
from switchid.dynamics.running.solver_state import solver_from
from switchid.dynamics.running.stepping import INPUTS, Drive

# A new record may begin this many of the training states' standard deviations away.
START_SPREAD = 3.0
# The rows on which the starts are compared; the reweightings; and the evaluations in each.
_ROWS_TO_CHOOSE, _ROUNDS, _STEPS = 200, 3, 12
# The largest error that counts, and the step of the finite differences.
_OVERFLOW, _SHIFT = 1e50, 1e-6
# The first values that are tried for a clock, in units of the prior's spread.
_READINGS = np.linspace(-1, 1, 81)
# A log may begin in mid-run, so outputs overrule a written first mode at odds of 1,000 to 1.
_OTHER_FIRST_MODE = np.log(1e3)


def first_state(
    model: Model,
    automaton: Automaton,
    drive: Drive,
    y: Floats,
    modes: list[int],
    given: Ints | None = None,
    held: tuple[int, ...] = (),
) -> tuple[Floats, int]:
    """The first mode is one of ``modes``. With ``given``, the run follows those.

    The states in ``held`` keep their mean, or follow the others by their formulas. So do the time
    and any ``per_record`` parameter that is given.
    """
    n, root = model.order, prior_root(model)
    root[[*held, *{*model.added_states} & {*model.given_start}]] = 0
    is_tied = bool(held) and follows_states(model)

    def state_at(offset: Floats) -> Floats:
        x0 = model.state_mean + root @ offset
        return with_formulas(model, x0, drive.rows[0, INPUTS:]) if is_tied else x0

    unit = np.sqrt(np.nansum(y**2, axis=0) / len(y)) + model.noise_std + 1e-300
    # A model that was not fitted says nothing of where its state may be.
    prior = 1.0 if model.state_covariance.any() else 1e-9

    def errors(offset: Floats, mode: int, rows: int) -> Floats:
        x0 = state_at(offset)
        head = drive.head(rows := min(rows, len(y)))
        run = run_along(
            automaton,
            head,
            solver_from(automaton, x0, mode),
            n,
            None if given is None else given[:rows],
        )
        residuals = np.where(np.isnan(y[:rows]), 0.0, (run.outputs - y[:rows]) / unit)
        return np.asarray(np.clip(np.nan_to_num(residuals, nan=_OVERFLOW), -_OVERFLOW, _OVERFLOW))

    def improved(offset: Floats, mode: int, rows: int) -> tuple[float, Floats, int]:
        counts = np.isfinite(y[:rows]).sum(axis=0)

        def sizes(at: Floats) -> Floats:
            squares = (errors(at, mode, rows) ** 2).sum(axis=0) / np.maximum(counts, 1)
            return np.asarray(np.sqrt(squares + 1e-18))

        def residuals(at: Floats, size: Floats) -> Floats:
            return np.append(errors(at, mode, rows) / size, prior * at)

        def jacobian(at: Floats, size: Floats) -> Floats:
            moved = np.array([residuals(at + shift, size) for shift in _SHIFT * np.eye(n)])
            return (moved - residuals(at, size)).T / _SHIFT

        for _ in range(_ROUNDS):
            size = sizes(offset)
            offset = least_squares(residuals, offset, jacobian, args=(size,), max_nfev=_STEPS).x
        cost = counts @ np.log(sizes(offset)) + prior**2 * offset @ offset / 2
        return cost + _OTHER_FIRST_MODE * (model.start_mode not in (None, mode)), offset, mode

    def anchored(mode: int) -> Floats:
        """The least offset that gives the first outputs. From afar, a guard would fire at once."""
        row, first = int(np.isfinite(y).any(axis=1).argmax()), drive.rows[0, INPUTS:]
        seen, outputs = np.isfinite(y[row]), output_rows(model)[mode]
        residuals = y[row] - outputs @ [*model.state_mean, *first, 1]
        lines = outputs[:, :n] @ root / unit[:, None]
        return np.asarray(np.linalg.lstsq(lines[seen], (residuals / unit)[seen])[0])

    def timed(offset: Floats, mode: int, rows: int, refined: bool = False) -> Floats:
        """Scan each clock, since no gradient leads it to a switch that it does not yet make."""
        for clock in np.flatnonzero(clocks_of(model) & root.any(axis=1)):
            along = np.linalg.pinv(root)[:, clock] * np.linalg.norm(root[clock])
            centred = offset - along * (root[clock] @ offset) / np.linalg.norm(root[clock])
            best = best_along(centred, along, mode, rows)
            if refined:
                # The scan is coarse, and must not undo what the first rows have found.
                best = best_along(best, along * (_READINGS[1] - _READINGS[0]), mode, rows)
                best = min(offset, best, key=lambda at: (errors(at, mode, rows) ** 2).sum())
            offset = best
        return offset

    def best_along(centre: Floats, along: Floats, mode: int, rows: int) -> Floats:
        tried = centre + np.outer(_READINGS, along)
        squares = np.array([(errors(each, mode, rows) ** 2).sum() for each in tried])
        equal = np.flatnonzero(squares <= squares.min() * (1 + 1e-9))
        return np.asarray(tried[equal[np.abs(_READINGS[equal]).argmin()]])

    def grown(mode: int, rows: int) -> tuple[float, Floats, int]:
        """The error leaps when a reset passes a sample, so the first few rows must lead the way."""
        offset, head = anchored(mode), rows - _ROWS_TO_CHOOSE + n + 1
        while head < min(rows, len(y)):
            offset, head = improved(timed(offset, mode, head), mode, head)[1], 2 * head
        return improved(timed(offset, mode, rows), mode, rows)

    offsets = (
        np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]) / 2 if model.guards else np.zeros((1, n))
    )
    # Where the state sets the mode, several modes make one and the same start.
    starts = {
        (
            index,
            int(run_from(automaton, drive.head(1), state_at(at), mode).modes[0]),
        )
        for index, at in enumerate(offsets)
        for mode in modes
    }
    few = _ROWS_TO_CHOOSE + int(np.isfinite(y).any(axis=1).argmax())
    with np.errstate(all="ignore"):
        found = [improved(offsets[index], mode, few) for index, mode in sorted(starts)]
        if model.guards or model.nonlinear:
            found += [improved(anchored(mode), mode, few) for mode in modes]
        if any(guard.reset is not None for guard in model.guards):
            found += [grown(mode, few) for mode in modes]
        _, offset, mode = min(found, key=lambda each: each[0])
        if len(y) > few:
            offset = improved(timed(offset, mode, len(y), refined=True), mode, len(y))[1]
    return state_at(offset), mode


def prior_root(model: Model) -> Floats:
    """A square root of the first state's prior covariance."""
    values, vectors = np.linalg.eigh(model.state_covariance)
    if not values[-1] > 0:
        return np.eye(model.order)
    root: Floats = START_SPREAD * vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    return root
