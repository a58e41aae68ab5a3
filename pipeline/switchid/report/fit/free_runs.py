"""What to say of a run from inputs alone."""

from collections.abc import Sequence

import numpy as np

from switchid.assessment.scored_run import ScoredRun, runs_by_itself
from switchid.core.arrays import Floats
from switchid.core.holds import overheld
from switchid.core.results import FreeRun
from switchid.report.fit.summary import rmse_facts
from switchid.report.fit.tables import percent

# Leaving the training data for a smaller share of a run is marked in its figure only.
_WORTH_A_WARNING = 0.01


def range_warnings(tests: Sequence[ScoredRun], data: str) -> list[str]:
    warnings = []
    for run, _, _ in tests:
        if run.approximate.any():
            warnings.append(
                f"In {run.approximate.sum():,} step(s) of the free run on the {data} data, first "
                f"at time {run.t[run.approximate.argmax()]:.6g}, switches came too fast to be "
                "located one by one. The run is only approximate there."
            )
        overflowed = ~np.isfinite(run.y_sim).all(axis=1)
        if overflowed.any():
            at = run.t[overflowed.argmax()]
            warnings.append(
                f"The free run on the {data} data overflows at time {at:.6g}. {run.failure}".strip()
            )
        elif (held := overheld(run.model, run.t, run.u)).any(axis=1).mean() > max(
            _WORTH_A_WARNING, run.outside.mean() / 2
        ):
            row, which = np.argwhere(held)[0]
            warnings.append(
                f"In the {data} data, input {run.model.inputs[which].name!r} is held far longer "
                f"than in the training data, from time {run.t[row]:.6g} on. Nothing has checked "
                "where the model settles: fit it to data with holds as long."
            )
        elif run.outside.mean() > _WORTH_A_WARNING:
            warnings.append(
                f"The free run on the {data} data leaves the range of the training data for "
                f"{100 * run.outside.mean():.0f} % of its samples, first at time "
                f"{run.t[run.outside.argmax()]:.6g}. Nothing has checked the model there: fit it "
                "to data that cover this range."
            )
        else:
            warnings += _brief_excursions(run, data)
    return warnings


def _brief_excursions(run: FreeRun, data: str) -> list[str]:
    """An input far outside its range drives the state far out too, however briefly it lasts."""
    model = run.model
    if model.data_range is None:
        return []
    low, high = model.data_range[:, model.order : model.order + len(model.inputs)]
    far = np.maximum(run.u - high, low - run.u) > high - low
    return [
        f"In the {data} data, input {channel.name!r} is {run.u[row, at]:.6g} at time "
        f"{run.t[row]:.6g}, far outside the training data's {low[at]:.6g} to {high[at]:.6g}. "
        "Nothing has checked the model there: look for a spike or a wrong unit."
        for at, (channel, row) in enumerate(zip(model.inputs, far.argmax(axis=0), strict=True))
        if far[row, at]
    ]


def _first_state(y_start: Floats) -> str:
    rows, measured = len(y_start), int(np.isfinite(y_start).any(axis=1).sum())
    if not measured:
        return f"the mean of the training data, as the first {rows} outputs are missing"
    some = "" if measured == rows else f"{measured} readings among "
    return f"from {some}the first {rows} outputs, which are not scored"


def run_facts(test: ScoredRun) -> list[tuple[str, str]]:
    run, model = test.run, test.run.model
    known = model.data_range is not None
    facts = [
        ("samples", f"{len(run.t):,}"),
        ("switches", f"{run.switches:,}"),
        ("outside the training data", f"{run.outside.sum():,} samples" if known else "not known"),
    ]
    if test.y is None:
        return [*facts, ("first state", "the mean of the training data; --outputs can set it")]
    return [
        *facts,
        ("first state", _first_state(test.y[: test.start_rows])),
        ("BFR", percent(test.bfr, "%")),
        *rmse_facts(model, test.rmse, is_comparable=runs_by_itself(model)),
    ]
