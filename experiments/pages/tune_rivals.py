"""Tune the leaderboard's rivals for each of its cases, and write ``leaderboard_tuning.yaml``.

They are scored against the truth of validation records, which the leaderboard does not use. That is
more than a user could do, and our own methods get no such help.
"""

import argparse
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from joblib import Parallel, delayed

from switchid.core.errors import SwitchidError
from switchid.core.metrics import coefficient_error, match_modes, mode_fit
from switchid.core.results import Fit
from switchid.dynamics.numerics import NUMERICAL_FAILURES, one_blas_thread
from switchid.fitting.progress import quiet
from switchid.studies.config import Method
from switchid.studies.config.rivals import rivals_of
from switchid.studies.launching.compose import study_config
from switchid.studies.simulated.generate import Dataset
from switchid.studies.tasks import realisation

from ..leaderboard import SUITE, for_case, tuning_key

_VALIDATION = "validation of the rivals"
_ARX: dict[str, list[Any]] = {"noise": ["equation", "output"], "every": [1, 2, 5]}
_GRIDS: dict[str, dict[str, list[Any]]] = {
    "paper": {
        "tau": [1e-6, 1e-8, 1e-7, 3e-7, 3e-6, 1e-5, 1e-4],
        "rule": ["trapezoid", "rectangle"],
    },
    "jump_model": {"price": [3.0, 1.0, 2.0, 5.0, 10.0], **_ARX},
    "k_linreg": _ARX,
    "sparse": {"softness": [1.0, 0.2, 5.0], "threshold": [3.0, 1.5], "rounds": [20, 1], **_ARX},
    "algebraic": {"rounds": [20, 1], **_ARX},
    "markov_regression": {"own_variances": [False, True], **_ARX},
}
# In percent: fewer wrong modes count as no better, and a larger coefficient error only breaks ties.
_FEW_MISSES, _USELESS = 0.5, 100.0


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Tune the leaderboard's rivals.")
    parser.add_argument("--records", type=int, default=6, help="for each case (default: 6)")
    default = Path(__file__).parents[1] / "leaderboard_tuning.yaml"
    parser.add_argument("--out", type=Path, default=default)
    flags = parser.parse_args(arguments)
    config = study_config(["experiment=leaderboard"])
    config = replace(config, data=replace(config.data, stream=_VALIDATION))
    methods, pairs = rivals_of(config), list(product(SUITE["cases"], _GRIDS))
    records = {
        case: [realisation(for_case(config, case), run).dataset for run in range(flags.records)]
        for case in SUITE["cases"]
    }
    calls = (delayed(tuned)(methods[name], _GRIDS[name], records[case]) for case, name in pairs)
    settings: dict[str, Any] = {case: {} for case in records}
    for (case, name), options in zip(pairs, Parallel(-1)(calls), strict=True):
        settings[case][tuning_key(methods[name])] = options
    text = yaml.safe_dump(settings, sort_keys=False, default_flow_style=None)
    flags.out.write_text(f"# Written by 'make tune_rivals'.\n{text}", encoding="utf-8")
    print(f"Wrote {flags.out}")
    return 0


def tuned(method: Method, grid: dict[str, list[Any]], records: Sequence[Dataset]) -> dict[str, Any]:
    """Begin at each option's first value, and give each option in turn its best, from the last."""
    losses: dict[str, float] = {}

    def loss(options: dict[str, Any]) -> float:
        if (key := str(options)) not in losses:
            own = replace(method, options=options)
            losses[key] = float(np.median([_loss(own, record) for record in records]))
        return losses[key]

    best = {name: values[0] for name, values in grid.items()}
    for name in reversed(grid):
        best = min((best | {name: value} for value in grid[name]), key=loss)
    return best


def _loss(method: Method, true: Dataset) -> float:
    """The product of the errors of the modes and of the coefficients."""
    estimator: Any = method.estimator()
    # The finish of a baseline's fit would take longer than its search, and changes neither score.
    estimator = getattr(estimator, "estimator", estimator)
    try:
        with quiet(), one_blas_thread(), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = estimator.fit([true.record], true.model.n_modes, true.model.order, seed=0)
    except (SwitchidError, *NUMERICAL_FAILURES):
        return np.inf
    model, (modes,) = (found.model, [found.modes]) if isinstance(found, Fit) else found
    model = model.relabelled(match_modes(true.modes, modes, model.n_modes))
    misses = max(100 - mode_fit(true.modes, modes), _FEW_MISSES)
    error = coefficient_error(true.plant_for(model), model)
    return misses * (min(error, _USELESS) + float(np.log1p(error)) / _USELESS)


if __name__ == "__main__":
    sys.exit(main())
