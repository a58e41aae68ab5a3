"""Made-up records to try ``switchid fit`` on.

``python -m switchid.experiments.example FILE [--plant oven|tank|two_tanks] [--seed N]``
"""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd

from switchid.core.errors import InputError, SwitchidError
from switchid.core.guard import Guard
from switchid.core.model import Model
from switchid.core.structure.expansion import guessed_model
from switchid.files.structure_file import read_structure
from switchid.files.writing import write_file

SAMPLES, STEP, NOISE_STD = 900, 2.0, 0.1

# The states are the heater's and the air's rise over a room at 20 °C. The heater lags by 20 s.
# The air takes 100 s and gains 0.1 K/W with the door shut; 25 s and 0.025 K/W with it open.
OVEN = Model(
    A=np.array([[[-0.05, 0], [0.01, -0.01]], [[-0.05, 0], [0.01, -0.04]]]),
    B=np.array([[[0.005], [0]]] * 2),
    C=np.array([[[0, 1]]] * 2),
    output_offset=np.full((2, 1), 20.0),
)

# The states are the inflow, which lags the pump by 10 s, and the level. The tank drains in 80 s,
# and above 0.8 m it also spills over a weir, which is ten times as quick.
TANK = Model(
    A=np.array([[[-0.1, 0], [0.005, -0.0125]], [[-0.1, 0], [0.005, -0.1375]]]),
    B=np.array([[[0.1], [0]]] * 2),
    C=np.array([[[0, 1]]] * 2),
    state_offset=np.array([[0, 0], [0, 0.1]]),
    guards=(Guard(0, 1, np.array([0, 1, 0, -0.8])), Guard(1, 0, np.array([0, -1, 0, 0.8]))),
)


def tank_log(seed: int = 0) -> pd.DataFrame:
    """A tank that switches by its own level."""
    rng = np.random.default_rng(seed)
    t = STEP * np.arange(SAMPLES)
    pump = np.repeat(rng.uniform(0, 4, SAMPLES).round(2), rng.integers(10, 50, SAMPLES))[:SAMPLES]
    level = TANK.free_run(t, pump, x0=[1, 0.4]).y_sim[:, 0] + rng.normal(0, 0.005, SAMPLES)
    return pd.DataFrame({"time [s]": t, "pump [l/s]": pump, "level [m]": level.round(4)})


def two_tanks_log(seed: int = 0) -> pd.DataFrame:
    """The example ``two_tanks`` at its written values. Now and then a tank is full, or empty."""
    rng = np.random.default_rng(seed)
    t = 2 * STEP * np.arange(SAMPLES)
    pump = np.repeat(rng.uniform(0, 5, SAMPLES).round(2), rng.integers(20, 70, SAMPLES))[:SAMPLES]
    level = guessed_model(read_structure("two_tanks")).free_run(t, pump, x0=[4, 5]).y_sim[:, 0]
    measured = np.round(level + rng.normal(0, 0.05, SAMPLES), 3)
    return pd.DataFrame({"time [s]": t, "pump [V]": pump, "lower [dm]": measured})


def oven_log(seed: int = 0) -> pd.DataFrame:
    """An oven whose door is opened now and then, for no reason that the log shows."""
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


LOGS = {"oven": oven_log, "tank": tank_log, "two_tanks": two_tanks_log}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Write a made-up log as CSV.")
    parser.add_argument("file", help="a new file")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives another record")
    parser.add_argument("--plant", choices=LOGS, default="oven", help="default: oven")
    flags = parser.parse_args(arguments)
    if flags.seed < 0:
        parser.error("--seed must not be negative")
    log = LOGS[flags.plant](flags.seed)
    try:
        write_file(flags.file, log.to_csv(index=False, lineterminator="\n").encode(), "log")
    except SwitchidError as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"{error}\n")


if __name__ == "__main__":
    main()
