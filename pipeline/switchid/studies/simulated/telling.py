"""Tell a fit the truth: each mode, the moment at which it began, and which terms the plant has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from switchid.core.between_samples import plain_hold
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.core.switch_times import SwitchTimes, timed_rows
from switchid.fitting.finish import annotated
from switchid.studies.simulated.generate import Dataset


def told_record(dataset: Dataset) -> Record:
    """The record with its modes, and with a row that has no reading at each switch's moment."""
    record, switches = dataset.record, dataset.switches or SwitchTimes.joined([])
    split, modes, _ = timed_rows(record.t, record.u, dataset.model.hold, dataset.modes, switches)
    return Record(split.t, split.u, split.outputs(record.y), modes)


def true_terms(dataset: Dataset, given: Mapping[str, Any]) -> dict[str, Any]:
    """The refined method's options for just the plant's own terms, where none is ``given``."""
    true = dataset.model
    options = {
        "offset": bool(true.state_offset.any() or true.output_offset.any()),
        "feedthrough": bool(true.D.any()),
        "per_mode_output": bool(np.ptp(true.C, axis=0).any() or np.ptp(true.D, axis=0).any()),
        "process_noise": dataset.is_disturbed,
        "per_mode_noise": False,
        "delay": true.delay.tolist(),
        "hold": plain_hold(true.hold),
        # Guards switch between the rows that the fit is told.
        "switching": None if true.guards else "samples",
    }
    return {name: value for name, value in options.items() if given.get(name) is None}


def at_the_samples(fit: Fit, dataset: Dataset) -> Fit:
    """The fit to a ``told_record``, less the rows that were added."""
    if dataset.switches is None:
        return fit
    (estimate,), record = fit.estimates, replace(dataset.record, known_modes=dataset.modes)
    rows = np.searchsorted(estimate.record.t, record.t)
    own = {
        name: getattr(estimate, name)[rows]
        for name in ("modes", "probabilities", "states", "y_sim")
    }
    estimates = (replace(estimate, record=record, timed=dataset.switches, **own),)
    fit = replace(fit, estimates=estimates, initial_modes=fit.initial_modes[rows])
    return annotated(fit, switching="anytime")
