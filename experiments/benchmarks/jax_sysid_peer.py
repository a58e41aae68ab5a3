"""jax-sysid with the piecewise method's own kind of model, in discrete time.

A script for jax-sysid's environment, which has no switchid: ``python -P THIS JOB.json``. It adds
its readings to that file.
"""

import json
import sys
import time
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax_sysid.models import LinearModel, Model

_RIDGES, _ROUNDINGS = (1e-5, 1e-4, 1e-3), (0.3, 0.03)
_ADAM_STEPS, _LBFGS_STEPS = 1000, 2000


class Setting(NamedTuple):
    ridge: float
    rounding: float


def fitted(job: dict[str, Any], u: Any, y: Any, setting: Setting) -> list[Any]:
    """A model for each start: the linear fit, with random planes that do little at first."""
    n, planes = job["order"], job["planes"]

    def features(x: Any, u: Any, normals: Any) -> Any:
        z = jax.numpy.concatenate([x, u, jax.numpy.ones(1)])
        return jax.numpy.concatenate([z, jax.numpy.hypot(normals @ z, setting.rounding)])

    def trained(model: Any, adam_steps: int) -> Any:
        model.loss(rho_x0=1e-5, rho_th=setting.ridge)
        model.optimization(adam_epochs=adam_steps, lbfgs_epochs=_LBFGS_STEPS, iprint=-1)
        model.fit(y, u)
        return model

    linear, models = trained(LinearModel(n, 1, 1), 0), []
    A, B, C, _ = linear.ssdata()
    for start in range(job["starts"]):
        rng = np.random.default_rng(start)
        model = Model(
            *(n, 1, 1),
            state_fcn=lambda x, u, params: params[0] @ features(x, u, params[2]),
            output_fcn=lambda x, u, params: params[1] @ features(x, u, params[2]),
        )
        dynamics = np.hstack([A, B, rng.normal(0, 1e-3, (n, 1 + planes))])
        output = np.hstack([C, rng.normal(0, 1e-3, (1, 2 + planes))])
        model.init([dynamics, output, rng.normal(0, 0.5, (planes, n + 2))], linear.x0)
        models.append(trained(model, _ADAM_STEPS))
    return models


def error(model: Any, x0: Any, u: Any, y: Any, first: int) -> float:
    """The RMS error of a free run, from row ``first`` on."""
    misses = np.asarray(model.predict(x0, u)[0] - y)[first:]
    return float(np.nan_to_num(np.sqrt(np.mean(misses**2)), nan=np.inf))


def readings(job: dict[str, Any]) -> dict[str, Any]:
    u, y, test_u, test_y = (np.array(job[name]) for name in ("u", "y", "test_u", "test_y"))
    unit, rows, cut = y.std(), job["start_rows"], len(y) * 3 // 4
    u, test_u = ((each - u.mean()) / u.std() for each in (u, test_u))
    y, test_y = ((each - y.mean()) / unit for each in (y, test_y))

    def held_out(setting: Setting) -> float:
        return min(error(m, m.x0, u, y, cut) for m in fitted(job, u[:cut], y[:cut], setting))

    def tested(model: Any) -> float:
        x0 = model.learn_x0(test_u[:rows], test_y[:rows], verbosity=False, LBFGS_refinement=True)
        return float(unit * error(model, x0, test_u, test_y, rows))

    began = time.perf_counter()
    grid = [Setting(*each) for each in product(_RIDGES, _ROUNDINGS)][: job["settings"]]
    setting, tuned = min(grid, key=held_out), time.perf_counter()
    models, ended = fitted(job, u, y, setting), time.perf_counter()
    errors = [tested(model) for model in models]
    chosen = int(np.argmin([error(model, model.x0, u, y, 0) for model in models]))
    times = {"tuning_s": tuned - began, "seconds": ended - tuned}
    return {**setting._asdict(), **times, "error": errors[chosen], "luckiest_error": min(errors)}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    file = Path(sys.argv[1])
    file.write_text(json.dumps(readings(json.loads(file.read_text()))))
