"""The linear models that a switched model has to beat."""

from dataclasses import replace
from typing import Any

from switchid.assessment.identify import fit_records
from switchid.core.errors import SwitchidError
from switchid.core.results import Fit
from switchid.fitting.progress import quiet


def one_mode_baselines(fit: Fit, **search: Any) -> tuple[list[Fit], list[str]]:
    """Linear models of the same order and records, and a doubt for each that is missing."""
    baselines, doubts = [], []
    records = [replace(each.record, known_modes=None) for each in fit.estimates]
    alike: dict[str, Any] = {"delay": fit.model.delay, "keep_artefacts": True}
    own: dict[str, Any] = {"refined": {"hold": fit.model.hold, "automaton": False}, "piecewise": {}}
    # The best linear model for prediction is seldom the best for a free run.
    for method, options in own.items() if fit.model.n_modes > 1 else ():
        try:
            with quiet():
                baselines.append(
                    fit_records(records, 1, fit.model.order, method, **search, **alike | options)
                )
        except SwitchidError as error:
            doubts.append(f"The {method} one-mode baseline is missing, as its fit failed: {error}")
    return baselines, doubts
