"""A fit in a few lines, for a terminal or a notebook. Nothing here loads matplotlib."""

from collections.abc import Iterator
from html import escape
from itertools import combinations, islice

import numpy as np
import pandas as pd

from switchid.assessment.scored_run import joint_rmse, rms_error, runs_by_itself
from switchid.assessment.scores import Part
from switchid.core.arrays import Floats
from switchid.core.metrics import scored_outputs
from switchid.core.model import Model
from switchid.core.record import Channel
from switchid.core.results import Fit
from switchid.core.status import label_of
from switchid.dynamics.running.automaton import unguarded_rates
from switchid.dynamics.running.settling import unstable_stays
from switchid.report.fit import tables
from switchid.report.fit.quantities import duration, run_name, visited_part
from switchid.report.fit.tables import percent
from switchid.report.plain_text import aligned

_MOST_PAIRS = 28


def fit_text(fit: Fit, *, scores: bool = True) -> str:
    sections = [f"{headline(fit)}\n{aligned(fit_facts(fit) + (_scores(fit) if scores else []))}"]
    sections += [table_text(table) for table in _tables(fit)]
    sections += ["\n".join(f"{label_of(each)}: {each}" for each in fit.warnings)]
    return "\n\n".join(filter(None, sections))


def fit_html(fit: Fit) -> str:
    facts = pd.DataFrame(fit_facts(fit) + _scores(fit)).to_html(index=False, header=False, border=0)
    shown = (table.to_html(index=False, border=0) for table in _tables(fit))
    warnings = (f"<p><b>{label_of(each)}:</b> {escape(each)}</p>" for each in fit.warnings)
    page = "\n".join([f"<p><b>{headline(fit)}</b></p>", facts, *shown, *warnings])
    # These classes stop a notebook from reading a name's dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'


def table_text(table: pd.DataFrame) -> str:
    return aligned([list(table.columns), *table.astype(str).to_numpy().tolist()])


def headline(fit: Fit) -> str:
    model = fit.model
    modes = counted(model.n_modes, "nonlinear mode" if model.nonlinear else "mode")
    return f"{modes} of order {model.order - len(model.added_states)}, by the {fit.method} method"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def fit_facts(fit: Fit) -> list[tuple[str, str]]:
    return verdict_facts(fit) + search_facts(fit)


def search_facts(fit: Fit) -> list[tuple[str, str]]:
    samples = counted(sum(len(each.record) for each in fit.estimates), "sample")
    switches = sum(each.switches for each in fit.estimates)
    facts = [
        ("data", f"{samples} in {counted(len(fit.estimates), 'record')}"),
        # One mode with guards has resets, which the modes do not count.
        *([] if fit.model.n_modes == 1 and fit.model.guards else [("switches", f"{switches:,}")]),
        ("starts", f"{fit.agreeing_starts} of {len(fit.starts)} agree"),
        ("stopped", fit.stop_reason),
    ]
    facts += between_facts(fit.model) + delay_facts(fit.model)
    return facts + ([("BIC", f"{fit.bic:.1f}")] if fit.bic is not None else [])


def verdict_facts(fit: Fit) -> list[tuple[str, str]]:
    facts, model, test = [("verdict", fit.verdict.sentence)], fit.model, fit.validation
    if not runs_by_itself(model):
        facts.append(("simulates", "only along given modes, since some switches have no guard"))
        facts += [("diverges", text) for text in _unstable_turns(fit)]
    if test is None:
        return [*facts, ("held-out rows", "none, so the verdict rests on the training rows")]
    for output, channel in enumerate(model.outputs):
        expected, measured = (
            _in_unit(errors[output], channel) for errors in (test.expected_error, test.rmse)
        )
        text = f"expect {expected}; it was {measured} on {test.rows:,} held-out rows"
        if test.one_mode_rmse:
            text += f", and {_in_unit(test.one_mode_rmse[output], channel)} for one linear mode"
        facts.append((f"RMS error of {channel.name}", text))
    return facts


