"""``python -m switchid.experiments.warm_up``: compile every kernel now, and not in a first fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from switchid.assessment.identify import fit_records
from switchid.baselines import JumpModel
from switchid.core.guard import Guard
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.fitting.progress import quiet

_LAG = {
    "states": ["y"],
    "inputs": ["u"],
    "outputs": ["y"],
    "parameters": {"rate": {"guess": 1}},
    "flow": {"y": "u - rate * y"},
}
_RELAY = Model(
    *(np.array(each) for each in ([[[-1.0]], [[-4.0]]], [[[1.0]]] * 2, [[[1.0]]] * 2)),
    guards=(Guard(0, 1, np.array([1, 0, -0.6])), Guard(1, 0, np.array([-1, 0, 0.4]))),
    noise_std=np.array([0.01]),
)


def _record() -> Record:
    rng, t = np.random.default_rng(0), np.arange(200) / 10
    u = np.repeat(rng.uniform(0, 2, 20), 10)
    return Record(t, u, rng.normal(_RELAY.free_run(t, u).y_sim, 0.01))


def _switching_fits() -> None:
    record = _record()
    for method in ("refined", "paper"):
        fit_records(record, 2, 1, method, starts=1, n_jobs=1)
    fit_records(record, 2, 1, "paper", starts=1, n_jobs=1, rule="gauss", max_iterations=1)
    # With no input, the search for an automaton comes first.
    fit_records(replace(record, u=record.u[:, :0], inputs=()), 2, 1, starts=1, n_jobs=1)
    fit_records(record[:100], 2, 4, starts=1, n_jobs=1, automaton=False)
    _RELAY.simulator().step(1.0, 0.1)
    JumpModel(restarts=1).fit([record], 2, 1, seed=0)


def _rule_fits() -> None:
    record = _record()
    _RELAY.predict(record, steps=2)
    fit_records(record, structure=_LAG, starts=1, n_jobs=1)
    fit_records(record, 2, 1, "piecewise", starts=1, n_jobs=1)


def _quietly(work: Callable[[], None]) -> None:
    with quiet():
        work()


def main(n_jobs: int = 2) -> None:
    Parallel(n_jobs)(map(delayed(_quietly), (_switching_fits, _rule_fits)))


if __name__ == "__main__":
    main()
