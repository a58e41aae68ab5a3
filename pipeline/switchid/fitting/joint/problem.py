"""The likelihood of some records under a family of automata, and its derivatives.

A point θ lists the family's unknowns, the logarithms of each output's noise and of each state's
process noise, and then each span's first state. Time is in units of the usual step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from switchid.core.arrays import Floats, Ints, Variants
from switchid.core.between_samples import hold_of
from switchid.core.equations import Equations, varied, with_derivatives
from switchid.core.errors import InputError
from switchid.core.gaps import consecutive, spans_of
from switchid.core.record import Record
from switchid.dynamics.discretise import discretised
from switchid.dynamics.running.automaton import Automaton, tabulated
from switchid.dynamics.running.solver_state import solver_from
from switchid.dynamics.running.stepping import DELAY, drive_of
from switchid.dynamics.step_grid import StepGrid, step_grid
from switchid.fitting.joint.filter import FilterOutput, effort_of, filter_span
from switchid.fitting.joint.knowledge import Knowledge
from switchid.fitting.joint.sensitivities import Duals, first_filter_state
from switchid.fitting.joint.span import NO_KICKS, Span
from switchid.fitting.span_sums import add_by_place, eliminated, places_in

# A step with more events than this is differentiated only in part.
_LOG_ROWS = 4096
# The trial steps that a run may take for each sample. Locating one switch takes about so many.
USUAL_EFFORT = 120.0
# And so many more in all, for a ball that comes to rest.
_SPARE_EFFORT = 80_000
# A search's nonlinear steps may err by up to this share of the noise, and this share of a state.
# That is the estimate for a cruder step than the one that is kept, whose error is far smaller.
_OF_THE_NOISE, _LOOSEST = 1e-2, 1e-4


class Family(Protocol):
    """Automata of one shape. A written structure is one such family."""

    @property
    def bounds(self) -> Floats:
        """(2, unknowns)"""

    @property
    def given_states(self) -> list[int]:
        """The places of those whose first values it gives."""

    def equations(self, values: Variants) -> Equations: ...

    def first_states(self, values: Variants, u: Floats, x: Variants) -> dict[int, Variants]:
        """Return the given first states by their place, from the first inputs and the others."""


class Point(NamedTuple):
    """A process noise of minus infinity is none. ``modes`` has each span's first."""

    theta: Floats
    modes: tuple[int, ...]

    def replacing(self, places: Ints, values: Floats | float) -> "Point":
        theta = self.theta.copy()
        theta[places] = values
        return Point(theta, self.modes)


class Evaluation(NamedTuple):
    """The spans end to end. The derivatives are by the free entries of θ, and summed by block.

    ``cost`` is the sum of the spans' ``costs`` and of the priors' ``penalty``.
    """

    cost: float
    costs: Floats
    states: Floats
    modes: Ints
    errors: Floats
    variances: Floats
    gradients: Floats
    informations: Floats
    effort: float
    penalty: float = 0.0

    @property
    def fitted_share(self) -> float:
        return float(len(self.costs) * self.states.shape[1] / self.errors.size)


