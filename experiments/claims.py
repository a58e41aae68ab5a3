"""Check the claims in ``claims.yaml`` against the studies' metrics."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

REPRODUCED, NOT_REPRODUCED, NOT_MEASURED = "reproduced", "not reproduced", "not measured"

# Each rule's wording, and its test of (ours, the paper's, the limit).
_RULES: dict[str, tuple[str, Callable[[float, Any, float], bool]]] = {
    "within": ("within {:g}", lambda ours, paper, limit: abs(ours - paper) <= limit),
    "within_percent": (
        "within {:g} %",
        lambda ours, paper, limit: abs(ours - paper) <= abs(paper) * limit / 100,
    ),
    "within_factor": (
        "within {:g}x",
        lambda ours, paper, limit: round(max(ours / paper, paper / ours), 9) <= limit,
    ),
    "at_least": ("at least {:g}", lambda ours, _, limit: ours >= limit),
    "at_most": ("at most {:g}", lambda ours, _, limit: ours <= limit),
}


def claims_table(metrics: Mapping[str, float], monte_carlo: pd.DataFrame) -> pd.DataFrame:
    """A row per claim. ``metrics`` are named <study>.<metric>."""
    claims = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return pd.DataFrame([_row(claim, metrics, monte_carlo) for claim in claims])


def judged(claim: Mapping[str, Any], ours: float) -> tuple[str, bool | None]:
    """The claim's rules in words, and whether ``ours`` meets them all. None if it is NaN."""
    rules = [(*_RULES[name], claim[name]) for name in _RULES if name in claim]
    wording = ", ".join(words.format(limit) for words, _, limit in rules)
    if math.isnan(ours):
        return wording, None
    return wording, all(holds(ours, claim.get("paper"), limit) for _, holds, limit in rules)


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
