"""Headers whose rows say what they are, as a chart recorder's do: ``Ch``, ``Tag``, ``Unit``."""

import re
from collections import Counter
from collections.abc import Sequence

from switchid.files.cells import NUMBER_WITH, kind_of

Row = list[str]

NAMES_LABEL = r"(?i)((trace|channel|signal|tag).?)?names?:?|(ch|channel|tag)\.?( ?no\.?)?:?"
UNITS_LABEL = r"(?i)(y|v|vertical)?.?units?(.label)?:?"
_SETTING_LABEL = r"(?i)type|kind|mode|range|scale|comment|decimals?"
_MARK = re.compile(
    r"(?i)(?<![a-z])(?:(?:plus|minus)?(?:over|under)[ _-]?(?:range|load|flow)?|burn ?out|missing"
    r"|invalid|error|fill|no[ _]?data|nan)[ _]?(?:value|data|mark|code|flag)?s?[\s:=]+"
    rf"({NUMBER_WITH['.']})(?!\S)"
)


def naming_rows(rows: Sequence[Row], width: int, header: Row) -> list[int]:
    """The rows labelled as names, a user's tags first, if ``header`` is only one more setting."""
    full = [index for index, row in enumerate(rows) if len(row) >= width > 1]
    labels = {index: rows[index][0] for index in full if any(rows[index][1:])}
    is_setting = not header or any(
        re.fullmatch(label, header[0]) for label in (NAMES_LABEL, UNITS_LABEL, _SETTING_LABEL)
    )
    if not is_setting or not any(re.fullmatch(UNITS_LABEL, each) for each in labels.values()):
        return []
    named = [index for index, label in labels.items() if re.fullmatch(NAMES_LABEL, label)]
    return sorted(named, key=lambda index: not re.search("(?i)tag|name", labels[index]))


def channel_names(naming: Sequence[Row], below: Sequence[Row], width: int) -> Row:
    """Each column's first name. A row ``below`` may tell repeated ones apart, as Min and Max."""
    names = [next((row[at] for row in naming if row[at]), "") for at in range(width)]
    totals = Counter(names)
    repeated = [at for at, name in enumerate(names) if name and totals[name] > 1]
    for row in (row for row in below if len(row) >= width):
        longer = {at: f"{names[at]} {row[at]}" for at in repeated if kind_of(row[at]) == "text"}
        if len(set(longer.values())) == len(repeated):
            return [longer.get(at, name) for at, name in enumerate(names)]
    return names


def declared_marks(rows: Sequence[Row]) -> tuple[float, ...]:
    """The numbers that a preamble declares to stand for no reading, as in ``Missing: -9999``."""
    found = (each for row in rows for each in _MARK.findall("\t".join(row)[:2000]))
    numbers = {float(re.sub("[, '’]", "", each).lower().replace("d", "e")) for each in found}
    # A smaller number is more likely a count of such readings.
    return tuple(sorted(each for each in numbers if each >= 999 or each <= -99))
