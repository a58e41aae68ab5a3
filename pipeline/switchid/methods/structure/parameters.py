"""Each parameter's value, standard error and interval, and what must be said of them."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.equations import varied, with_derivatives
from switchid.core.expressions.syntax import Expression
from switchid.core.parameter import FIXED, Parameter
from switchid.core.structure.physics import Structure
from switchid.fitting.covariance import Covariance

UNSEEN = "not determined by the data"
IN_A_GROUP, ON_A_BOUND = "determined only together with ", "on its "


def by_record(structure: Structure, records: int) -> Structure:
    """List each ``per_record`` parameter as one unknown for each record, and as their mean."""
    unknowns, given, units = list(structure.unknowns), dict(structure.given), dict[str, str]()
    varying = {each.name: each for each in structure.per_record}
    for name, unit in structure.units.items():
        units[name] = unit
        if name in varying and records == 1:
            unknowns.append(varying[name])
        elif name in varying:
            names = [f"{name}[{number}]" for number in range(records)]
            unknowns += [varying[name]._replace(name=each) for each in names]
            units |= dict.fromkeys(names, unit)
            total = _sum([*map(ast.Name, names)])
            given[name] = Expression(
                name, ast.BinOp(total, ast.Div(), ast.Constant(float(records)))
            )
    return replace(structure, unknowns=tuple(unknowns), given=given, units=units, per_record=())


def _sum(parts: Sequence[ast.expr]) -> ast.expr:
    half = len(parts) // 2
    return ast.BinOp(_sum(parts[:half]), ast.Add(), _sum(parts[half:])) if half else parts[0]


def values_and_gradients(structure: Structure, values: Floats) -> tuple[Floats, Floats]:
    """Return every parameter as written, and its derivatives by the unknowns."""
    variants = varied(values)
    terms = structure.parameters(variants)
    columns = [np.broadcast_to(terms[name], (len(variants), 1)) for name in structure.units]
    duals = with_derivatives(np.hstack([variants[:, :0], *columns]))
    return duals[:, 0], duals[:, 1:]


def parameters_of(
    structure: Structure, values: Floats, covariance: Covariance | None
) -> Iterator[Parameter]:
    """Yield each parameter as written. Without a ``covariance`` none has an error."""
    places = {each.name: place for place, each in enumerate(structure.unknowns)}
    for (name, unit), value, gradient in zip(
        structure.units.items(), *values_and_gradients(structure, values), strict=True
    ):
        parameter, place = Parameter(name, float(value), unit), places.get(name)
        low, high = (-np.inf, np.inf) if place is None else structure.bounds[:, place].tolist()
        notes = [
            f"{ON_A_BOUND}{side} bound"
            for side, at in (("lower", low), ("upper", high))
            if value == at
        ]
        if place is None and not structure.depending_on([structure.given[name]]):
            notes = [FIXED]
        elif covariance is not None and covariance.determines(gradient):
            error = float(np.linalg.norm(gradient @ covariance.root))
            ends = np.clip(
                value + covariance.quantile * error * np.array([-1, 1]), low, high
            ).tolist()
            parameter = replace(parameter, error=error, low=ends[0], high=ends[1])
        elif covariance is not None:
            parameter = replace(parameter, error=np.inf, low=low, high=high)
            notes.insert(0, _undetermined(structure, covariance, place))
        yield replace(parameter, note="; ".join(notes))


def _undetermined(structure: Structure, covariance: Covariance, place: int | None) -> str:
    if place is None or covariance.unseen[place]:
        return UNSEEN
    others = [structure.unknowns[other].name for other in covariance.companions(place)]
    return IN_A_GROUP + (", ".join(others) or "the first state or the noise")


def correlations_of(covariance: Covariance) -> Floats:
    """Return the correlations among the unknowns, with NaN for one that is not determined."""
    determined = [covariance.determines(row) for row in np.eye(len(covariance.root))]
    sizes = np.linalg.norm(covariance.root, axis=1)
    directions = covariance.root / np.where(determined, sizes, np.nan)[:, None]
    return np.asarray(np.clip(directions @ directions.T, -1, 1))
