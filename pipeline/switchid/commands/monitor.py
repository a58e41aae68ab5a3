"""``switchid monitor``: follow live lines on standard input with a saved model."""

import csv
import io
import os
import sys
from collections.abc import Iterator, Sequence

from switchid.core.errors import InputError, SwitchidError
from switchid.files import file_flags
from switchid.files.options import ReadOptions
from switchid.report.plain_text import show

# What describes the instrument, and not one file's layout.
_REMEMBERED = ("time", "dt", "time_unit", "decimal")


def main(arguments: Sequence[str]) -> int:
    parser = file_flags.Parser(
        "monitor",
        "Read a sample from each line of standard input, and write its mode, the modes' "
        "probabilities, the predicted outputs and the state as a line of CSV. A first line of "
        "names gives the columns; without one they are time, the inputs and the outputs.",
    )
    parser.add_argument("model", metavar="MODEL", help="a model.json, or an MLflow address")
    file_flags.add_time_flags(parser)
    add = parser.add_argument_group("columns").add_argument
    add("--inputs", action="append", metavar="NAME", help="an input's column, in the model's order")
    add("--outputs", action="append", metavar="NAME", help="an output's column, likewise")
    add("--separator", metavar="CHAR", help="a punctuation mark, 'tab' or 'space'")
    add("--decimal", metavar="MARK", help="the decimal mark, where 1,234 can be read two ways")
    flags = parser.read(arguments)
    given = ReadOptions.from_mapping(vars(flags)).given()

    from switchid.files.stream import HeaderError, LineReader
    from switchid.tracking.models import load_model_and_reading

    model, reading = load_model_and_reading(flags.model)
    settings = {name: reading.get(name) for name in _REMEMBERED}
    if "time" in given or "dt" in given:
        settings |= {"time": None, "dt": None, "time_unit": None}
    for side, channels in {"inputs": model.inputs, "outputs": model.outputs}.items():
        names = [channel.name for channel in channels]
        typed = given.get(side, names)
        typed = typed if len(typed) == len(names) else ",".join(typed).split(",")
        if len(typed) != len(names):
            raise InputError(f"--{side} names {len(typed)} column(s), but the model has {names}")
        given[side] = typed
    options = ReadOptions.from_mapping(settings | given)
    # The fit's step stands in for stamps, unless it was chosen over the stamps of its own file.
    prefer_stamps = "dt" not in given and not (reading.get("own_step") or options.time)
    reader, monitor = LineReader(model, options, prefer_stamps=prefer_stamps), model.filter()

    def write(row: Sequence[object]) -> None:
        csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerow(row)
        sys.stdout.flush()

    titles = [f"probability_{mode}" for mode in range(model.n_modes)]
    titles += [f"predicted_{channel.name}" for channel in model.outputs]
    try:
        write(["time", "mode", *titles, *(f"state_{i}" for i in range(model.order))])
        for number, line in enumerate(_lines(), 1):
            try:
                if (sample := reader.read(line)) is None:
                    continue
                now = monitor.update(*sample)
            except HeaderError:
                raise
            except SwitchidError as error:
                show(f"switchid: line {number} is skipped: {error}", sys.stderr)
                continue
            write([sample.t, now.mode, *map(float, (*now.probabilities, *now.y_pred, *now.state))])
    except BrokenPipeError:
        # The reader has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _lines() -> Iterator[str]:
    """With any line end, as a serial instrument may send a bare CR. In UTF-8, or else Windows'."""
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8", errors="surrogateescape", newline=None)
    for line in sys.stdin:
        raw = line.encode(errors="surrogateescape")
        try:
            yield raw.decode()
        except UnicodeDecodeError:
            yield raw.decode("cp1252", errors="replace")