@dataclass(frozen=True, eq=False)
class Problem:
    """A family of automata, and the records to fit it to.

    ``y`` has the spans' outputs end to end. With ``given_modes`` only the caller switches. With
    ``anytime`` the caller's switches are not bound to the samples. A nonlinear family has some
    ``usual`` rows of [x, u]. Its steps keep a run's own tolerance only if the problem
    ``is_strict``.
    """

    family: Family
    order: int
    spans: tuple[Span, ...]
    y: Floats
    step: float
    grid: StepGrid
    given_modes: bool = False
    most_effort: float = USUAL_EFFORT
    anytime: bool = False
    knowledge: Knowledge = field(default_factory=Knowledge)
    usual: Floats | None = None
    is_strict: bool = False

    @cached_property
    def values(self) -> Ints:
        """The places in θ of the unknowns. The next three are those of its other parts."""
        return np.arange(self.family.bounds.shape[1])

    @cached_property
    def noise(self) -> Ints:
        return np.arange(self.y.shape[1]) + len(self.values)

    @cached_property
    def disturbance(self) -> Ints:
        return np.arange(self.order) + int(self.noise[-1]) + 1

    @cached_property
    def starts(self) -> Ints:
        """(spans, order). The spans of one record share the places of its constants."""
        count, shared = len(self.spans) * self.order, list(self.knowledge.per_record)
        places = np.arange(count).reshape(-1, self.order) + int(self.disturbance[-1]) + 1
        firsts = np.maximum.accumulate([k * s.begins_record for k, s in enumerate(self.spans)])
        places[:, shared] = places[firsts][:, shared]
        return places

    @cached_property
    def unknown_starts(self) -> Ints:
        """The places in θ of the first states that are not given."""
        given, clock = self.family.given_states, self.knowledge.time_state
        later = [] if clock is None else [clock]
        own = zip(self.spans, self.starts, strict=True)
        return np.unique(
            np.concatenate([np.delete(at, given if s.begins_record else later) for s, at in own])
        )

    @cached_property
    def constants(self) -> Ints:
        """(per_record, records): the places in θ of each record's own parameters."""
        begins = [span.begins_record for span in self.spans]
        return self.starts[begins][:, list(self.knowledge.per_record)].T

    @cached_property
    def own_starts(self) -> Ints:
        """(spans, states): the places of the first states that belong to one span alone."""
        return np.delete(self.starts, list(self.knowledge.per_record), axis=1)

    @cached_property
    def parameters(self) -> Ints:
        """The places in θ of all that a user calls a parameter."""
        return np.append(self.values, self.constants)

    def bounds(self, point: Point) -> Floats:
        """(2, θ). A first state keeps within the limits that the point gives it."""
        bounds = np.array([[-np.inf], [np.inf]]).repeat(len(point.theta), axis=1)
        bounds[:, self.values] = self.family.bounds
        if self.usual is not None:
            terms = self.family.equations(point.theta[None, self.values]).terms
            assert terms is not None
            bounds[:, self.starts] = terms.limits[0, :, None]
        bounds[:, self.constants] = self.knowledge.bounds[..., None]
        return bounds

    @cached_property
    def rows(self) -> tuple[slice, ...]:
        return consecutive([len(span.steps) for span in self.spans])

    def free(self, point: Point) -> Ints:
        """The entries of θ that a fit finds."""
        disturbed = self.disturbance[np.isfinite(point.theta[self.disturbance])]
        return np.concatenate([self.values, self.noise, disturbed, self.unknown_starts])

    def head(self, rows: int) -> "Problem":
        """The first rows of each span."""
        spans = tuple(
            s._replace(
                record=s.record[:rows],
                drive=s.drive.head(rows),
                steps=s.steps[:rows],
                imposed=s.imposed[:rows],
            )
            for s in self.spans
        )
        return replace(
            self, spans=spans, y=np.concatenate([self.y[own][:rows] for own in self.rows])
        )

    def imposing(self, modes: Ints, *, given_modes: bool) -> "Problem":
        spans = tuple(
            s._replace(imposed=modes[own], switches=None, kicks=NO_KICKS)
            for s, own in zip(self.spans, self.rows, strict=True)
        )
        return replace(self, spans=spans, given_modes=given_modes)

    def unswitched(self) -> "Problem":
        """Hold each span in its first group of modes, until others are imposed."""
        return self.imposing(np.full(len(self.y), -1), given_modes=True)

    def first_states(self, point: Point) -> Floats:
        """(spans, order), with those that the family gives."""
        x0 = point.theta[self.starts]
        for span, own in zip(self.spans, x0, strict=True):
            for place, value in self.given(span, point.theta[None, self.values], own[None]).items():
                own[place] = value[0]
        return x0

    def evaluate(
        self,
        point: Point,
        free: Ints | None = None,
        *,
        outlier: float = np.inf,
        blocks: Ints | None = None,
        effort: float = np.inf,
        marginal: bool = False,
    ) -> Evaluation:
        """Errors past ``outlier`` standard deviations count for less. ``blocks`` is by row.

        With ``marginal``, the unknown first states that are not ``free`` are eliminated.
        """
        free, n, (N, p) = np.zeros(0, int) if free is None else free, self.order, self.y.shape
        blocks = np.zeros(N, np.int64) if blocks is None else blocks
        # Every span shares the first derivatives, and has the last few for its own first state.
        shared = free[free < self.starts[0, 0]]
        moved = np.append(shared, self.starts[0]) if marginal or len(shared) < len(free) else shared
        thetas = np.tile(point.theta.astype(complex if len(moved) else float), (1 + len(moved), 1))
        thetas[:, moved] = varied(point.theta[moved]) if len(moved) else 0.0
        count, width = int(blocks[-1]) + 1, len(moved)
        found = Evaluation(
            cost=np.inf,
            costs=np.full(len(self.spans), np.inf),
            states=np.zeros((N, n)),
            modes=np.zeros(N, np.int64),
            errors=np.full((N, p), np.nan),
            variances=np.full((N, p), np.nan),
            gradients=np.zeros((count, len(free))),
            informations=np.zeros((count, len(free), len(free))),
            effort=0.0,
        )
        if (tabled := self._tables(thetas)) is None:
            return found
        tables, duals = tabled
        nudges = thetas[:, self.starts[0]] - point.theta[self.starts[0]]
        spent, hold = 0.0, hold_of(tables.straight)
        log = solver_from(
            tables, point.theta[:0], 0, segment_log=_LOG_ROWS * bool(duals.disturbed or width)
        )
        first_states = point.theta[self.starts][:, None] + nudges
        is_given = self.family.given_states or self.knowledge.time_state is not None
        for span, x0 in zip(self.spans, first_states, strict=True) if is_given else ():
            for place, value in self.given(span, thetas[:, self.values], x0).items():
                x0[:, place] = value
        first_states = with_derivatives(first_states.swapaxes(0, 1))
        sums = (
            np.zeros((len(self.spans), count, width)),
            np.zeros((len(self.spans), count, width, width)),
        )
        for number, (span, rows) in enumerate(zip(self.spans, self.rows, strict=True)):
            x0, mode = first_states[number], point.modes[number]
            span.drive.lags[DELAY] = duals.delay[:, 0]
            drive, samples, at_samples = span.filter_rows(self.y[rows], blocks[rows], hold)
            by_row: tuple[np.ndarray, ...] = (
                found.states[rows],
                found.modes[rows],
                found.errors[rows],
                found.variances[rows],
            )
            states, modes, errors, variances = (
                by_row
                if span.switches is None
                else (each.take(np.zeros(len(samples.y), int), 0) for each in by_row)
            )
            totals = FilterOutput(
                states, modes, errors, variances, sums[0][number], sums[1][number]
            )
            solver = solver_from(tables, x0[:, 0], mode)._replace(segment_log=log.segment_log)
            most = int(min(effort, self.most_effort) * len(span.steps)) + _SPARE_EFFORT
            belief = first_filter_state(duals, x0, mode)
            arguments = tables, duals, drive, samples, solver, belief, totals, float(outlier), most
            found.costs[number] = filter_span(*arguments)
            if span.switches is not None:
                for kept, filled in zip(by_row, totals, strict=False):
                    kept[:] = filled[at_samples]
            spent = max(spent, effort_of(solver) / len(span.steps))
        if width:
            own = np.hstack([np.tile(shared, (len(self.spans), 1)), self.starts])[:, :width]
            if marginal and np.isfinite(sums[1]).all():
                sums = eliminated(*sums, np.isin(own, np.setdiff1d(self.unknown_starts, free)))
            add_by_place(found.gradients, found.informations, *sums, places_in(free, own))
        penalty = self._add_priors(point, free, found)
        usable = np.isfinite(found.gradients).all() and np.isfinite(found.informations).all()
        cost = float(found.costs.sum()) + penalty if usable else np.inf
        return found._replace(cost=cost, effort=spent, penalty=penalty)

    def _add_priors(self, point: Point, free: Ints, found: Evaluation) -> float:
        """Return their cost. Each block of rows gets an equal share of its derivatives."""
        if not self.knowledge.priors.size:
            return 0.0
        repeats = [1] * len(self.values) + [self.constants.shape[1]] * len(self.constants)
        mean, std = self.knowledge.priors.repeat(repeats, axis=1)
        scores, used = (point.theta[self.parameters] - mean) / std, np.isin(self.parameters, free)
        at, blocks = np.searchsorted(free, self.parameters[used]), len(found.gradients)
        found.gradients[:, at] += (scores / std)[used] / blocks
        found.informations[:, at, at] += std[used] ** -2 / blocks
        return float(scores @ scores / 2)

    def given(self, span: Span, values: Variants, x: Variants) -> dict[int, Variants]:
        """Return a span's given first states by their place. They may follow others in ``x``."""
        if span.begins_record:
            return self.family.first_states(values, span.record.u[0], x)
        clock, now = self.knowledge.time_state, span.elapsed * self.knowledge.time_rate
        return {} if clock is None else {clock: np.full(1, now)}

    def admits(self, values: Floats) -> bool:
        return self._equations(values[None]) is not None

    def _equations(self, values: Variants) -> Equations | None:
        """Return None where the unknowns make no automaton, as when a table's knots cross."""
        try:
            equations = self.family.equations(values)
        except InputError:
            return None
        arrays = [*equations[:2], equations.delay]
        arrays += [a for each in equations.transitions for a in each[2:4] if a is not None]
        arrays += [equations.terms.constants] if equations.terms else []
        sound = all(np.isfinite(each).all() for each in arrays)
        return equations if sound and (equations.delay[0].real >= 0).all() else None

    def _tables(self, thetas: Variants) -> tuple[Automaton, Duals] | None:
        if (equations := self._equations(thetas[:, self.values])) is None:
            return None
        longest = float(self.grid.nodes.max())
        tables, rows, recording = tabulated(
            equations, self.step, longest, given_modes=self.given_modes
        )
        if recording and not self.is_strict:
            # Powers of ten, so that the steps do not change with each change of the noise.
            share = _OF_THE_NOISE * np.min(np.exp(thetas[0, self.noise].real) / self._largest)
            loose = float(np.clip(10 ** np.floor(np.log10(share)), tables.tape.tolerance, _LOOSEST))
            tables = tables._replace(tape=tables.tape._replace(tolerance=loose, floor=loose / 10))
        count, phases = rows.dynamics.shape[:2]
        # Noise cannot lift a body off the floor that it rests on.
        levels = np.exp(thetas[:, None, None, self.disturbance])
        roots = rows.jumps[:, :phases, :, : self.order] * levels
        blocks = with_derivatives(np.concatenate([rows.dynamics, roots @ roots.mT], axis=3))
        disturbed = bool(levels[0].any()) or any(span.kicks.any() for span in self.spans)
        nodes = self.grid.nodes if (disturbed or count > 1) and not recording else np.zeros(0)
        return tables, Duals(
            blocks,
            discretised(blocks, nodes).reshape(len(nodes), blocks.size),
            self.grid,
            with_derivatives(rows.outputs),
            with_derivatives(rows.conditions),
            with_derivatives(rows.jumps),
            with_derivatives(equations.delay / self.step),
            with_derivatives(np.exp(2 * thetas[:, self.noise])),
            disturbed,
            recording.tape(derivatives=True) if recording else tables.tape,
        )

    @cached_property
    def spread(self) -> Floats:
        return np.asarray(np.nanstd(self.y, axis=0))

    @cached_property
    def _largest(self) -> Floats:
        return np.asarray(np.fmax.reduce(np.abs(self.y), initial=np.finfo(float).tiny))


