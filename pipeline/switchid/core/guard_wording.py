"""Say a guard in the user's terms: outputs, inputs and the outputs' slopes, before states.

A fitted plane is never quite a threshold on one signal. If one or two signals give its weighted sum
to within a tenth, over the range of the training data, the sentence uses them and says "about".
"""

import re
from collections.abc import Iterator, Mapping
from itertools import chain, combinations
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.digits import digits_to_tell_apart, figure
from switchid.core.guard import Guard, are_opposite
from switchid.core.record import Channel
from switchid.core.rows import dynamics_rows, output_rows, whole_rows
from switchid.core.start import renamed

if TYPE_CHECKING:
    from switchid.core.model import Model

_EXACT, _NEAR = 1e-6, 0.1
# Past this many signals, trying every pair would take longer than it is worth.
_MOST_FOR_PAIRS = 12
# By whether a condition is one of several, whether it is inclusive, and whether it is a rise.
_WAYS = (
    (("falls below", "rises above"), ("falls to", "rises to")),
    (("is below", "is above"), ("is at most", "is at least")),
)


class Signal(NamedTuple):
    """A named quantity, ``weights · [x, u, 1]``. A sum has its ``parts``' factors by name."""

    name: str
    unit: str
    weights: Floats
    parts: Mapping[str, float] = MappingProxyType({})


class Crossing(NamedTuple):
    """The guard fires when ``signal`` passes ``level``, upwards if ``rising``."""

    signal: Signal
    rising: bool
    level: float
    exact: bool


def mode_label(model: "Model", mode: int) -> str:
    return model.mode_names[mode] if model.mode_names else f"mode {mode}"


def sentences(model: "Model") -> Iterator[str]:
    """Say each guard in words."""
    for guard, when in zip(model.guards, triggers(model), strict=True):
        source, target = (mode_label(model, mode) for mode in (guard.source, guard.target))
        then = " and ".join(changes(model, guard))
        if guard.source == guard.target:
            yield f"in {source}, when {when}, {then or 'nothing changes'}"
        else:
            yield f"{source} → {target} when {when}" + (f", and then {then}" if then else "")


def triggers(model: "Model") -> Iterator[str]:
    """Say when each guard fires, with enough digits to tell a signal's thresholds apart."""
    rows = [np.atleast_2d(guard.weights) for guard in model.guards]
    conditions = [
        [_condition(model, guard.source, row) for row in own]
        for guard, own in zip(model.guards, rows, strict=True)
    ]
    # One plane has one level, though each of its two modes may read that a little differently.
    planes: dict[str, dict[bytes, float]] = {}
    for row, (signal, _, level, _) in zip(chain(*rows), chain(*conditions), strict=True):
        plane = row / row[np.flatnonzero(row)[0]] + 0.0
        planes.setdefault(signal.name, {}).setdefault(plane.tobytes(), level)
    digits = {name: digits_to_tell_apart(levels.values()) for name, levels in planes.items()}
    for guard, own in zip(model.guards, conditions, strict=True):
        ways = [
            _WAYS[len(own) > 1][closed][each.rising]
            for each, closed in zip(own, guard.inclusive, strict=True)
        ]
        if len(own) == 2 and all(guard.inclusive) and are_opposite(*guard.weights):
            own, ways = own[:1], ["is"]
        yield " and ".join(
            f"{signal.name} {way} {'' if exact else 'about '}"
            f"{figure(level, digits[signal.name])} {signal.unit}".rstrip()
            for (signal, _, level, exact), way in zip(own, ways, strict=True)
        )


def flow_lines(model: "Model", mode: int) -> list[str]:
    """A mode's equations, if the states have names. Those that only name a slope are left out."""
    names, lines = [each.name for each in written_signals(model)], []
    for state, row in zip(model.states, whole_rows(model)[0][mode], strict=False):
        if (total := _total(row, names)) != f"the slope of {state.name}":
            lines.append(f"d({state.name.removeprefix('the ')})/dt = {total}")
    return lines


def condition(model: "Model", guard: Guard) -> Crossing:
    """The guard's first."""
    return _condition(model, guard.source, np.atleast_2d(guard.weights)[0])


def changes(model: "Model", guard: Guard) -> list[str]:
    """What the reset does to each state, which goes by the name of a signal that it equals."""
    if guard.reset is None:
        return []
    named = written_signals(model) if model.states else signals(model, guard.source)
    units = np.eye(guard.reset.shape[1])
    names = [
        next((each.name for each in named if np.array_equal(each.weights, unit)), f"x[{i}]")
        for i, unit in enumerate(units[:-1])
    ]
    found = []
    for i, row in enumerate(guard.reset):
        used, constant = np.flatnonzero(row[:-1]).tolist(), row[-1]
        if not used:
            found.append(f"{names[i]} is set to {_number(constant)}")
        elif used == [i] and row[i] == 1:
            if constant:
                way = "rises" if constant > 0 else "falls"
                found.append(f"{names[i]} {way} by {_number(abs(constant))}")
        elif used == [i] and not constant:
            found.append(f"{names[i]} is multiplied by {_number(row[i])}")
        else:
            found.append(f"{names[i]} becomes {_total(row, names)}")
    return found


def _total(row: Floats, names: list[str]) -> str:
    terms = [
        names[j] if row[j] == 1 else f"{_number(row[j])} × {names[j]}"
        for j in np.flatnonzero(row[:-1])
    ]
    if row[-1] or not terms:
        terms.append(_number(row[-1]))
    return " + ".join(terms).replace("+ −", "− ")


