"""What to say of a run from inputs alone."""

from collections.abc import Sequence

import numpy as np

from switchid.assessment.scored_run import ScoredRun
from switchid.core.holds import overheld
from switchid.report.fit.tables import number, percent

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
            warnings.append(f"The free run on the {data} data overflows at time {at:.6g}.")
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
    return warnings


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
    errors = zip(model.outputs, test.rmse, strict=True)
    return [
        *facts,
        ("first state", f"from the first {test.start_rows} outputs, which are not scored"),
        ("BFR", f"{percent(test.bfr)} %"),
        *((f"RMS error of {channel.label}", number(error)) for channel, error in errors),
    ]
