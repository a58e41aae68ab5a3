"""Estimates and free runs as tables with a row per sample."""

from collections.abc import Sequence
from dataclasses import astuple, fields

import numpy as np
import pandas as pd

from switchid.assessment.holdout import Holdout
from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.parameter import Parameter
from switchid.core.results import EVENT_KINDS, Estimate, FreeRun
from switchid.core.switch_times import SwitchTimes
from switchid.core.validation import Ranked
from switchid.dynamics.inference.timing import switch_times_of


def estimate_frame(estimates: Sequence[Estimate]) -> pd.DataFrame:
    """Tabulate ``time``, ``mode``, ``probability_<mode>``, and each output three ways.

    An output's name follows ``measured_``, ``simulated_`` and ``predicted_``, so that it can
    neither hide another column nor begin a spreadsheet formula. Several records add ``record``.
    """
    frame = pd.concat([_rows(estimate) for estimate in estimates], ignore_index=True)
    if len(estimates) > 1:
        lengths = [len(estimate.record) for estimate in estimates]
        frame.insert(2, "record", np.repeat(np.arange(len(estimates)), lengths))
    return frame


def _rows(estimate: Estimate) -> pd.DataFrame:
    record = estimate.record
    columns = {"time": record.t, "mode": estimate.modes}
    for mode, probability in enumerate(estimate.probabilities.T):
        columns[f"probability_{mode}"] = probability
    ways = {"measured": record.y, "simulated": estimate.y_sim, "predicted": estimate.y_pred}
    return pd.DataFrame(columns | _outputs(estimate.model, ways))


def run_frame(run: FreeRun, measured: Floats | None = None) -> pd.DataFrame:
    ways = ({} if measured is None else {"measured": measured}) | {"simulated": run.y_sim}
    columns = {"time": run.t, "mode": run.modes, **_outputs(run.model, ways)}
    return pd.DataFrame(columns | {"outside": run.outside})


def event_frame(events: Floats) -> pd.DataFrame:
    """Tabulate the events. ``guard`` counts among the model's, and is -1 for a switch by chance."""
    kind, source, target, guard = events[:, 1:].astype(np.int64).T
    columns = {"time": events[:, 0], "kind": np.array(EVENT_KINDS)[kind]}
    return pd.DataFrame(columns | {"source": source, "target": target, "guard": guard})


def switch_frame(estimates: Sequence[Estimate]) -> pd.DataFrame:
    parts = [*map(switch_times_of, estimates)]
    records = np.repeat(np.arange(len(parts)), [len(each.time) for each in parts])
    return pd.DataFrame({"record": records, **SwitchTimes.joined(parts)._asdict()})


def holdout_frame(holdout: Holdout, model: Model) -> pd.DataFrame:
    ways = {"measured": holdout.y, "simulated": holdout.simulated, "predicted": holdout.predicted}
    return pd.DataFrame({"time": holdout.t, "record": holdout.records, **_outputs(model, ways)})


def _outputs(model: Model, ways: dict[str, Floats]) -> dict[str, Floats]:
    names = [channel.name for channel in model.outputs]
    columns: dict[str, Floats] = {}
    for index, name in enumerate(names):
        title = name if names.count(name) == 1 else f"{name}#{index + 1}"
        columns |= {f"{way}_{title}": values[:, index] for way, values in ways.items()}
    return columns


def parameter_frame(model: Model) -> pd.DataFrame:
    columns = [each.name for each in fields(Parameter)]
    return pd.DataFrame(map(astuple, model.parameters), columns=columns).set_index("name")


def correlation_frame(rows: dict[str, Floats]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=list(rows))


def profile_frame(profiles: dict[str, Floats]) -> pd.DataFrame:
    rows = [(name, *row) for name, profile in profiles.items() for row in profile]
    return pd.DataFrame(rows, columns=["parameter", "value", "deviance"])


def candidate_frame(ranking: Sequence[Ranked]) -> pd.DataFrame:
    frame = pd.DataFrame(map(astuple, ranking), columns=[each.name for each in fields(Ranked)])
    return frame.astype(dict.fromkeys(("holdout_bfr", "bfr", "bic", "log_likelihood"), float))