def _number(value: float) -> str:
    return f"{'−' if value < 0 else ''}{figure(abs(value))}"


def _condition(model: "Model", mode: int, weights: Floats) -> Crossing:
    if model.states:
        return _as_written(written_signals(model), weights)
    centre, root = _usual_values(model)
    named, wanted = signals(model, mode), weights[:-1] @ root
    pairs = list(combinations(named, 2)) if len(named) <= _MOST_FOR_PAIRS else []
    n = model.order
    states = [Signal(f"x[{i}]", "", row) for i, row in enumerate(np.eye(n, len(weights)))]
    plain = [*states, *named[len(model.outputs) :][: len(model.inputs)]]
    for choices in ([(each,) for each in named], pairs, [named], [plain]):
        fits = [(*_combination(each, root, wanted), each) for each in choices]
        miss, factors, used = min(fits, key=lambda fit: round(fit[0], 9), default=(1, wanted, ()))
        if miss < _NEAR:
            break
    sizes = np.abs(factors) * [np.linalg.norm(each.weights[:-1] @ root) for each in used]
    lead = factors[sizes.argmax()]
    terms = [(factors[i] / lead, used[i]) for i in np.argsort(-sizes, kind="stable")]
    signal = _sum(terms[: max(1, int(np.sum(sizes > _EXACT * sizes.max())))])
    # The level is read at the point of the plane that is nearest to the data's centre.
    nearest = centre - root @ wanted * (weights @ [*centre, 1]) / (wanted @ wanted)
    level = float(signal.weights @ [*nearest, 1])
    rounding = 1e-12 * np.abs(signal.weights) @ [*(np.abs(nearest) + np.abs(root).sum(axis=1)), 1]
    return Crossing(signal, bool(lead > 0), level if abs(level) > rounding else 0.0, miss < _EXACT)


def written_signals(model: "Model") -> list[Signal]:
    """List the states, the inputs and any terms of a model whose states have names."""
    states, inputs = [c.name for c in model.states], [without_unit(c) for c in model.inputs]
    named = list(zip(states + inputs, [c.unit for c in model.states + model.inputs], strict=True))
    for term in model.nonlinear.terms if model.nonlinear else ():
        rounded = re.sub(r"\d+\.\d{5,}(e[-+]\d+)?", lambda number: figure(float(number[0])), term)
        named.append((renamed(rounded.replace(" ** ", "^"), states, inputs), ""))
    rows = np.eye(len(named) + 1)
    return [Signal(*each, row) for each, row in zip(named, rows, strict=False)]


def _as_written(named: list[Signal], weights: Floats) -> Crossing:
    """Every term, led by the first."""
    used = np.flatnonzero(weights[:-1])
    lead = weights[used[0]]
    signal = _sum([(weights[i] / lead, named[i]) for i in used])
    return Crossing(signal, bool(lead > 0), float(-weights[-1] / lead) + 0.0, True)


def signals(model: "Model", mode: int) -> list[Signal]:
    """The outputs, the inputs, and the outputs' slopes while the inputs are held."""
    n, m = model.B.shape[1:]
    outputs, dynamics = output_rows(model)[mode], model.C[mode] @ dynamics_rows(model)[mode]
    named = [
        Signal(without_unit(channel), channel.unit, row)
        for channel, row in zip(
            model.outputs + model.inputs, [*outputs, *np.eye(m, n + m + 1, n)], strict=True
        )
    ]
    return named + [
        Signal(f"the slope of {own.name}", own.unit and f"{own.unit}/s", row)
        for own, row in zip(named, dynamics, strict=False)
    ]


def without_unit(channel: Channel) -> str:
    """A name from a file may end in its unit, which the threshold repeats."""
    endings = (f"[{channel.unit}]", f"({channel.unit})")
    short = min((channel.name.removesuffix(ending) for ending in endings), key=len)
    return short.rstrip() or channel.name


def _usual_values(model: "Model") -> tuple[Floats, Floats]:
    """The centre of [x, u] in the training data, and a root of their covariance."""
    n, m = model.B.shape[1:]
    centre, root = np.append(model.state_mean, np.zeros(m)), np.eye(n + m)
    if model.data_range is not None:
        low, high = model.data_range[:, : n + m]
        centre, root = (low + high) / 2, np.diag(np.where(high > low, high - low, 1.0) / 4)
    values, vectors = np.linalg.eigh(model.state_covariance)
    if values[0] > 0:
        root[:n, :n] = vectors * np.sqrt(values)
    return centre, root


def _combination(
    used: list[Signal] | tuple[Signal, ...], root: Floats, wanted: Floats
) -> tuple[float, Floats]:
    """The relative miss of the best sum of ``used``, and its factors."""
    columns = np.array([each.weights[:-1] @ root for each in used]).T
    size = np.linalg.norm(columns, axis=0)
    size[size == 0] = 1
    factors = np.linalg.lstsq(columns / size, wanted, rcond=1e-9)[0] / size
    return float(np.linalg.norm(columns @ factors - wanted) / np.linalg.norm(wanted)), factors


def _sum(terms: list[tuple[float, Signal]]) -> Signal:
    lead = terms[0][1]
    rest = (f" {'−' if k < 0 else '+'} {abs(k):.3g} × {each.name}" for k, each in terms[1:])
    weights = np.sum([factor * each.weights for factor, each in terms], axis=0)
    return Signal(
        lead.name + "".join(rest), lead.unit, weights, {each.name: k for k, each in terms}
    )
