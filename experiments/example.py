"""A made-up record to try ``switchid fit`` on: an oven whose door is opened now and then.

``python -m switchid.experiments.example oven.csv [--seed N]``
"""

import argparse
import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

from switchid.model import Model

SAMPLES, STEP, NOISE_STD = 900, 2.0, 0.1

# The states are the heater's and the air's rise over a room at 20 °C. The heater lags by 20 s.
# The air takes 100 s and gains 0.1 K/W with the door shut; 25 s and 0.025 K/W with it open.
OVEN = Model(
    A=np.array([[[-0.05, 0], [0.01, -0.01]], [[-0.05, 0], [0.01, -0.04]]]),
    B=np.array([[[0.005], [0]]] * 2),
    C=np.array([[[0, 1]]] * 2),
    output_offset=np.full((2, 1), 20.0),
)


def oven_log(seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    t = STEP * np.arange(SAMPLES)
    power = np.repeat(rng.choice([200, 500, 800, 1000], SAMPLES), rng.integers(5, 30, SAMPLES))
    stays = np.column_stack([rng.integers(60, 160, SAMPLES), rng.integers(15, 45, SAMPLES)])
    door = np.repeat(np.tile([0, 1], SAMPLES), stays.ravel())[:SAMPLES]
    air = OVEN.simulate(t, power[:SAMPLES], door, x0=[50, 50])[:, 0]
    return pd.DataFrame(
        {
            "time [s]": t,
            "heater [W]": power[:SAMPLES],
            "temperature [°C]": np.round(air + rng.normal(0, NOISE_STD, SAMPLES), 2),
            "door": np.array(["closed", "open"])[door],
        }
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Write a made-up log of an oven as CSV.")
    parser.add_argument("file", help="a new file")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives another record")
    flags = parser.parse_args(arguments)
    if flags.seed < 0:
        parser.error("--seed must not be negative")
    try:
        oven_log(flags.seed).to_csv(flags.file, index=False, mode="x")
    except OSError as error:
        sys.exit(f"cannot write {flags.file}: {error.strerror or error}")


if __name__ == "__main__":
    main()
