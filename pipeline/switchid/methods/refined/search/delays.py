"""The delays that suit given modes, by the refined estimator's likelihood."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.record import UNKNOWN_MODE
from switchid.dynamics.inference.decoding import (
    MEDIUM,
    Decoding,
    decode_modes,
    draws_for,
    sharpened,
)
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.markov import chains_at_samples, switching_table
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.dead_time import Delays, delayed, searched_delays
from switchid.methods.refined.alternation.terms import open_terms, pruned
from switchid.methods.refined.alternation.turns import Candidate
from switchid.methods.refined.likelihood.evaluation import ModePath
from switchid.methods.refined.likelihood.optimise import optimise
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.starts.first_guess import smoothing_stride

_MOST_ROUNDS = 4
# The data for a delay and a blind time, and each of their rows' index into the modes.
View = Callable[[Floats, float | None], tuple[ScaledData, Ints | slice]]


def best_delays(
    view: View, parameters: Parameters, modes: ModePath, delays: Delays
) -> tuple[Floats, Parameters]:
    """The delays, and the parameters that were last fitted nearest to them."""
    if not delays.open.any():
        return delays.start, parameters

    def refit(near: Parameters, delay: Floats, blind: float) -> tuple[Parameters, float]:
        data, rows = view(delay, blind)
        optimum = optimise(data, near, modes[rows], steps=4, tolerance=0.3)
        return optimum.parameters, optimum.cost

    data = view(delays.start, None)[0]
    # On measured data any added parameter gains something, so a delay must gain a share too.
    worth = (
        np.log(data.observations) + 0.01 * data.observations * parameters.terms.process_noise + 3
    )
    found = searched_delays(refit, parameters, delays, float(smoothing_stride(data)), float(worth))
    return found or (delays.start, parameters)


def exactly_timed(
    plain: ScaledData, best: Candidate, delays: Delays, options: RefinedOptions
) -> tuple[Candidate, Floats]:
    """The search averaged each delayed input over each step. This fits its true timing.

    The modes and the terms made up for the rough timing, and so are found again.
    """
    if not delays.start.any():
        return best, delays.start
    view = partial(delayed, plain, exact=True)

    def fitted(model: Parameters) -> tuple[Candidate, Floats]:
        delay, path, cost = delays.start, best.path, np.inf
        for _ in range(_MOST_ROUNDS):
            delay, model = best_delays(view, model, path, Delays(delay, delays.open & (delay > 0)))
            exact, rows = view(delay)
            model = pruned(exact, model, path[rows], open_terms(options, model))
            model = optimise(exact, model, path[rows], steps=20, tolerance=1e-2).parameters
            decoded = _decoded_at_samples(exact, np.arange(len(plain.y))[rows], model)
            found = replace(best, data=delayed(plain, delay)[0], parameters=model, decoded=decoded)
            path, cost, last = found.path, found.criterion_a_reading, cost
            if (last - cost) * exact.observations < 1:
                break
        return found, delay

    ends = [fitted(best.parameters)]
    if (model := ends[0][0].parameters).terms.feedthrough and options.feedthrough is None:
        # A feedthrough and a longer delay undo each other, so neither goes by itself.
        with suppress(*NUMERICAL_FAILURES):
            ends.append(fitted(model.with_terms(model.terms._replace(feedthrough=False))))
    return min(ends, key=lambda end: end[0].criterion_a_reading)


def _decoded_at_samples(exact: ScaledData, source: Ints, model: Parameters) -> Decoding:
    """Decode data with added rows, whose samples are ``source``, and keep the samples' own rows."""
    own, chains = np.flatnonzero(np.diff(source, prepend=-1)), None
    if model.anytime:
        known = np.full(len(source), UNKNOWN_MODE)
        known[own] = exact.known[own]
        exact = replace(exact, known=known)
    else:
        table = switching_table(model.rates, exact.grid.nodes)
        chains = chains_at_samples(exact.grid.blend(table, exact.step), own)
    draws, rng = draws_for(exact), np.random.default_rng(0)
    found = decode_modes(exact, model, MEDIUM, draws=draws, rng=rng, chains=chains)
    found = sharpened(exact, model, found)
    return found._replace(
        modes=found.modes[own],
        probabilities=found.probabilities[own],
        draws=[each[own] for each in found.draws],
        states=found.states[own],
        moments=found.moments[own],
        costs=np.add.reduceat(found.costs, own),
    )
