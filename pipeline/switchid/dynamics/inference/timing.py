"""The time of each of an estimate's switches, and its standard error."""

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.gaps import spans_of
from switchid.core.results import Estimate
from switchid.core.switch_times import WITHIN_A_STEP, SwitchTimes
from switchid.dynamics.running.automaton import unguarded_rates


def switch_times_of(estimate: Estimate) -> SwitchTimes:
    """List the switches in order. A change across a gap has no time, and is left out."""
    t, modes, timed = estimate.record.t, estimate.modes, estimate.timed or SwitchTimes.joined([])
    changes = np.diff(modes) != 0
    changes[[span.stop - 1 for span in spans_of(t)[:-1]]] = changes[timed.rows(t)] = False
    rows = np.flatnonzero(changes)
    time, error = t[rows + 1], _spread_over_samples(t, modes, estimate.probabilities, rows)
    if estimate.model.guards:
        by_guard = unguarded_rates(estimate.model)[modes[rows], modes[rows + 1]] == 0
        time[by_guard] = _by_guards(estimate, rows[by_guard])
        error[by_guard] = np.hypot(error, WITHIN_A_STEP * np.diff(t)[rows])[by_guard]
    found = SwitchTimes.joined([timed, SwitchTimes(time, error, modes[rows], modes[rows + 1])])
    return found.only(np.argsort(found.time, kind="stable"))


def _spread_over_samples(t: Floats, modes: Ints, probabilities: Floats, rows: Ints) -> Floats:
    """The RMS distance of each switch from its sample, which follows one of the ``rows``.

    A sample's doubt is the chance that the nearest switch lies on its other side. The mean square
    distance is the sum of those chances, each times the growth of the square over that step.
    """
    if not len(rows):
        return np.zeros(0)
    times, steps = t[rows + 1], np.arange(len(t) - 1)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, (t[1:] + t[:-1]) / 2)
    other = np.where(steps > rows[nearest], modes[rows[nearest]], modes[rows[nearest] + 1])
    growth = np.abs((t[1:] - times[nearest]) ** 2 - (t[:-1] - times[nearest]) ** 2)
    doubts = np.where(other == modes[:-1], 0.0, probabilities[steps, other])
    return np.sqrt(np.bincount(nearest, doubts * growth, len(rows)))


def _by_guards(estimate: Estimate, rows: Ints) -> Floats:
    """The free run's moment where that switches in the same step, and else the step's middle."""
    t, u, modes = estimate.record.t, estimate.record.u, estimate.modes
    times = (t[rows] + t[rows + 1]) / 2
    if np.isfinite(estimate.x0).all():
        events = estimate.model.free_run(t, u, x0=estimate.x0, mode=int(modes[0])).events
        steps = np.searchsorted(t, events["time"]) - 1
        found = dict(zip(zip(steps, events["target"], strict=True), events["time"], strict=True))
        times[:] = [found.get((k, modes[k + 1]), at) for k, at in zip(rows, times, strict=True)]
    return np.asarray(times)
