"""What a worker does: one task in, one outcome out. It touches neither the disk nor MLflow."""

import time
from dataclasses import asdict

from switchid.dynamics.numerics import one_blas_thread
from switchid.errors import SwitchidError
from switchid.estimation.api import fit_records
from switchid.estimation.progress import quiet
from switchid.files.models import model_document
from switchid.results import Fit
from switchid.studies.evaluate import matched, scores
from switchid.studies.tasks import Outcome, Task


def perform(task: Task) -> Outcome:
    """A fit that fails is an outcome too, so that the study can count it and go on.

    Any other exception is a fault in the program, and stops the study.
    """
    began = time.perf_counter()
    try:
        with one_blas_thread(), quiet():
            fit = _fit(task)
            model, modes = matched(fit, task.dataset)
            found = scores(fit, task)
    except SwitchidError as error:
        return Outcome(error=str(error))
    notes = {
        "model": model_document(model),
        "stop_reason": fit.stop_reason,
        "warnings": list(fit.warnings),
        "starts": [asdict(start) for start in fit.starts],
        "seconds": time.perf_counter() - began,
    }
    arrays = {
        **{f"cost.{name}": values for name, values in fit.cost_history.items()},
        "modes": modes,
        "initial_modes": fit.initial_modes,
    }
    return Outcome(found, notes, arrays)


def _fit(task: Task) -> Fit:
    # The tasks share the processes, so the starts within one task run in turn.
    method, true = task.method, task.dataset.model
    settings = {"starts": method.starts, "seed": task.seed, "n_jobs": 1, **method.options}
    if task.structures is None:
        count = method.modes or true.n_modes
        return fit_records(task.record, count, true.order, method.name, **settings)
    from switchid.estimation.selection import select_structure

    modes, orders = task.structures
    return select_structure(task.record, modes=modes, order=orders, **settings).best
