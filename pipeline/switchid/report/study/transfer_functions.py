"""The paper's Table 1: each mode's true and estimated transfer functions, written out."""

import re

import numpy as np
import pandas as pd

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.report.study.latex import tabular


def written_out(true: Model, model: Model) -> tuple[pd.DataFrame, str]:
    """As text and as LaTeX, with a row for each mode, output and input, which count from 1."""
    with np.errstate(all="ignore"):
        both = [each.transfer_function() for each in (true, model)]
    # A true coefficient of zero comes out as rounding.
    frequency = np.abs(true.poles()).max() or 1.0
    paths, plain, typeset = both[0][0].shape[:3], [], []
    for mode, row, column in np.ndindex(paths):
        path = "" if paths[1:] == (1, 1) else f", y{row + 1}/u{column + 1}"
        pairs = [
            [_polynomial(each, frequency) for each in (above[mode, row, column], below[mode])]
            for above, below in both
        ]
        plain.append([f"G{mode + 1}{path}", *(f"({above}) / ({below})" for above, below in pairs)])
        fractions = (rf"$\displaystyle\frac{{{_math(a)}}}{{{_math(b)}}}$" for a, b in pairs)
        typeset.append([rf"\rule[-2.4ex]{{0pt}}{{6.4ex}}$G_{{{mode + 1}}}(s)${path}", *fractions])
    frame = pd.DataFrame(plain, columns=["mode", "true", "estimated"])
    return frame, tabular("lcc", ["Mode", "True", "Estimated"], typeset)


def _polynomial(coefficients: Floats, frequency: float) -> str:
    sizes = np.abs(coefficients) / frequency ** np.arange(len(coefficients))
    text = ""
    for power, value, size in zip(range(len(sizes))[::-1], coefficients, sizes, strict=True):
        if not size <= 1e-12 * sizes.max():
            number = f"{abs(value):.4g}"
            variable = {0: "", 1: "s"}.get(power, f"s^{power}")
            term = variable if number == "1" and power else f"{number} {variable}".strip()
            text += f" {'-' if value < 0 else '+'} {term}"
    return re.sub("^- ", "-", text.removeprefix(" +").strip()) or "0"


def _math(polynomial: str) -> str:
    polynomial = re.sub(r"\^(\d+)", r"^{\1}", polynomial)
    return re.sub(r"e\+?(-?)0?(\d+)", r" \\times 10^{\1\2}", polynomial)
