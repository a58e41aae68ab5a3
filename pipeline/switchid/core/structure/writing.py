"""Any automaton's equations as a written structure, with a named parameter for each entry.

Zeros are left out, and a factor of exactly 1 needs no name. Entries in the same place of several
modes or switches share a parameter if they are equal.
"""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, groupby, zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from switchid.core.arrays import Variants
from switchid.core.between_samples import plain_hold
from switchid.core.equations import Equations, Transition, with_derivatives
from switchid.core.expressions.syntax import CONNECTIVES, NAME
from switchid.core.guard_wording import condition, without_unit
from switchid.core.parameter import Parameter, estimated
from switchid.core.record import Channel
from switchid.core.start import follows_states, renamed

if TYPE_CHECKING:
    from switchid.core.model import Model

_LONGEST_NAME = 80
_SIDES = ("low", "high")


class VariedParameter(NamedTuple):
    """A parameter, with a value for each variant of the equations."""

    values: Variants
    unit: str

    def parameter(self, name: str, quantile: float) -> Parameter:
        """Sum it up, taking each variant after the first as one independent standard deviation."""
        value, *deviations = with_derivatives(self.values).tolist()
        return estimated(name, value, self.unit, math.hypot(*deviations), quantile)


class Writing(NamedTuple):
    document: dict[str, Any]
    entries: dict[str, VariedParameter]


def writing_of(model: "Model", equations: Equations) -> Writing:
    """Write a model as a structure. It gives the names, and ``equations`` any variants."""
    writer = _Writer(model, equations)
    return Writing(writer.document(), writer.entries)


def threshold_parameters(model: "Model", errors: Mapping[int, float]) -> tuple[Parameter, ...]:
    """The levels that some guards' sentences state, given their errors by the guards' places."""
    taken, found = set[str](), []
    for place, error in errors.items():
        signal, rising, level, _ = condition(model, model.guards[place])
        name = _fresh(f"{next(iter(signal.parts)).removeprefix('the ')} {_SIDES[rising]}", taken)
        found.append(
            replace(estimated(name, level, signal.unit, error), note=model.guards[place].sentence)
        )
    return tuple(found)


def _fresh(text: str, taken: set[str]) -> str:
    """A name that can stand in an expression. It is added to those ``taken``."""
    stem = "_".join(re.findall(r"\w+", text))[:_LONGEST_NAME]
    stem = stem if NAME.fullmatch(stem) and stem not in CONNECTIVES else f"x_{stem}"
    numbered = (f"{stem}_{k}" for k in count(2))
    taken.add(name := next(each for each in chain([stem], numbered) if each not in taken))
    return name


def _written_as(transition: Transition) -> Hashable:
    """Neighbours that agree in this are the alternatives of one switch."""
    return id(transition) if transition.switch is None else (transition.source, transition.switch)


