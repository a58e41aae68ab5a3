"""Time ``identify(t, u, y)`` on saved cases, and print a line of JSON for each.

It is run by its path, and uses only public names, so that it works on an earlier release too.
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import switchid

# The outputs of a test record that set its first state.
START_ROWS = 50


def reading(file: Path) -> dict[str, Any]:
    case = np.load(file)
    settings, began = json.loads(str(case["settings"])), time.process_time()
    fit = switchid.identify(case["t"], case["u"], case["y"], **settings)
    seconds, t, u, y = time.process_time() - began, case["new_t"], case["new_u"], case["new_y"]
    if "new_modes" in case:
        run = fit.model.decode(t, u, y).y_sim
    else:
        run = fit.model.free_run(t, u, y[:START_ROWS]).y_sim
    return {
        "case": file.stem,
        "seconds": seconds,
        "bfr": float(np.fmax(switchid.bfr(y[START_ROWS:], run[START_ROWS:]), -100)),
        "model": f"{fit.method}, {fit.model.n_modes} mode(s), order {fit.model.order}",
        "verdict": str(fit.verdict),
    }


def main(files: list[str]) -> None:
    warnings.simplefilter("ignore")
    # These load the kernels, which is not timed.
    rng, t = np.random.default_rng(0), np.arange(200.0)
    y = np.convolve(np.abs(u := np.repeat(rng.normal(size=40), 5)), 0.8 ** t[:30])[:200]
    for method in ("refined", "piecewise"):
        switchid.identify(t, u, rng.normal(y, 0.01), 2, 1, method, starts=1)
    for file in files:
        print(json.dumps(reading(Path(file))), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
