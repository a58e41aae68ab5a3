"""From a fitted automaton to a search's result: its numbering, its noise and its run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.metrics import match_modes, mode_fit
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE
from switchid.core.results import Start
from switchid.core.status import Notice
from switchid.fitting.input_shapes import covering_rivals
from switchid.fitting.joint.descent import DescentResult, rescaled
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Point
from switchid.fitting.search_result import Precision, SearchResult, Trajectory
from switchid.methods.automaton.joint.errors import errors_of
from switchid.methods.automaton.joint.shooting import MultipleShooting
from switchid.methods.automaton.learning import Learner
from switchid.methods.automaton.model import Embedding, as_model

# In rows. Even a filter on an exact model must forget at last, or it would drift out of step.
_MEMORIES = (1, 4, 16, 64, 256, 1024)
# Of the outputs' spread. A filter cannot work with less, however exact the data.
_LEAST_NOISE = 1e-4


def _layout(learner: Learner, run: MultipleShooting) -> Embedding:
    """Modes are numbered as they appear, unless the user's known modes or model number them."""
    K, found, given = learner.modes, run.found.at.modes, learner.plain.known
    if (initial := learner.options.initial) is not None and not learner.plain.labelled:
        with suppress(ValueError, RuntimeError):
            given = np.concatenate([initial.decode(each).modes for each in learner.records])
    told, modes = given != UNKNOWN_MODE, np.array([*dict.fromkeys([*found.tolist(), *range(K)])])
    modes = match_modes(given[told], found[told], K) if told.any() else modes
    real = np.where(modes < run.template.n_modes, modes, np.bincount(found).argmax())
    return Embedding(
        real, np.argsort(modes), max(learner.order, run.template.order), learner.excerpt.whole.units
    )


def result_of(
    learner: Learner, shooting: MultipleShooting, run: MultipleShooting, rivals: dict[int, Floats]
) -> SearchResult:
    """Build the result. ``shooting`` gave the values, and ``run`` has them on the whole records.

    ``rivals`` has, by input, the change of the values under a shape that is not ruled out.
    """
    template, layout = shooting.template, _layout(learner, run)
    errors = errors_of(shooting)
    root, notices = covering_rivals(errors.root, rivals, learner.records[0].inputs)
    model, deviations = as_model(template, errors._replace(root=root), layout, learner.records[0])
    noisy, initial = _with_disturbances(learner, shooting), learner.options.initial
    model = replace(
        _with_noise(model, shooting, noisy.point, layout),
        mode_names=initial.mode_names if initial else (),
    )
    at = run.found.at
    free_run = Trajectory(layout.states(run.template, at.states), layout.labels[at.modes])
    # Any rows that the fit did not follow count as those that it did.
    readings, fitted = learner.plain.observations, np.isfinite(shooting.problem.y).sum()
    constant = learner.plain.cost_of_units + readings * np.log(2 * np.pi) / 2
    spare = model.n_modes - template.n_modes + model.order - template.order
    return SearchResult(
        model=model,
        records=learner.records,
        free_run=free_run,
        estimated=free_run if run.is_close else None,
        status=shooting.found.status,
        stop_reason=f"{shooting.found.status}, on the free run of flows and guards together",
        starts=tuple(_starts(learner)),
        cost_history={"negative_log_likelihood": np.array(shooting.found.costs) + constant},
        initial_modes=free_run.modes,
        cost=min(noisy.cost, shooting.found.cost) * readings / fitted + constant,
        penalty=(len(shooting.problem.free(shooting.point)) + spare) * np.log(readings) / 2,
        precision=lambda _: Precision(deviations=deviations),
        warnings=(*_spare(model, template.n_modes, template.order), *notices),
    )


def _with_noise(model: Model, shooting: MultipleShooting, noisy: Point, layout: Embedding) -> Model:
    """Give the model its noise levels and the spread of its states."""
    template, problem, units = shooting.template, shooting.problem, layout.units
    noise, disturbance = (
        np.exp(noisy.theta[each]) for each in (problem.noise, problem.disturbance)
    )
    factor, states = (
        max(1.0, _LEAST_NOISE / noise.max()),
        layout.states(template, shooting.found.at.states),
    )
    mean, spread = states.mean(axis=0), np.atleast_2d(np.cov(states.T))
    mean[list(template.given)] = 0
    # A state that never moved keeps a little variance.
    spread += np.diag(1e-6 * np.where(spread.any(axis=0), spread.diagonal(), 1))
    variances = layout.states(template, factor * disturbance) ** 2
    return replace(
        model,
        noise_std=np.maximum(factor * noise, _LEAST_NOISE / 10) * units.y,
        process_noise=np.diag(variances) / (problem.step * units.time),
        state_mean=mean,
        state_covariance=spread,
    )


def _with_disturbances(learner: Learner, shooting: MultipleShooting) -> DescentResult:
    """The noise that suits a predictor."""
    memories: tuple[float, ...] = _MEMORIES[-1:] if shooting.is_close else _MEMORIES
    if learner.options.process_noise is False:
        memories = (np.inf,)
    tried = (
        rescaled(shooting.problem, with_memory(shooting.problem, shooting.point, m))
        for m in memories
    )
    finite = (each for each in tried if np.isfinite(each.cost))
    return min(finite, key=lambda each: each.cost, default=shooting.found)


def _starts(learner: Learner) -> Iterator[Start]:
    assert learner.best is not None
    for kind, shooting, _ in learner.attempts:
        if shooting is None:
            yield Start(kind, "no rules explain the switches")
            continue
        score = -shooting.criterion - learner.excerpt.data.cost_of_units
        agreement = mode_fit(learner.best.found.at.modes, shooting.found.at.modes)
        yield Start(kind, str(shooting.found.status), len(shooting.found.costs), score, agreement)


def _spare(model: Model, modes: int, order: int) -> Iterator[str]:
    if modes < model.n_modes:
        yield Notice(
            f"The automaton needs only {modes} of the {model.n_modes} modes. The rest are unused."
        )
    if order < model.order:
        yield Notice(
            f"The automaton needs only {order} of the {model.order} states. The rest are unused."
        )
