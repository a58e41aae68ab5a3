"""What the starts of one fit share: the structure, the records, and any known modes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.delay import blind_rows
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.structure.expansion import Expansion
from switchid.core.structure.physics import Structure
from switchid.dynamics.markov import counted_rates
from switchid.fitting.joint.beginnings import from_best_modes
from switchid.fitting.joint.knowledge import Knowledge
from switchid.fitting.joint.observability import sizes_of, with_memory
from switchid.fitting.joint.problem import USUAL_EFFORT, Point, Problem, problem_of
from switchid.fitting.joint.usual_states import usual_points

# A stiff plant resolves its transient after each change of an input, in some dozens of steps.
_NONLINEAR_EFFORT = 5 * USUAL_EFFORT
# On a new record, a per_record parameter may differ by about this share of its size, or more.
_RECORD_SPREAD = 0.3
# So many first rows stand for a long record, if each signal has this share of its spread in them.
_FIRST_ROWS, _SHOWN_SPREAD = 1000, 0.5


@dataclass(frozen=True, eq=False)
class Setting:
    """The records have the structure's channels, in its order. Known modes are written ones.

    ``guesses`` set the scale of each unknown.
    """

    expansion: Expansion
    records: Sequence[Record]
    blind_for: Floats
    guesses: Floats

    @property
    def structure(self) -> Structure:
        return self.expansion.structure

    @cached_property
    def problem(self) -> Problem:
        """Less the outputs that inputs from before a record may still have moved."""
        problem = problem_of(self.expansion, len(self.structure.states), self.records)
        blind = np.concatenate([blind_rows(s.record.t, self.blind_for) for s in problem.spans])
        # On two planes at once, as with two bodies that stick, a run takes short fixed steps.
        # Planes can meet only if the regions' borders are more than those of a tree for each mode.
        regions, borders = self.expansion.regions, self.expansion.borders
        in_trees = sum(not region.planes for region in regions) - len(self.structure.modes)
        crossable = sum(not regions[border.outside].planes for border in borders)
        effort = 30 * USUAL_EFFORT if crossable > in_trees else USUAL_EFFORT
        y = np.where(blind[:, None], np.nan, problem.y)
        problem = replace(problem, y=y, most_effort=effort, knowledge=self._knowledge)
        if not self.structure.is_nonlinear:
            return problem
        problem = replace(problem, most_effort=max(effort, _NONLINEAR_EFFORT))
        return replace(
            problem, usual=usual_points(problem, _bare_point(self, problem, self.guesses))
        )

    @cached_property
    def _knowledge(self) -> Knowledge:
        structure, clock = self.structure, self.structure.time_state
        fitted = structure.unknowns + structure.per_record if structure.priors else ()
        priors = [structure.priors.get(each.name, (0.0, np.inf)) for each in fitted]
        flows = self.expansion.regions[0].dynamics
        return Knowledge(
            per_record=structure.record_states,
            bounds=np.reshape([(each.low, each.high) for each in structure.per_record], (-1, 2)).T,
            priors=np.reshape(priors, (-1, 2)).T,
            time_state=clock,
            time_rate=1.0 if clock is None else float(flows[clock, -1]),
        )

    @cached_property
    def known(self) -> Ints:
        return np.concatenate(
            [
                np.full(len(r), UNKNOWN_MODE) if r.known_modes is None else r.known_modes
                for r in self.records
            ]
        )

    @property
    def is_one_flow(self) -> bool:
        """Whether it is nonlinear, and has no modes or switches but its kinks."""
        structure = self.structure
        return structure.is_nonlinear and len(structure.modes) == 1 and not structure.switches

    def first_rows(self, problem: Problem) -> Problem:
        """Cut a long problem of one flow to rows that suffice to find a basin, or a noise level."""
        if not self.is_one_flow:
            return problem
        head = problem.head(max(_FIRST_ROWS // len(problem.spans), _FIRST_ROWS // 10))
        readings = np.isfinite(head.y).sum(axis=0).min()
        is_telling = readings > len(head.y) / 4 and all(
            (np.nanstd(ours, axis=0) >= _SHOWN_SPREAD * np.nanstd(whole, axis=0)).all()
            for ours, whole in zip(_signals(head), _signals(problem), strict=True)
        )
        return head if is_telling and len(problem.y) > 2 * len(head.y) else problem

    @property
    def joins_modes(self) -> bool:
        return len(set(self.expansion.components)) < len(self.structure.modes)

    @cached_property
    def durations(self) -> Floats:
        """The step after each row, which is zero at a span's end."""
        return np.concatenate([np.append(np.diff(s.record.t), 0.0) for s in self.problem.spans])

    def sizes(self, point: Point) -> Floats:
        values = np.maximum(np.abs(point.theta[self.problem.values]), np.abs(self.guesses))
        span = np.diff(self.structure.bounds, axis=0)[0]
        values = np.where(values > 0, values, np.where(np.isfinite(span), span, 1.0))
        sizes = sizes_of(self.problem, point, values)
        for places, each in zip(self.problem.constants, self.structure.per_record, strict=True):
            sizes[places] = abs(each.guess) or sizes[places]
        return sizes

    def labels(self, problem: Problem) -> Ints:
        """Label the regions, so that only imposed changes lead from one label to another."""
        return self.expansion.groups if problem.given_modes else self.expansion.components

    def rates(self, problem: Problem, modes: Ints) -> Floats:
        labels = self.labels(problem)
        return self.expansion.chain(
            counted_rates(labels[modes], self.durations, labels.max() + 1), labels
        )

    def model(self, problem: Problem, point: Point, states: Floats) -> Model:
        """Build the model, with the point's noise and the spread of the ``states`` that it met."""
        given, constants = self.expansion.given_states, list(self.structure.record_states)
        mean, inputs = states.mean(axis=0), np.concatenate([each.u for each in self.records])
        centre = np.append(mean, inputs.mean(axis=0))
        mean[given] = problem.first_states(point)[0, given]
        spread = (states - mean).T @ (states - mean) / len(states)
        # A given start says nothing of the others', and they must not drag it along.
        estimated = ~np.isin(np.arange(problem.order), given)
        spread *= np.outer(estimated, estimated) | np.eye(problem.order, dtype=bool)
        # A state that never moved keeps a little of its variance.
        sizes = self.sizes(point)[problem.starts[0]]
        spread += np.diag(1e-6 * np.diag(spread) + (1e-6 * sizes) ** 2)
        # A few records say little of how far the next may lie from them.
        for place, each in zip(constants, self.structure.per_record, strict=True):
            prior = self.structure.priors.get(each.name)
            size = max(sizes[place], abs(mean[place]))
            spread[place, place] += (prior.std if prior else _RECORD_SPREAD * size) ** 2
        return replace(
            self.expansion.model(point.theta[problem.values], np.nan_to_num(centre)),
            noise_std=np.exp(point.theta[problem.noise]),
            process_noise=np.diag(np.exp(2 * point.theta[problem.disturbance])) / problem.step,
            state_mean=mean,
            state_covariance=spread,
            switching="anytime" if problem.anytime else "samples",
        )


