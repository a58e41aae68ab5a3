"""Whether a figure meets its rule: for the paper's claims, the targets and the benchmarks alike."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

# Each rule's wording, and its test of (ours, the limit).
_RULES: dict[str, tuple[str, Callable[[float, float], bool]]] = {
    "at_least": ("at least {:g}", operator.ge),
    "above": ("above {:g}", operator.gt),
    "exactly": ("exactly {:g}", operator.eq),
    "at_most": ("at most {:g}", operator.le),
}
SIGNS = {"≤": "at_most", "≥": "at_least", ">": "above", "=": "exactly"}


def judged(claim: Mapping[str, Any], ours: float) -> tuple[str, bool | None]:
    """The claim's rules in words, and whether ``ours`` meets them all. None if it is NaN."""
    rules = [(*_RULES[name], claim[name]) for name in _RULES if name in claim]
    wording = ", ".join(words.format(limit) for words, _, limit in rules)
    if math.isnan(ours):
        return wording, None
    return wording, all(holds(ours, limit) for _, holds, limit in rules)
