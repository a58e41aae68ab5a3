"""Multiple shooting: fit a template to pieces of the records, each from a first state of its own.

A small error in a threshold shifts every later switch, so the free run of a whole record has a
narrow optimum. That of short pieces is wide, and leads to it as the pieces are joined.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.delay import blind_rows
from switchid.core.record import Record
from switchid.dynamics.inference.innovation import OUTLIER_THRESHOLD
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.joint.beginnings import from_best_modes
from switchid.fitting.joint.descent import Found, descend
from switchid.fitting.joint.problem import Point, Problem, problem_of
from switchid.fitting.workers import stop_if_called_off
from switchid.methods.refined.automaton.joint.template import Template

# A fit is close if its errors' variance is within this factor of what noise alone may give.
_CLOSE = 1.1
# A piece is begun afresh if its squared errors are so many times the usual ones.
_POOR_PIECE = 2.0
# The most that one reading counts for in a mean of squared errors.
_LARGEST_SQUARE = 25.0


@dataclass(frozen=True, eq=False)
class Shot:
    """A template, with the noise and the pieces' first states that suit it. Its values are zero."""

    template: Template
    data: ScaledData
    problem: Problem
    found: Found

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
    def charge(self) -> float:
        """What the BIC asks of each unknown, in nats."""
        return float(np.log(np.isfinite(self.problem.y).sum()) / 2)

    @property
    def criterion(self) -> float:
        """Half the BIC. Each condition counts as one more unknown."""
        template = self.template
        conditions = sum(len(each.conditions.values) for each in template.switches)
        count = len(template.unknowns) + conditions + self.problem.starts.size / 2
        return self.found.cost + self.charge * count

    @cached_property
    def squares(self) -> Floats:
        """Each row's squared error, over the variance of the noise as the errors' steps show it."""
        errors = np.where(np.isfinite(self.problem.y), self.found.at.errors, np.nan)
        squares = np.zeros_like(errors)
        for column, own in zip(squares.T, errors.T, strict=True):
            seen = np.isfinite(own)
            steps = np.diff(own[seen]) ** 2 / 2
            noise = (
                np.minimum(steps, _LARGEST_SQUARE * np.quantile(steps, 0.7)).mean()
                if len(steps)
                else 0
            )
            column[seen] = np.minimum(own[seen] ** 2 / (noise + 1e-10), _LARGEST_SQUARE)
            column[~seen] = 1
        squares[np.isnan(errors) & np.isfinite(self.problem.y)] = _LARGEST_SQUARE
        return np.asarray(squares.mean(axis=1))

    @property
    def excess(self) -> float:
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

    def with_template(self, template: Template) -> "Shot":
        """Evaluated, but not fitted."""
        problem, rest = (
            replace(self.problem, family=template),
            self.point.theta[self.problem.noise[0] :],
        )
        return _at(
            template,
            self.data,
            problem,
            Point(np.append(0 * template.unknowns, rest), self.point.modes),
        )

    def evaluated(self) -> "Shot":
        at = self.problem.evaluate(self.point, outlier=OUTLIER_THRESHOLD)
        return replace(self, found=self.found._replace(at=at))

    def head(self, rows: int) -> "Shot":
        return _at(self.template, self.data, self.problem.head(rows), self.point)

    def fitted(
        self, steps: int = 12, tolerance: float = 1.0, outlier: float = OUTLIER_THRESHOLD
    ) -> "Shot":
        stop_if_called_off()
        problem = self.problem
        found = descend(
            problem, self.point, self.sizes, steps=steps, tolerance=tolerance, outlier=outlier
        )
        return self.at_point(found)

    def at_point(self, found: Found) -> "Shot":
        values = self.problem.values
        template = self.template.moved(found.point.theta[values])
        problem = replace(self.problem, family=template)
        return Shot(
            template, self.data, problem, found._replace(point=found.point.replacing(values, 0.0))
        )

    def recut(self, cuts: Sequence[int]) -> "Shot":
        """Cut before these rows alone. Each piece begins where the run now is."""
        states, modes = self.found.at.states.copy(), self.found.at.modes.copy()
        firsts = [rows.start for rows in self.problem.rows]
        states[firsts], modes[firsts] = self.problem.first_states(self.point), self.point.modes
        return in_pieces(self.template, self.data, cuts, states, modes, self.noise)

    def restarted(self) -> "Shot":
        """A piece that fits poorly joins the one before, or else is tried from every mode."""
        shot, poor = self, [self.problem.rows[i].start for i in self._poor_pieces()]
        if (kept := [each for each in self.cuts if each not in poor]) != self.cuts:
            trial = self.recut(kept)
            shot = trial.fitted() if trial.found.cost < self.found.cost else self
        return shot._from_best_modes()

    def _poor_pieces(self) -> Ints:
        means = np.array([self.squares[rows].mean() for rows in self.problem.rows])
        return np.flatnonzero(means > _POOR_PIECE * max(np.median(means), 1))

    def _from_best_modes(self) -> "Shot":
        problem, point, poor = self.problem, self.point, self._poor_pieces()
        if not len(poor):
            return self
        spans, y = [problem.spans[i] for i in poor], [problem.y[problem.rows[i]] for i in poor]
        few = replace(problem, spans=tuple(spans), y=np.concatenate(y))
        kept = np.append(np.arange(problem.starts[0, 0]), problem.starts[poor])
        modes, allowed = np.array(point.modes), np.ones((self.template.n_modes, len(poor)), bool)
        start = Point(point.theta[kept], tuple(modes[poor].tolist()))
        best = from_best_modes(few, start, self.sizes[kept], allowed, fresh=False)
        modes[poor] = best.modes
        trial = _at(
            self.template,
            self.data,
            problem,
            Point(point.replacing(kept, best.theta).theta, tuple(modes.tolist())),
        )
        return trial.fitted() if trial.found.cost < self.found.cost - 1 else self


def _at(template: Template, data: ScaledData, problem: Problem, point: Point) -> Shot:
    return Shot(
        template, data, problem, Found(point, problem.evaluate(point, outlier=OUTLIER_THRESHOLD))
    )


def in_pieces(
    template: Template,
    data: ScaledData,
    cuts: Sequence[int],
    states: Floats,
    modes: Ints,
    noise: Floats,
) -> Shot:
    """The spans are cut before these rows too. ``states`` and ``modes`` have every row's."""
    edges = np.unique([*cuts, *(span.start for span in data.spans), len(data.y)])
    times = np.cumsum(data.dt) - data.dt
    pieces = [
        Record(times[a:b] - times[a], data.plain_drive[a:b], data.y[a:b])
        for a, b in pairwise(edges)
    ]
    problem, n = problem_of(template, template.order, pieces), template.order
    begins = {span.start for span in data.spans}
    firsts = [rows.start for rows in problem.rows]
    spans = [
        s._replace(begins_record=k in begins) for s, k in zip(problem.spans, firsts, strict=True)
    ]
    delay = template.delay.values[0, n:-1] + 2 * (template.delay.slots[0, n:-1] != 0)
    blind = np.concatenate([blind_rows(span.record.t, delay) for span in spans])
    problem = replace(problem, spans=tuple(spans), y=np.where(blind[:, None], np.nan, problem.y))
    theta = np.concatenate(
        [0 * template.unknowns, np.log(noise), np.full(n, -np.inf), states[firsts].ravel()]
    )
    return _at(template, data, problem, Point(theta, tuple(modes[firsts].tolist())))