def _signals(problem: Problem) -> tuple[Floats, Floats]:
    return np.concatenate([span.record.u for span in problem.spans]), problem.y


def _bare_point(setting: Setting, problem: Problem, values: Floats) -> Point:
    """A point with no process noise, and no first states but the records' constants."""
    noise, undisturbed = np.log(np.nanstd(problem.y, axis=0) / 10), np.full(problem.order, -np.inf)
    theta = np.concatenate([values, noise, undisturbed, np.zeros(problem.starts.size)])
    theta[problem.constants.T] = [each.guess for each in setting.structure.per_record]
    return Point(theta, (0,) * len(problem.spans))


def first_point(setting: Setting, values: Floats, memory: float) -> Point:
    problem = setting.problem
    point = with_memory(problem, _bare_point(setting, problem, values), memory)
    return restarted(setting, problem, point, fresh=True)


def restarted(setting: Setting, problem: Problem, point: Point, *, fresh: bool = False) -> Point:
    """Try each span from every mode that it may begin in. With ``fresh`` it has no start yet."""
    required = setting.known[[rows.start for rows in problem.rows]]
    if (first_mode := setting.structure.first_mode) is not None:
        required[[span.begins_record for span in problem.spans]] = first_mode
    allowed = (required == UNKNOWN_MODE) | (required == setting.expansion.groups[:, None])
    return from_best_modes(problem, point, setting.sizes(point), allowed, fresh=fresh)
