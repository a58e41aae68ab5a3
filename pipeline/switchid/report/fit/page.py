"""``report.html`` of ``switchid fit``, ``apply`` and ``simulate``."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import pandas as pd

from switchid.assessment.scored_run import ScoredRun
from switchid.assessment.scores import Assessment, Part
from switchid.core.results import Fit
from switchid.core.status import label_of
from switchid.report.fit import residuals, tables
from switchid.report.fit.automaton_figure import MOST_GUARDS, plot_automaton
from switchid.report.fit.drawing import dated
from switchid.report.fit.free_runs import run_facts
from switchid.report.fit.mode_figures import plot_paths, plot_poles
from switchid.report.fit.parameter_figures import plot_correlations, plot_profiles
from switchid.report.fit.quantities import duration, dynamic_part, run_name, visited_part
from switchid.report.fit.run_figures import plot_regions, plot_run
from switchid.report.fit.signal_figures import detail_rows, plot_record
from switchid.report.fit.steady_figure import plot_steady_states
from switchid.report.fit.summary import (
    counted,
    delay_facts,
    error_facts,
    headline,
    point_facts,
    search_facts,
    verdict_facts,
)
from switchid.report.fit.zoom import zoom_data
from switchid.report.templating import render_page, script

if TYPE_CHECKING:
    from switchid.files.measurements import Reading

# The page stays small enough to open; the CSV and JSON files hold everything.
_MAX_RECORDS = 6
_MAX_PATHS = 12
# A record of more rows can be zoomed. Each value takes three bytes of the page.
_LONG, _ZOOMED_VALUES = 300, 3_000_000


def fit_page(assessment: Assessment, title: str) -> str:
    parts, fit = assessment.parts, assessment.fit
    estimates = parts[0].estimates
    model, span = visited_part(estimates[0].model), duration(estimates)
    uncertainty = fit.uncertainty if fit else None
    tangent, errors = dynamic_part(model, uncertainty)
    paths = list(product(range(len(model.outputs)), range(len(model.inputs))))
    dt = min(each.record.dt for each in estimates)
    applied = (
        f"A saved model with {counted(estimates[0].model.n_modes, 'mode')} of order {model.order}"
    )
    return render_page(
        "fit.html.jinja",
        title=title,
        headline=headline(fit) if fit else applied,
        facts=search_facts(fit) if fit else [],
        model=model,
        warnings=[each for each in assessment.warnings if label_of(each) != "Verdict"],
        error_facts=[] if fit else error_facts(parts[0]),
        verdict_facts=fit and verdict_facts(fit),
        parameters=tables.parameter_table(model),
        correlation_figure=fit
        and len(fit.correlations) > 1
        and plot_correlations(fit.correlations),
        profile_figure=fit and len(fit.profiles) and plot_profiles(fit.profiles, model),
        delays=delay_facts(model),
        operating_point=point_facts(model),
        scores=tables.score_table(parts),
        holdout=assessment.holdout and tables.holdout_table(assessment.holdout, model),
        errors=tables.error_table(parts),
        noise=tables.noise_table(model),
        candidates=tables.candidate_table(fit.candidates) if fit else None,
        zoom_script=script("zoom.js"),
        parts=[_section(part, assessment.readings) for part in parts],
        uncertain=uncertainty is not None,
        poles=tables.pole_table(tangent, errors, span),
        gains=tables.gain_table(tangent, errors),
        coefficients=tables.coefficient_table(tangent, errors) if errors else None,
        resting=tables.resting_table(model),
        rates=tables.rate_table(model) if model.transition_rates.any() else None,
        guards=tables.guard_table(model),
        automaton_figure=0 < len(model.guards) <= MOST_GUARDS and plot_automaton(model),
        region_figure=model.guards and plot_regions(estimates, f"{parts[0].name} data"),
        unvisited=estimates[0].model.n_modes - model.n_modes,
        runs_by_itself=bool(parts[0].runs),
        pole_figure=plot_poles(tangent, errors),
        path_figure=paths and plot_paths(tangent, errors, paths[:_MAX_PATHS], dt, span),
        steady_figure=paths and plot_steady_states(estimates),
        hidden_paths=len(paths[_MAX_PATHS:]),
        hidden_residuals=len(model.outputs) > residuals.MAX_OUTPUTS
        or len(model.inputs) > residuals.MAX_INPUTS,
        readings=assessment.readings,
        starts=_start_table(fit) if fit else None,
    )


def simulation_page(
    test: ScoredRun, reading: "Reading", warnings: Sequence[str], title: str
) -> str:
    return render_page(
        "simulation.html.jinja",
        title=title,
        warnings=warnings,
        facts=run_facts(test),
        run_figure=dated(
            plot_run(test.run, test.y, time_label="time [s]", start_rows=test.start_rows),
            reading.origin,
        ),
        guards=tables.guard_table(test.run.model),
        readings=[reading],
    )


def _section(part: Part, readings: Sequence["Reading"]) -> dict[str, Any]:
    origins = {each.record.name: each.origin for each in readings}
    shown, figures, zooms = part.estimates[:_MAX_RECORDS], [], []
    for index, estimate in enumerate(shown):
        record, y_sim, modes = estimate.record, estimate.y_sim, estimate.modes
        origin = origins.get(record.name)
        data = f"{part.name} data" + (f", record {index}" if len(part.estimates) > 1 else "")
        where, run_kind = f"{record.name} ({data})".strip(), run_name(estimate.model)
        if part.runs and (estimate.model.guards or estimate.model.nonlinear):
            (run, y, rows_set), linear = part.runs[index], part.linear_runs[index : index + 1]
            title = f"Free run from the inputs alone, {data}"
            drawn = plot_run(run, y, linear[0].run if linear else None, title, "time [s]", rows_set)
            caption = f"{where}: the first {rows_set} outputs set the state."
            figures.append((dated(drawn, origin), caption))
            y_sim, modes, run_kind = run.y_sim, run.modes, "free run from the inputs alone"
        caption = f"{where}: {len(record):,} samples, {estimate.switches:,} switch(es)."
        figures.append((dated(plot_record(estimate, data), origin), caption))
        if rows := detail_rows(estimate):
            closer = f"{where}: a closer look, from the middle of its switches."
            figures.append(
                (dated(plot_record(estimate, f"{data}, in detail", rows), origin), closer)
            )
        if len(record) > _LONG:
            values = zoom_data(estimate, y_sim, modes, _ZOOMED_VALUES // len(shown), origin)
            zooms.append((values, f"{where}: the measurements in grey, and the {run_kind}."))
    return {
        "name": part.name,
        "figures": figures,
        "zooms": zooms,
        "hidden_records": len(part.estimates[_MAX_RECORDS:]),
        "residuals": residuals.plot_residuals(part.estimates, f"{part.name} data"),
        "dwell": tables.dwell_table(part.estimates),
    }


def _start_table(fit: Fit) -> pd.DataFrame:
    rows = [
        (
            each.kind,
            each.stop_reason,
            each.iterations,
            f"{each.score:.1f}" if each.score is not None else None,
            each.agreement,
        )
        for each in fit.starts
    ]
    titles = ["start", "stopped", "iterations", "score", "same modes [%]"]
    return pd.DataFrame(rows, columns=titles)
