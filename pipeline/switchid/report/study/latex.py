"""Tables as LaTeX that needs no package. Any text in them stays text."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import pandas as pd

from switchid.report.study.findings import Entry, Table
from switchid.report.study.labels import label_of
from switchid.report.templating import cell

_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "\n": " ",
    # After a line break, a bracket would be read as a length, and a star as part of the break.
    "[": "{[}",
    "*": "{*}",
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{
        sign: rf"$\{name}$"
        for sign, name in zip("≈∞≤≥", ("approx", "infty", "le", "ge"), strict=True)
    },
    **{
        letter: rf"$\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
}
# A comparison is cut into blocks of so many rows and columns of entries, which fit on a page.
_ROWS, _COLUMNS = 14, 5


def escaped(text: str) -> str:
    return "".join(_ESCAPES.get(c, c if c.isprintable() else " ") for c in text)


def latex(table: Table) -> str:
    """One ``tabular``, or several for a large comparison. The caption is a comment."""
    if table.latex is not None:
        return table.latex
    frame = table.frame
    is_entry = [any(isinstance(v, Entry) for v in frame.iloc[:, j]) for j in range(frame.shape[1])]
    keys = [place for place, own in enumerate(is_entry) if not own]
    blocks = [frame]
    if any(is_entry):
        blocks = [
            frame.iloc[top : top + _ROWS, [*keys, *range(len(is_entry))[left : left + _COLUMNS]]]
            for left in range(len(keys), len(is_entry), _COLUMNS)
            for top in range(0, len(frame), _ROWS)
        ]
    parts = [_block(block, len(keys)) for block in blocks]
    return f"% {' '.join(table.caption.split())}\n" + "\n\\medskip\n".join(parts)


def tabular(alignment: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The cells are LaTeX already."""
    head, *body = (" & ".join(row) + r" \\" for row in (header, *rows))
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _block(frame: pd.DataFrame, keys: int) -> str:
    """The columns after the first ``keys`` hold entries, and are named by their entrants."""
    kinds = [
        *("r" if kind.kind in "biuf" else "l" for kind in frame.dtypes[:keys]),
        *"c" * frame.shape[1],
    ]
    header = [escaped(label_of(str(name))) for name in frame.columns[:keys]]
    header += [_stacked(list(map(escaped, str(name).split(", ")))) for name in frame.columns[keys:]]
    rows = [list(map(_cell, row)) for row in frame.itertuples(index=False, name=None)]
    return tabular("".join(kinds[: frame.shape[1]]), header, rows)


def _cell(value: Any) -> str:
    if not isinstance(value, Entry):
        return escaped(cell(value))
    number = _signed(value.value)
    number = rf"\textbf{{\boldmath{{}}{number}}}" if value.is_best else number
    notes = (rf"{{\scriptsize {_signed(note)}}}" for note in value.notes)
    return _stacked([number + rf"\,{escaped(value.mark)}" * bool(value.mark), *notes])


def _signed(numbers: str) -> str:
    return escaped(numbers).replace("-", "$-$")


def _stacked(lines: Sequence[str]) -> str:
    rows = r" \\ ".join(lines)
    return rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{rows}\end{{tabular}}" if lines[1:] else rows