def error_facts(part: Part) -> list[tuple[str, str]]:
    """A saved model's RMS errors on new records, beside those that its fit stated."""
    model, estimates = part.estimates[0].model, part.estimates
    if part.runs:
        return rmse_facts(model, joint_rmse(part.runs))
    y = scored_outputs(model, [each.record for each in estimates])
    return rmse_facts(model, rms_error(y, np.concatenate([each.y_sim for each in estimates])))


def rmse_facts(model: Model, rmse: Floats, *, is_comparable: bool = True) -> list[tuple[str, str]]:
    stated = model.expected_error if is_comparable else None
    return [
        (
            f"RMS error of {channel.label}",
            tables.number(rmse[k])
            + (f"; expected {stated.free_run.rmse[k]:.3g}" if stated else ""),
        )
        for k, channel in enumerate(model.outputs)
    ]


def _in_unit(value: float, channel: Channel) -> str:
    return f"{value:.3g} {channel.unit}".strip()


def _unstable_turns(fit: Fit) -> Iterator[str]:
    """Modes that a user gives could be such, even if the record's were not."""
    model, stable = fit.model, np.flatnonzero(fit.model.poles().real.max(axis=1) < 0)
    if model.nonlinear:
        return
    stays = np.geomspace(fit.estimates[0].record.dt, duration(fit.estimates), 200)
    for pair in islice(combinations(np.intersect1d(stable, fit.modes).tolist(), 2), _MOST_PAIRS):
        if len(found := unstable_stays(model.A, pair, stays)):
            yield (
                f"if the stable modes {pair[0]} and {pair[1]} take turns with some stays, from "
                f"{found[0]:.2g} to {found[-1]:.2g} long"
            )
            return


def between_facts(model: Model) -> list[tuple[str, str]]:
    """What the model does between two samples."""
    facts, words = [], {"zero": "held", "linear": "straight"}
    if unguarded_rates(model).any():
        when = "at any moment" if model.switching == "anytime" else "at the samples"
        facts.append(("chance switches", when))
    if isinstance(model.hold, tuple):
        shapes = zip(model.inputs, model.hold, strict=True)
        facts.append(
            ("between samples", ", ".join(f"{c.name} is {words[own]}" for c, own in shapes))
        )
    elif model.inputs:
        facts.append(("between samples", f"the inputs are {words[model.hold]}"))
    return facts


def point_facts(model: Model) -> list[tuple[str, str]]:
    """The operating point at which a nonlinear model has its poles and gains."""
    if not model.nonlinear:
        return []
    values = zip(model.states + model.inputs, model.nonlinear.point, strict=True)
    return [(channel.name, f"{value:.4g} {channel.unit}".strip()) for channel, value in values]


def delay_facts(model: Model) -> list[tuple[str, str]]:
    delays = zip(model.inputs, model.delay, strict=True)
    return [(f"delay of {channel.name}", f"{delay:.4g}") for channel, delay in delays if delay]


def _scores(fit: Fit) -> list[tuple[str, str]]:
    return [
        ("BFR", f"{percent(fit.bfr, '%')} (training data, {run_name(fit.model)})"),
        ("BFR", f"{percent(fit.prediction_bfr, '%')} (training data, causal one-step prediction)"),
    ]


def _tables(fit: Fit) -> list[pd.DataFrame]:
    model = visited_part(fit.model)
    listed = [
        tables.candidate_table(fit.candidates),
        tables.parameter_table(model),
        tables.correlation_table(fit.correlations),
    ]
    listed.append(tables.guard_table(model))
    # The parameters of named states say in the user's own terms what these would.
    if not model.states:
        listed.append(tables.pole_table(model, fit.uncertainty, duration(fit.estimates)))
        listed.append(tables.gain_table(model, fit.uncertainty))
    listed.append(tables.noise_table(fit.model))
    if fit.model.n_modes > 1:
        listed.append(tables.dwell_table(fit.estimates))
    return [table for table in listed if not table.empty]
