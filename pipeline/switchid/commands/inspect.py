"""``switchid inspect``: how a measurement file is understood, with no fitting."""

import json
from collections.abc import Sequence
from typing import Any

from switchid.files.file_flags import Parser, add_format_flags, add_time_flags
from switchid.files.options import ReadOptions
from switchid.report.plain_text import aligned, show


def main(arguments: Sequence[str]) -> int:
    parser = Parser("inspect", "Show how a measurement file is understood.")
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_time_flags(parser)
    add_format_flags(parser)
    flags = parser.read(arguments)
    options = ReadOptions.from_mapping(vars(flags))

    from switchid.files.formats import read_table
    from switchid.files.inspection import describe_table, describe_time
    from switchid.files.measurements import naming

    with naming(flags.file):
        table = read_table(flags.file, options)
        contents = describe_table(table, options)
        if flags.json:
            print(json.dumps(contents | describe_time(table, options), indent=2))
            return 0
        # The columns are shown first, as they help to settle a fault in the time.
        show(_contents_text(contents))
        show(_time_text(describe_time(table, options)))
    faults = [detail["fault"] for detail in contents["details"] if detail["fault"]]
    for notice in (*table.notices, *faults):
        show(f"Note: {notice}")
    return 0


def _contents_text(contents: dict[str, Any]) -> str:
    facts = [*contents["reading"].items(), ("rows", str(contents["rows"]))]
    columns: list[tuple[str, ...]] = [("", "column", "unit", "holds", "missing", "min", "max")]
    for position, detail in enumerate(contents["details"], 1):
        ends = ("" if detail[end] is None else f"{detail[end]:.6g}" for end in ("min", "max"))
        words = (position, *(detail[key] for key in ("name", "unit", "kind", "missing")), *ends)
        columns.append(tuple(map(str, words)))
    return f"{aligned(facts)}\n\n{aligned(columns)}\n"


def _time_text(time: dict[str, Any]) -> str:
    if time["dt"] is None:
        return "time  not found: name its column with --time, or give the step with --dt"
    origin = f", counted from {time['origin']}" if time["origin"] else ""
    gaps = f"{time['gaps']}, the longest before {time['longest_gap_before']}"
    return aligned(
        [
            ("time", time["time"]),
            ("span", f"{time['start']:.6g} to {time['stop']:.6g} s{origin}"),
            ("step", f"{time['dt']:.6g} s (from {time['dt_min']:.6g} to {time['dt_max']:.6g})"),
            ("gaps", gaps if time["gaps"] else "none"),
        ]
    )
