"""Multiple shooting: fit a template to pieces of the records, each from a first state of its own.

A small error in a threshold shifts every later switch, so the free run of a whole record has a
narrow optimum. That of short pieces is wide, and leads to it as the pieces are joined.
Unlike in Bock and Plitt ("A multiple shooting algorithm for direct solution of optimal control
problems", 1984), no constraint ties the pieces' ends together: the cuts are removed instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.delay import blind_rows
from switchid.core.record import Record
from switchid.dynamics.inference.innovation import OUTLIER_THRESHOLD
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.joint.beginnings import from_best_modes
from switchid.fitting.joint.descent import DescentResult, descend
from switchid.fitting.joint.problem import Point, Problem, problem_in_pieces
from switchid.fitting.joint.retiming import retimed
from switchid.fitting.workers import stop_if_called_off
from switchid.methods.automaton.joint.template import Template

# A fit is close if its errors' variance is within this factor of what noise alone may give.
_CLOSE = 1.1
# A piece is begun afresh if its squared errors are so many times the usual ones.
_POOR_PIECE = 2.0
# The most that one reading counts for in a mean of squared errors.
_LARGEST_SQUARE = 25.0


@dataclass(frozen=True, eq=False)
class MultipleShooting:
    """A template, with the noise and the first states that suit it. The point's values are 0."""

    data: ScaledData
    problem: Problem
    found: DescentResult

    @property
    def template(self) -> Template:
        assert isinstance(self.problem.family, Template)
        return self.problem.family

    @property
    def point(self) -> Point:
        return self.found.point

    @property
    def noise(self) -> Floats:
        return np.exp(self.point.theta[self.problem.noise])

    @property
    def cuts(self) -> list[int]:
        own = zip(self.problem.spans, self.problem.rows, strict=True)
        return [rows.start for span, rows in own if not span.begins_record]

    @cached_property
    def penalty(self) -> float:
        """What the BIC asks of each unknown, in nats."""
        return float(np.log(np.isfinite(self.problem.y).sum()) / 2)

    @property
    def criterion(self) -> float:
        """Half the BIC. Each condition counts as one more unknown."""
        template = self.template
        conditions = sum(len(each.conditions.values) for each in template.switches)
        count = len(template.unknowns) + conditions + self.problem.starts.size / 2
        return self.found.cost + self.penalty * count

    @cached_property
    def squares(self) -> Floats:
        """Each row's squared error, over the variance of the noise as the errors' steps show it."""
        errors = np.where(np.isfinite(self.problem.y), self.found.at.errors, np.nan)
        squares = np.zeros_like(errors)
        for column, own in zip(squares.T, errors.T, strict=True):
            seen = np.isfinite(own)
            steps = np.diff(own[seen]) ** 2 / 2 if seen.sum() > 1 else np.zeros(1)
            noise = np.minimum(steps, _LARGEST_SQUARE * np.quantile(steps, 0.7)).mean()
            column[seen] = np.minimum(own[seen] ** 2 / (noise + 1e-10), _LARGEST_SQUARE)
            column[~seen] = 1
        squares[np.isnan(errors) & np.isfinite(self.problem.y)] = _LARGEST_SQUARE
        return np.asarray(squares.mean(axis=1))

    @property
    def excess(self) -> float:
        """The mean of ``squares``: about 1 if only noise is left."""
        return float(self.squares.mean()) if np.isfinite(self.found.cost) else np.inf

    @property
    def _by_chance(self) -> float:
        """The most ``excess`` that a right model may have. Each unknown takes up some noise."""
        readings = np.isfinite(self.problem.y).sum()
        return float(1 + 2.5 / np.sqrt(readings) - len(self.point.theta) / readings)

    @property
    def is_exact(self) -> bool:
        return self.excess < self._by_chance

    @property
    def is_close(self) -> bool:
        return self.excess < _CLOSE * self._by_chance

    @property
    def sizes(self) -> Floats:
        problem = self.problem
        spreads = np.tile(self.template.spread, len(problem.spans))
        return np.append(np.ones(problem.starts[0, 0]), spreads)

    def with_template(self, template: Template, modes: Ints | None = None) -> "MultipleShooting":
        """Evaluated, but not fitted. ``modes`` has the pieces' first, if they are numbered anew."""
        theta = np.append(0 * template.unknowns, self.point.theta[self.problem.noise[0] :])
        point = Point(theta, self.point.modes if modes is None else tuple(modes.tolist()))
        return _at(self.data, replace(self.problem, family=template), point)

    def head(self, rows: int) -> "MultipleShooting":
        return _at(self.data, self.problem.head(rows), self.point)

    def fitted(self, steps: int = 12, tolerance: float = 1.0) -> "MultipleShooting":
        stop_if_called_off()
        limits: dict[str, Any] = {
            "steps": steps,
            "tolerance": tolerance,
            "outlier": OUTLIER_THRESHOLD,
        }
        return self._settled(descend(self.problem, self.point, self.sizes, **limits))

    def retimed(self) -> "MultipleShooting":
        point = retimed(self.problem, self.point, np.random.default_rng(0))
        at = self.problem.evaluate(point, outlier=OUTLIER_THRESHOLD)
        return self._settled(self.found._replace(point=point, at=at))

    def _settled(self, found: DescentResult) -> "MultipleShooting":
        """The template takes up the point's values."""
        values = self.problem.values
        problem = replace(self.problem, family=self.template.moved(found.point.theta[values]))
        return MultipleShooting(
            self.data, problem, found._replace(point=found.point.replacing(values, 0.0))
        )

    def recut(self, cuts: Sequence[int]) -> "MultipleShooting":
        """Cut before these rows alone. Each piece begins where the run now is."""
        states, modes = self.found.at.states.copy(), self.found.at.modes.copy()
        firsts = [rows.start for rows in self.problem.rows]
        states[firsts], modes[firsts] = self.problem.first_states(self.point), self.point.modes
        return in_pieces(self.template, self.data, cuts, states, modes, self.noise)

    def restarted(self) -> "MultipleShooting":
        """A piece that fits poorly joins the one before, or else is tried from every mode."""
        shooting, poor = self, [self.problem.rows[i].start for i in self._poor_pieces()]
        if (kept := [each for each in self.cuts if each not in poor]) != self.cuts:
            trial = self.recut(kept)
            shooting = trial.fitted() if trial.found.cost < self.found.cost else self
        return shooting.from_best_modes(shooting._poor_pieces())

    def _poor_pieces(self) -> Ints:
        means = np.array([self.squares[rows].mean() for rows in self.problem.rows])
        return np.flatnonzero(means > _POOR_PIECE * max(np.median(means), 1))

    def from_best_modes(self, poor: Ints) -> "MultipleShooting":
        """Try these pieces from every mode."""
        problem, point = self.problem, self.point
        if not len(poor):
            return self
        spans, y = [problem.spans[i] for i in poor], [problem.y[problem.rows[i]] for i in poor]
        few = replace(problem, spans=tuple(spans), y=np.concatenate(y))
        kept = np.append(np.arange(problem.starts[0, 0]), problem.starts[poor])
        modes, allowed = np.array(point.modes), np.ones((self.template.n_modes, len(poor)), bool)
        start = Point(point.theta[kept], tuple(modes[poor].tolist()))
        best = from_best_modes(few, start, self.sizes[kept], allowed, fresh=False)
        modes[poor] = best.modes
        theta = point.replacing(kept, best.theta).theta
        trial = _at(self.data, problem, Point(theta, tuple(modes.tolist())))
        return trial.fitted() if trial.found.cost < self.found.cost - 1 else self


