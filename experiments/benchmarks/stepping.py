"""The simulator against an ODE solver, the cost of its step, and the filter on a real record."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from switchid.assessment.identify import fit_records
from switchid.core.arrays import Floats
from switchid.core.metrics import mode_fit
from switchid.fitting.progress import quiet

from ..example import TANK
from .automata import Case, finer, random_case
from .measuring import Measured, Measurement, Size, median_of
from .ode_reference import ReferenceRun
from .records import INCUBATOR, lid_record, records_folder

TOLERANCE, FINER = 1e-6, 100
# A run is too sensitive to judge if a change of 1e-10 in its start grows past a tenth of that.
_NUDGE = 1e-10


def compared(seed: int) -> dict[str, Any]:
    """The largest misses over the largest state, and the reason for one that is too large."""
    case = random_case(seed)
    fine = finer(case, FINER)
    runs = [each.model.free_run(each.t, each.u, x0=each.x0, mode=0) for each in (case, fine)]
    ours = runs[0].states

    def miss(states: Floats) -> float:
        return float(np.abs(states - ours).max() / np.abs(ours).max())

    reference = ReferenceRun(case)
    if (solver := miss(reference.states())) > TOLERANCE:
        # The solver looks for events only at the ends of its steps.
        solver = miss(ReferenceRun(case, 0.002).states())
    found = {"solver": solver, "step": miss(runs[1].states[::FINER])}
    reason = ""
    if not max(found.values()) <= TOLERANCE:
        reasons = {
            "not unique": reference.forks,
            "approximate": any(run.approximate.any() for run in runs),
            "sensitive": miss(_nudged(case)) > TOLERANCE / 10,
        }
        reason = next((name for name, applies in reasons.items() if applies), "none")
    kinds = Counter(runs[0].events["kind"])
    return {"seed": seed, "kind": case.kind, **found, "exception": reason, **kinds}


def _nudged(case: Case) -> Floats:
    return case.model.free_run(case.t, case.u, x0=case.x0 + _NUDGE, mode=0).states


def automata(size: Size) -> Measured:
    readings = [compared(seed) for seed in range(size.automata)]
    names = {"solver": "an ODE solver", "step": f"a step {FINER} times as fine"}
    lines = [
        Measurement(
            key,
            f"Of {len(readings)} automata, within 1e-6 of {name}",
            sum(each[key] <= TOLERANCE for each in readings),
            "",
        )
        for key, name in names.items()
    ]
    unexplained = sum(each["exception"] == "none" for each in readings)
    lines.append(Measurement("unexplained", "Misses with no reason", unexplained, "", ("=", 0)))
    return Measured(lines, readings)


def step(size: Size) -> Measured:
    count, rng = 50 * size.samples, np.random.default_rng(0)
    inputs = list(np.repeat(rng.uniform(0, 4, (count // 25, 1)), 25, axis=0))
    A, B, t = 0.1 * TANK.A[0], TANK.B[0], 2.0 * np.arange(count)

    def line() -> None:
        x = np.ones(2)
        for u in inputs:
            x = A @ x + B @ u

    def stepped(delay: float) -> Callable[[], None]:
        plant = replace(TANK, delay=np.array([delay])).simulator()

        def run() -> None:
            for u in inputs:
                plant.step(u, 2.0)

        return run

    u = np.array(inputs)
    calls = {
        "line": line,
        "tank": stepped(0.0),
        "delayed": stepped(7.3),
        "batch": lambda: TANK.free_run(t, u),
    }
    readings = [
        {name: _seconds(call) / count for name, call in calls.items()}
        for _ in range(size.repeats + 1)
    ][1:]
    base, tank, delayed, batch = (median_of(readings, name) for name in calls)
    lines = [
        Measurement("tank", "A step of the tank / x = A @ x + B @ u", tank / base, "×", ("≤", 5)),
        Measurement("delayed", "The same with a delay", delayed / base, "×", ("≤", 5)),
        Measurement("batch", "A step of the tank / a row of its free run", tank / batch, "×"),
    ]
    return Measured(lines, readings)


def lid_filter(_size: Size) -> Measured:
    quantity = "The lid's modes, found causally"
    if not (records_folder() / INCUBATOR).is_file():
        return Measured([Measurement("mode_fit", quantity, None, "%", ("≥", 98))])
    record, movements = lid_record(records_folder())
    with quiet():
        monitor = fit_records(record, 2, 2).model.filter()
    modes = [
        monitor.update(*sample).mode for sample in zip(record.t, record.u, record.y, strict=True)
    ]
    return Measured(
        [Measurement("mode_fit", quantity, mode_fit(movements % 2, modes), "%", ("≥", 98))]
    )


def _seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began
