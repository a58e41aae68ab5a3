"""Check the claims in ``claims.yaml`` against the studies' metrics."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from .verdicts import judged

REPRODUCED, NOT_REPRODUCED, NOT_MEASURED = "reproduced", "not reproduced", "not measured"


def claims_table(metrics: Mapping[str, float], monte_carlo: pd.DataFrame) -> pd.DataFrame:
    """A row per claim. ``metrics`` are named <study>.<metric>."""
    claims = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return pd.DataFrame([_row(claim, metrics, monte_carlo) for claim in claims])


def _row(
    claim: dict[str, Any], metrics: Mapping[str, float], monte_carlo: pd.DataFrame
) -> dict[str, Any]:
    ours = metrics.get(claim.get("ours", ""), math.nan)
    tolerance, held = judged(claim, ours)
    low = high = math.nan
    if claim.get("spread") in monte_carlo:
        low, high = monte_carlo[claim["spread"]].quantile([0.05, 0.95], interpolation="nearest")
    return {
        "claim": claim["claim"],
        "paper": claim["paper"],
        "ours": ours,
        "p05": low,
        "p95": high,
        "tolerance": tolerance or "make bench",
        "verdict": {True: REPRODUCED, False: NOT_REPRODUCED, None: NOT_MEASURED}[held],
    }