class _Writer:
    def __init__(self, model: "Model", equations: Equations) -> None:
        self.model, self.equations = model, equations
        self.entries: dict[str, VariedParameter] = {}
        # Under a mode, a key that is both an output and a state would mean the state.
        differs = np.any(equations.outputs[0] != equations.outputs[0, 0], axis=(0, 2))
        self._taken = {each.name for each, own in zip(model.outputs, differs, strict=True) if own}
        self._shared: dict[tuple[Hashable, float], str] = {}
        inputs = [_fresh(without_unit(each), self._taken) for each in model.inputs]
        states = model.states or [Channel(f"x{i + 1}") for i in range(model.order)]
        self.signals = [
            _fresh(each.name.removeprefix("the "), self._taken) for each in states
        ] + inputs
        self.terms = [
            f"({renamed(term, self.signals[: model.order], inputs)})"
            for term in (model.nonlinear.terms if model.nonlinear else ())
        ]
        self.units = [each.unit for each in (*states, *model.inputs)]
        self.modes = [f"mode_{mode}" for mode in range(model.n_modes)]
        if len(set(model.mode_names) - {""}) == model.n_modes:
            self.modes = list(model.mode_names)

    def document(self) -> dict[str, Any]:
        model, (dynamics, outputs, transitions, delay, *_) = self.model, self.equations
        n, kept = model.order, [i for i in self._acting_states() if i not in model.per_record]
        flows = {self.signals[i]: self._by_mode(dynamics[:, :, i], self.signals[i]) for i in kept}
        seen = {
            each.name: self._by_mode(outputs[:, :, o], f"{without_unit(each)} output")
            for o, each in enumerate(model.outputs)
        }
        modes = {
            name: {key: own[k] for key, own in (seen | flows).items() if len(set(own)) > 1}
            for k, name in enumerate(self.modes)
        }
        rest = {
            "flow": {key: own[0] for key, own in flows.items() if len(set(own)) == 1},
            "modes": modes if len(modes) > 1 else None,
            "switches": [
                self._switch([*parts], kept) for _, parts in groupby(transitions, _written_as)
            ],
            "limits": self._limits(),
            "start": self._start(kept),
            "delay": {
                name: self._named(("delay", name), f"{name} delay", delay[:, j])
                for j, name in enumerate(self.signals[n:])
                if model.delay[j]
            },
            "hold": plain_hold(model.hold) if model.hold != "zero" else None,
            "switching": model.switching if model.switching != "samples" else None,
        }
        parameters = {
            name: {"guess": float(f"{values[0].real:.8g}")} | ({"unit": unit} if unit else {})
            for name, (values, unit) in self.entries.items()
        }
        for i in model.per_record:
            own = {"guess": float(model.state_mean[i]), "per_record": True}
            parameters[self.signals[i]] = own | ({"unit": self.units[i]} if self.units[i] else {})
        first = {
            "version": 3
            if model.nonlinear or model.per_record or follows_states(model)
            else 2
            if model.start_formulas or any(any(t.inclusive) for t in transitions)
            else 1,
            "states": self._channels(kept),
            "inputs": self._channels(range(n, len(self.signals))),
            "outputs": {key: own[0] for key, own in seen.items()},
            "parameters": parameters,
        }
        return {key: value for key, value in (first | rest).items() if value}

    def _acting_states(self) -> list[int]:
        """Less those that only make up the order."""
        dynamics, outputs, transitions, *_ = self.equations
        if self.model.nonlinear:
            return list(range(self.model.order))
        used = np.any(dynamics[0] != 0, axis=(0, 1)) | np.any(outputs[0] != 0, axis=(0, 1))
        for _, _, conditions, reset, *_ in transitions:
            used |= np.any(conditions[0] != 0, axis=0)
            used |= reset is not None and np.any(reset[0] != np.eye(*reset.shape[1:]), axis=0)
        return np.flatnonzero(used[: self.model.order]).tolist() or [0]

    def _limits(self) -> dict[str, list[float | None]]:
        ends = self.model.nonlinear.limits.T.tolist() if self.model.nonlinear else []
        return {
            name: [each if math.isfinite(each) else None for each in own]
            for name, own in zip(self.signals, ends, strict=False)
            if any(map(math.isfinite, own))
        }

    def _channels(self, places: Sequence[int]) -> list[str] | dict[str, str | None]:
        named = {self.signals[i]: self.units[i] or None for i in places}
        return named if any(named.values()) else list(named)

    def _by_mode(self, rows: Variants, subject: str) -> list[str]:
        """(V, K, width)"""
        differ = np.any(rows[0] != rows[0, 0], axis=0)
        return [
            self._sum(rows[:, k], subject, [f" {name}" if each else "" for each in differ])
            for k, name in enumerate(self.modes)
        ]

    def _sum(self, row: Variants, subject: str, endings: Sequence[str] = ()) -> str:
        # A clock's rate is no unknown.
        if (row == np.eye(row.shape[1])[-1]).all():
            return "1"
        terms, signals = [], self.signals + self.terms
        for j in np.flatnonzero(row[0]).tolist():
            ending, value = endings[j] if endings else "", row[0, j].real
            if j == len(signals):
                terms.append(self._named((subject, j), f"{subject} offset{ending}", row[:, j]))
            elif abs(value) == 1 and (row[:, j] == value).all():
                terms.append(f"-{signals[j]}" if value < 0 else signals[j])
            else:
                own = subject.removeprefix("new ") == signals[j]
                hint = f"{subject} {'factor' if own else f'by {signals[j]}'}{ending}"
                terms.append(f"{self._named((subject, j), hint, row[:, j])} * {signals[j]}")
        return " + ".join(terms).replace("+ -", "- ") or "0"

    def _start(self, kept: list[int]) -> dict[str, Any]:
        model, start = self.model, dict[str, Any]()
        formulas = model.start_formulas or ("",) * model.order
        for i in sorted({*model.given_start} & {*kept}):
            formula = renamed(formulas[i], self.signals, self.signals[model.order :])
            start[self.signals[i]] = formula or float(model.state_mean[i])
        if model.start_mode is not None and model.n_modes > 1:
            start["mode"] = self.modes[model.start_mode]
        return start

    def _switch(self, alternatives: list[Transition], kept: list[int]) -> dict[str, Any]:
        source, target, _, reset, *_ = alternatives[0]
        switch: dict[str, Any] = {"from": self.modes[source], "to": self.modes[target]}
        switch = switch if len(self.modes) > 1 else {}
        switch["when"] = " or ".join(
            " and ".join(
                self._condition(row, bool(inclusive))
                for row, inclusive in zip_longest(each.conditions.swapaxes(0, 1), each.inclusive)
            )
            for each in alternatives
        )
        if reset is not None:
            jumping = [i for i in kept if (reset[0, i] != np.eye(*reset.shape[1:])[i]).any()]
            switch["reset"] = {
                self.signals[i]: self._sum(reset[:, i], f"new {self.signals[i]}")
                for i in jumping or kept[:1]
            }
        return switch

    def _condition(self, row: Variants, inclusive: bool) -> str:
        """Led by its first signal, as a guard's sentence is."""
        lead = int(np.flatnonzero(row[0])[0])
        rising, name = row[0, lead].real > 0, [*self.signals, *self.terms][lead]
        row = row / row[:, [lead]]
        row[:, lead], level, row[:, -1] = 1, -row[:, -1], 0
        left, hint = self._sum(row, f"{name} guard"), f"{name} {_SIDES[int(rising)]}"
        threshold = self._named(("threshold", name), hint, level)
        self.entries[threshold] = VariedParameter(level, "".join(self.units[lead : lead + 1]))
        return f"{left} {'>' if rising else '<'}{'=' if inclusive else ''} {threshold}"

    def _named(self, place: Hashable, hint: str, values: Variants) -> str:
        if (key := (place, float(f"{values[0].real:.12g}"))) not in self._shared:
            self._shared[key] = _fresh(hint, self._taken)
            self.entries[self._shared[key]] = VariedParameter(values, "")
        return self._shared[key]
