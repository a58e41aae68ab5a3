"""The quick reader of long files gives what the general one does, or leaves the file to it."""

import numpy as np
import pandas as pd
import pytest

from switchid.core.errors import InputError
from switchid.files import formats
from switchid.files.options import ReadOptions
from switchid.files.text.long_file import OPENING_LINES, read_long_file
from tests.files.reading import read, rows, write

COUNT, LATE = 3 * OPENING_LINES, 2 * OPENING_LINES
RNG = np.random.default_rng(0)
COLUMNS = {
    "t": (np.arange(COUNT) / 8).tolist(),
    "u": RNG.integers(2, size=COUNT).tolist(),
    "y": RNG.normal(size=COUNT).tolist(),
}
PLAIN = "t,u,y\n" + rows(**COLUMNS)
DATES = pd.date_range("2024-03-01", periods=COUNT, freq="s").astype(str).tolist()
NANOSECONDS = [1_700_000_000_000_000_000 + 1001 * k for k in range(COUNT)]


def with_line(line, text=PLAIN):
    """In place of a late one."""
    lines = text.split("\n")
    lines[LATE] = line.format(*lines[LATE].split(","))
    return "\n".join(lines)


DATED = "t,u,y\n" + rows(**COLUMNS | {"t": DATES})
REGULAR = {
    "plain": PLAIN,
    "preamble": "Rig 2\n\nt;u;y\ns;V;°C\n" + rows(";", decimal=",", end="\r\n", **COLUMNS),
    "tabs": "t\tu\ty\n" + rows("\t", **COLUMNS).rstrip(),
    "padded": PLAIN.replace(",", ", ") + "\n\n",
    "dates": DATED,
    "nanoseconds": "t,u,y\n" + rows(**COLUMNS | {"t": NANOSECONDS}),
    "missing": with_line("{},{},NaN"),
    "overload": with_line("{},{},9.9E+37"),
}
IRREGULAR = {
    "word": with_line("{},{},error"),
    "blank": with_line(""),
    "empty row": with_line(",,"),
    "empty dated row": with_line(",,", DATED),
    "comment": with_line("//{},{},{}", DATED),
    "extra cell": with_line("{},{},{},7"),
    "header": with_line("t,u,y"),
    "quoted": with_line('{},{},"1,5"'),
    "cut short": PLAIN + "9999",
}


def outcome(path):
    try:
        reading = read(path)
    except InputError as error:
        return str(error)
    record = reading.record
    return (
        [each.tobytes() for each in (record.t, record.u, record.y)],
        reading.facts,
        reading.notices,
    )


@pytest.mark.parametrize("name", REGULAR | IRREGULAR)
def test_both_readers_agree(name, tmp_path, monkeypatch):
    path = write(tmp_path, (REGULAR | IRREGULAR)[name])
    assert (read_long_file(path.read_bytes(), ReadOptions()) is not None) == (name in REGULAR)
    quick = outcome(path)
    monkeypatch.setattr(formats, "read_long_file", lambda *_: None)
    assert quick == outcome(path)


def test_late_lines_are_still_skipped(tmp_path):
    assert len(read(write(tmp_path, PLAIN), skip_lines=f"{LATE}").record) == COUNT - 1
