"""What every template is given: the model's tables in its own unit of time, and their labels."""

from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from scipy.sparse.csgraph import connected_components

from switchid.core.equations import equations_of
from switchid.core.guard_wording import mode_label, without_unit, written_signals
from switchid.core.model import Model
from switchid.core.record import Channel, as_channels
from switchid.dynamics.running import automaton as table
from switchid.dynamics.running import tolerances
from switchid.dynamics.running.automaton import Automaton
from switchid.dynamics.running.free_run import checked_start
from switchid.dynamics.running.rules import RELEASE
from switchid.dynamics.running.tape import MOST_ROWS
from switchid.export.code.text import distinct, symbol

# By this a later export knows a file that it may replace.
MARK = "Written by switchid"


_FURTHER_COLUMNS = [table.OPPOSITE, table.RESET, table.REST, table.SWITCH_NUMBER]


class Member(NamedTuple):
    name: str
    unit: str
    title: str
    symbol: str


class Group(NamedTuple):
    """The inputs, the outputs, the states, the modes or the parameters."""

    word: str
    members: list[Member]


class RuleRow(NamedTuple):
    """A rule for the templates.

    ``entries``: its source, target, first row, end row, opposite, reset, rest and number.
    """

    kind: int
    entries: list[int]
    sentence: str


def listing(model: Model, name: str) -> dict[str, Any]:
    tables = table.automaton(model, 1.0)
    rules = _rules(model, tables)
    own = model.nonlinear and table.tabulated(equations_of(model), 1.0, 1.0, given_modes=False)
    first_rules, unguarded = tables.phases[:, table.FIRST_RULE], _unguarded(model, tables)
    phase_columns = tables.phases[:-1, table.MODE], first_rules[:-1], first_rules[1:]
    return {
        "model": model,
        "tables": tables,
        "recording": own.recording if own else None,
        "curved": bool(own),
        "most_rows": MOST_ROWS,
        "name": name,
        "NAME": name.upper(),
        "mark": MARK,
        **dict(zip("Knmp", (*model.B.shape, len(model.outputs)), strict=True)),
        **dict(zip(("phases", "size", "width"), tables.dynamics.shape, strict=True)),
        "rows": len(tables.conditions),
        "doublings": int(np.log2(tolerances.WIDEST_RATIO)),
        "groups": groups_of(model),
        "labels": _labels(model, tables, rules),
        "rules": rules,
        "phase_table": np.column_stack(
            [*phase_columns, tables.phases[:-1, table.FOLLOWS_INPUTS :]]
        ),
        "slides": bool((tables.rules[:, table.OPPOSITE] >= 0).any()),
        "rests": len(tables.dynamics) > model.n_modes,
        "exact": model.integrator == "exact",
        "has_chance": bool(tables.chance.any()),
        "unguarded": unguarded,
        "takes_mode": bool(unguarded.any()),
        "first_mode": checked_start(model, None, None, 0)[1],
        "kinds": ["switch", "passage", "impact", "release", "border"],
        "limits": {key: value for key, value in vars(tolerances).items() if key.isupper()},
    }


def states_of(model: Model) -> tuple[Channel, ...]:
    return as_channels("x", model.states, model.order)


def groups_of(model: Model) -> list[Group]:
    modes = model.mode_names or [str(mode) for mode in range(model.n_modes)]
    named = {
        "input": model.inputs,
        "output": model.outputs,
        "state": states_of(model),
        "mode": [Channel(each) for each in modes],
        "parameter": [Channel(each.name, each.unit) for each in model.parameters],
    }
    groups = []
    for word, own in named.items():
        symbols = distinct([symbol(without_unit(c)) or str(place) for place, c in enumerate(own)])
        members = [Member(c.name, c.unit, c.label, s) for c, s in zip(own, symbols, strict=True)]
        if members or word == "input":
            groups.append(Group(word, members))
    return groups


def _rules(model: Model, tables: Automaton) -> list[RuleRow]:
    rows = []
    for rule, following in zip(tables.rules[:-1], tables.rules[1:], strict=True):
        ends = rule[table.SOURCE], rule[table.TARGET], rule[table.FIRST_ROW]
        more = following[table.FIRST_ROW], *rule[_FURTHER_COLUMNS]
        sentence = model.guards[rule[table.GUARD]].sentence
        sentence = (
            f"The end of a rest after: {sentence}" if rule[table.KIND] == RELEASE else sentence
        )
        rows.append(RuleRow(int(rule[table.KIND]), [*map(int, ends + more)], sentence))
    return rows


def _unguarded(model: Model, tables: Automaton) -> np.ndarray:
    """The changes that are left to chance, and those between modes that no guards connect."""
    links = np.zeros(tables.chance.shape)
    for guard in model.guards:
        links[guard.source, guard.target] = 1
    _, parts = connected_components(links, directed=False)
    return np.asarray((tables.chance > 0) | (parts[:, None] != parts), int)


def _labels(model: Model, tables: Automaton, rules: list[RuleRow]) -> dict[str, list[str]]:
    modes, inputs = [mode_label(model, s) for s in range(model.n_modes)], model.inputs
    z = [each.name for each in (*states_of(model), *inputs)]
    constants = zip(tables.straight, inputs, strict=True)
    z += [f"{'slope of' if own else 'held'} {c.name}" for own, c in constants if tables.ramped]
    z += (
        [each.name for each in written_signals(model)[model.order + len(inputs) :]]
        if model.nonlinear
        else []
    )
    z += ["a term of a contact"] * (tables.dynamics.shape[2] - 1 - len(z)) + ["1"]
    phases = modes + [f"{modes[s]}, at rest" for s in tables.phases[len(modes) : -1, table.MODE]]
    owners = [(number, rule.entries) for number, rule in enumerate(rules)]
    return {
        "z": z,
        "modes": modes,
        "phases": phases,
        "dynamics": [f"slope of {each}" for each in z],
        "outputs": [each.name for each in model.outputs],
        "parameters": [each.name for each in model.parameters],
        "conditions": [f"rule {number}" for number, own in owners for _ in range(*own[2:4])],
        "jumps": phases + [f"rule {number}" for number, own in owners if own[5] >= 0],
    }


def rendered(template: str, values: dict[str, Any], **filters: Any) -> str:
    """Fill a template. Only the ``filters`` of each language escape the user's names."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(filters)
    return environment.get_template(template).render(values)
