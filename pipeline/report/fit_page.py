"""``report.html`` of ``switchid fit`` and ``switchid apply``."""

from itertools import product
from typing import Any

import pandas as pd

from switchid.report import fit_residuals, fit_tables
from switchid.report.fit_figures import detail_rows, plot_record
from switchid.report.fit_mode_figures import plot_paths, plot_poles
from switchid.report.fit_quantities import duration
from switchid.report.fit_scores import Findings, Part
from switchid.report.page import render_page
from switchid.report.summary import counted, fit_facts, headline
from switchid.results import Fit

# The page stays small enough to open; the CSV and JSON files hold everything.
_MAX_RECORDS = 6
_MAX_PATHS = 12


def fit_page(findings: Findings, title: str) -> str:
    parts, fit = findings.parts, findings.fit
    estimates = parts[0].estimates
    model, span = estimates[0].model, duration(estimates)
    uncertainty = fit.uncertainty if fit else None
    paths = list(product(range(len(model.outputs)), range(len(model.inputs))))
    dt = min(each.record.dt for each in estimates)
    applied = f"A saved model with {counted(model.n_modes, 'mode')} of order {model.order}"
    return render_page(
        "fit.html.jinja",
        title=title,
        headline=headline(fit) if fit else applied,
        facts=fit_facts(fit) if fit else [],
        model=model,
        warnings=findings.warnings,
        scores=fit_tables.score_table(parts),
        errors=fit_tables.error_table(parts),
        noise=fit_tables.noise_table(model),
        structures=findings.structures,
        parts=[_section(part) for part in parts],
        uncertain=uncertainty is not None,
        poles=fit_tables.pole_table(model, uncertainty, span),
        gains=fit_tables.gain_table(model, uncertainty),
        coefficients=fit_tables.coefficient_table(model, uncertainty) if uncertainty else None,
        resting=fit_tables.resting_table(model),
        rates=fit_tables.rate_table(model),
        pole_figure=plot_poles(model, uncertainty),
        path_figure=paths and plot_paths(model, uncertainty, paths[:_MAX_PATHS], dt, span),
        hidden_paths=len(paths[_MAX_PATHS:]),
        hidden_residuals=len(model.outputs) > fit_residuals.MAX_OUTPUTS
        or len(model.inputs) > fit_residuals.MAX_INPUTS,
        readings=findings.readings,
        starts=_start_table(fit) if fit else None,
    )


def _section(part: Part) -> dict[str, Any]:
    data = f"{part.name} data"
    figures = []
    for estimate in part.estimates[:_MAX_RECORDS]:
        record = estimate.record
        caption = f"{record.name}: {len(record):,} samples, {estimate.switches:,} switch(es)."
        figures.append((plot_record(estimate, data), caption))
        if rows := detail_rows(estimate):
            closer = f"{record.name}: a closer look, from the middle of its switches."
            figures.append((plot_record(estimate, data, rows), closer))
    return {
        "name": part.name,
        "figures": figures,
        "hidden_records": len(part.estimates[_MAX_RECORDS:]),
        "residuals": fit_residuals.plot_residuals(part.estimates, data),
        "dwell": fit_tables.dwell_table(part.estimates),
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