def in_pieces(
    template: Template,
    data: ScaledData,
    cuts: Sequence[int],
    states: Floats,
    modes: Ints,
    noise: Floats,
) -> MultipleShooting:
    """The spans are cut before these rows too. ``states`` and ``modes`` have every row's."""
    begins, n = {span.start for span in data.spans}, template.order
    firsts, times = sorted({*cuts, *begins}), np.cumsum(data.dt) - data.dt
    pieces = [
        (Record(times[a:b] - times[a], data.plain_drive[a:b], data.y[a:b]), a in begins)
        for a, b in pairwise([*firsts, len(times)])
    ]
    problem = problem_in_pieces(template, n, pieces)
    # A delay that is fitted may grow a little.
    delay = template.delay.values[0, n:-1] + 2 * (template.delay.slots[0, n:-1] != 0)
    blind = np.concatenate([blind_rows(record.t, delay) for record, _ in pieces])
    problem = replace(problem, y=np.where(blind[:, None], np.nan, problem.y))
    parts = 0 * template.unknowns, np.log(noise), np.full(n, -np.inf), states[firsts].ravel()
    return _at(data, problem, Point(np.concatenate(parts), tuple(modes[firsts].tolist())))


def _at(data: ScaledData, problem: Problem, point: Point) -> MultipleShooting:
    return MultipleShooting(
        data, problem, DescentResult(point, problem.evaluate(point, outlier=OUTLIER_THRESHOLD))
    )
