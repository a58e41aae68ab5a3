"""Fits that take long: the highest order, an oversampled record, a system that needs the moves."""

from dataclasses import replace
from functools import partial

import numpy as np

from switchid.assessment.identify import fit_records
from switchid.core.metrics import bfr, mode_fit
from switchid.core.record import Record
from switchid.fitting.progress import quiet
from switchid.studies.tasks import Task

from .measuring import Measured, Measurement, Size, fit_of, in_fresh_process, random_task, timed
from .records import EMPS, emps_record, records_folder

_EVERY = 10


def highest_order(size: Size) -> Measured:
    order = size.highest_order
    task = random_task(
        "refined", 2, order, 2, replace(size, curve_samples=2 * size.high_order_samples)
    )
    reading = in_fresh_process(_warm_fit, random_task("refined", 2, min(order, 4), 2, size), task)
    lines = [
        Measurement(
            "time",
            f"refined: 2 modes of order {order}, {len(task.record):,} samples",
            reading["seconds"],
            "s",
        ),
        Measurement("mode_fit", "Its mode fit", reading["mode_fit"], "%"),
        Measurement("bfr", "Its free run's BFR", reading["bfr"], "%"),
        Measurement("new_bfr", "The same on new inputs and switches", reading["new_bfr"], "%"),
    ]
    return Measured(lines, [reading])


def _warm_fit(low: Task, high: Task) -> dict[str, float]:
    fit_of(low)
    seconds, fit = timed(fit_of, high)
    true, t = high.dataset, high.record.t
    # The record backwards is as random as the record, and new to the model.
    u, true_modes, swapped = high.record.u[::-1], true.modes[::-1], np.mean(true.modes != fit.modes)
    modes, rest = 1 - true_modes if swapped > 0.5 else true_modes, np.zeros(fit.model.order)
    return {
        "seconds": seconds,
        "mode_fit": mode_fit(true.modes, fit.modes),
        "bfr": fit.bfr,
        "new_bfr": bfr(
            true.model.simulate(t, u, true_modes), fit.model.simulate(t, u, modes, rest)
        ),
    }


def full_rate(size: Size) -> Measured:
    file = records_folder() / EMPS
    if not file.exists():
        return Measured([Measurement("time", "EMPS is missing: set SWITCHID_DATA", None)])
    thinned = emps_record(file, _EVERY)[: size.emps_rows // _EVERY]
    reading = in_fresh_process(_both_rates, thinned, emps_record(file)[: size.emps_rows])
    ratio = reading["full_s"] / reading["thinned_s"]
    lines = [
        Measurement("thinned", "EMPS, every tenth sample", reading["thinned_s"], "s"),
        Measurement("time", "EMPS at its full rate / that", ratio, "×", ("≤", 4)),
        Measurement("agreement", "Samples with the same mode", reading["alike"], "%", ("≥", 95)),
    ]
    return Measured(lines, [reading])


def _both_rates(thinned: Record, full: Record) -> dict[str, float]:
    with quiet():
        fit_records(thinned[:200], 2, 2)
        (short, few), (long, many) = (
            timed(partial(fit_records, holdout=True), each, 2, 2) for each in (thinned, full)
        )
    alike = mode_fit(few.modes, many.modes[::_EVERY])
    return {"thinned_s": short, "full_s": long, "alike": alike}


def hard_fit(size: Size) -> Measured:
    modes, order = size.hard_structure
    reading = in_fresh_process(_one_and_two, random_task("refined", modes, order, 1, size))
    speedup = reading["one_s"] / reading["two_s"]
    lines = [
        Measurement("time", f"{modes} modes of order {order}, 1 worker", reading["one_s"], "s"),
        Measurement("speedup", "That fit, 1 worker / 2 workers", speedup, "×", ("≥", 1.5)),
        Measurement("differing", "Matrix entries that differ", reading["differing"], "", ("=", 0)),
    ]
    return Measured(lines, [reading])


def _one_and_two(task: Task) -> dict[str, float]:
    # A short record starts the workers and loads their kernels.
    fit_records(task.record[:200], 2, 2, n_jobs=2)
    (one_s, one), (two_s, two) = (timed(fit_of, task, count) for count in (1, 2))
    differing = sum(
        np.count_nonzero(getattr(one.model, name) != getattr(two.model, name)) for name in "ABCD"
    )
    return {"one_s": one_s, "two_s": two_s, "differing": float(differing)}
