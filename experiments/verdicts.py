"""Whether a figure meets its rule: for the paper's claims, the targets and the benchmarks alike."""

import math
from collections.abc import Callable, Mapping
from typing import Any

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
    "above": ("above {:g}", lambda ours, _, limit: ours > limit),
    "exactly": ("exactly {:g}", lambda ours, _, limit: ours == limit),
    "at_most": ("at most {:g}", lambda ours, _, limit: ours <= limit),
}
SIGNS = {"≤": "at_most", "≥": "at_least", ">": "above", "=": "exactly"}


def judged(claim: Mapping[str, Any], ours: float) -> tuple[str, bool | None]:
    """The claim's rules in words, and whether ``ours`` meets them all. None if it is NaN."""
    rules = [(*_RULES[name], claim[name]) for name in _RULES if name in claim]
    wording = ", ".join(words.format(limit) for words, _, limit in rules)
    if math.isnan(ours):
        return wording, None
    return wording, all(holds(ours, claim.get("paper"), limit) for _, holds, limit in rules)
