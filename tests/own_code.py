"""A user's own estimators, as the text of a module, and a log for them to fit."""

from pathlib import Path

import numpy as np
import pandas as pd

import switchid

ESTIMATORS = """
import sys
import numpy as np
import switchid
from {name}_parts import GAIN

class Lag:
    \"\"\"One mode of order 1, by least squares.\"\"\"

    def __init__(self, shrink=1.0):
        self.shrink = shrink

    def fit(self, records, modes, order, *, seed):
        r = records[0]
        rows = np.isfinite(r.y[1:, 0] + r.y[:-1, 0])
        a, *b = np.linalg.lstsq(np.c_[r.y, r.u][:-1][rows], r.y[1:, 0][rows])[0]
        B = GAIN * self.shrink * np.array([[b]]) / r.dt
        return switchid.Model([[[(a - 1) / r.dt]]], B, [[[1.0]]], integrator="euler")

class Raises:
    def fit(self, records, modes, order, *, seed):
        return {{}}["gain"]

class Exits:
    def fit(self, records, modes, order, *, seed):
        sys.exit("gave up")

class Wide:
    def fit(self, records, modes, order, *, seed):
        return switchid.Model([[[-1.0]]], [[[1.0]]], [[[1.0], [2.0]]])

class Invalid:
    def fit(self, records, modes, order, *, seed):
        return switchid.Model([[[-1]]], [[[1]]], [[[1]]], noise_std=[1], process_noise=[[-1e-9]])
"""
LAG = switchid.Model([[[-0.5]]], [[[1.0]]], [[[1.0]]])
COLUMNS = ["data.inputs=pump", "data.outputs=level"]
FIT = ["experiment=fit", "data.file=log.csv", *COLUMNS, "modes=1", "order=1"]


def write_estimators(folder=".", name="own", gain="1.0"):
    Path(folder, f"{name}.py").write_text(ESTIMATORS.format(name=name))
    Path(folder, f"{name}_parts.py").write_text(f"GAIN = {gain}\n")


def write_log(path="log.csv", seed=0, samples=200):
    rng = np.random.default_rng(seed)
    t, u = np.arange(samples) / 5, np.repeat(rng.integers(0, 9, samples), 3)[:samples]
    y = rng.normal(LAG.simulate(t, u, [0] * samples)[:, 0], 0.02)
    frame = pd.DataFrame({"time": t, "pump": u, "level [m]": y})
    frame.to_csv(path, index=False)
    return frame