def problem_of(family: Family, order: int, records: Sequence[Record]) -> Problem:
    """Nobody knows the inputs during a gap, so each span has a first state of its own."""
    pieces = [(r[rows], rows.start == 0) for r in records for rows in spans_of(r.t)]
    problem = problem_in_pieces(family, order, pieces)
    elapsed = [float(r.t[rows.start] - r.t[0]) for r in records for rows in spans_of(r.t)]
    spans = (s._replace(elapsed=own) for s, own in zip(problem.spans, elapsed, strict=True))
    return replace(problem, spans=tuple(spans))


def problem_in_pieces(family: Family, order: int, pieces: Sequence[tuple[Record, bool]]) -> Problem:
    """Pose a problem with a span for each piece. Each says whether it begins a record."""
    lengths = [np.diff(record.t) for record, _ in pieces]
    step = float(np.quantile(np.concatenate(lengths), 0.75, method="higher"))
    grid, steps = step_grid(np.concatenate(lengths) / step)
    spans = []
    for (record, begins), own, rows in zip(
        pieces, lengths, consecutive(list(map(len, lengths))), strict=True
    ):
        drive = drive_of(np.append(own / step, 0.0), record.u)
        spans.append(
            Span(record, begins, drive, np.append(steps[rows], 0), np.full(len(record), -1))
        )
    return Problem(
        family, order, tuple(spans), np.concatenate([r.y for r, _ in pieces]), step, grid
    )
