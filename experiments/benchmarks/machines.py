"""Four real machines with their textbook equations, and their public records."""

from pathlib import Path
from typing import Any

from switchid.core.record import Record
from switchid.files.measurements import read_record


def _positive(**guesses: float) -> dict[str, Any]:
    return {name: {"guess": guess, "min": 0} for name, guess in guesses.items()}


ARM = {
    "states": ["tilt", "rate"],
    "inputs": ["u"],
    "outputs": {"angle": "tilt * 180 / pi"},
    "parameters": _positive(weight=10, thrust=0.005, damping=1),
    "flow": {"tilt": "rate", "rate": "thrust * u^2 - weight * sin(tilt) - damping * rate"},
}
DUFFING: dict[str, Any] = {
    "states": ["y", "v"],
    "inputs": ["u"],
    "outputs": ["y"],
    "parameters": _positive(k=2e5, cubic=7e5, c=40, gain=2e5) | {"offset": {"guess": 0.005}},
    "flow": {"y": "v", "v": "gain * (u - offset) - c * v - k * y - cubic * y^3"},
}
# The input is band-limited, so a straight line between its samples misses some of it. The terms in
# the output make up for that.
RICH_DUFFING = DUFFING | {
    "outputs": {"measured": "y + direct * u + lead * v"},
    "parameters": DUFFING["parameters"]
    | {"square": {"guess": -5e3}, "direct": {"guess": 0.01}, "lead": {"guess": 1e-5}},
    "flow": DUFFING["flow"] | {"v": f"{DUFFING['flow']['v']} - square * y^2"},
}
TANKS: dict[str, Any] = {
    "states": ["upper", "lower"],
    "inputs": ["pump"],
    "outputs": ["lower"],
    "parameters": _positive(k1=0.05, k2=0.05, k3=0.05, k4=0.05)
    | {"spilt": {"guess": 0.5, "min": 0}},
    "let": {
        "net": "k4 * pump - k1 * sqrt(upper)",
        "overflow": "where(upper >= 10, spilt * net, 0)",
    },
    "flow": {"upper": "net", "lower": "k2 * sqrt(upper) - k3 * sqrt(lower) + overflow"},
    "limits": {"upper": [0, 10], "lower": [0, 10]},
}
RICH_TANKS = TANKS | {
    "parameters": TANKS["parameters"]
    | {"offset": {"guess": 0.1}, "leak1": {"guess": 0.001}, "leak2": {"guess": 0.001}},
    "let": TANKS["let"] | {"net": "k4 * (pump - offset) - k1 * sqrt(upper) - leak1 * upper"},
    "flow": TANKS["flow"] | {"lower": f"{TANKS['flow']['lower']} - leak2 * lower"},
}
HEATER = {
    "states": ["heater", "sensor"],
    "inputs": ["Q1"],
    "outputs": {"T1": "sensor"},
    "parameters": _positive(loss=0.005, radiation=1e-11, gain=0.005)
    | {
        "lag": {"guess": 20, "min": 0, "prior": {"mean": 20, "std": 10}},
        "room": {"guess": 22, "per_record": True},
    },
    "let": {"radiated": "radiation * ((heater + 273.15)^4 - (room + 273.15)^4)"},
    "flow": {
        "heater": "gain * Q1 - loss * (heater - room) - radiated",
        "sensor": "(heater - sensor) / lag",
    },
    "start": {"heater": "room", "sensor": "heater"},
}


def arm(folder: Path, *names: str) -> list[Record]:
    return [_read(folder / f"arm_{name}.csv", "u", "angle") for name in names]


def silverbox(folder: Path, *names: str) -> list[Record]:
    return [_read(folder / f"silverbox_{name}.csv", "u", "y") for name in names]


def heater(folder: Path, *names: str) -> list[Record]:
    return [_read(folder / f"tclab_{name}.csv", "Q1", "T1") for name in names]


def _read(file: Path, inputs: str, outputs: str) -> Record:
    return read_record(file, time="time", inputs=inputs, outputs=outputs)
