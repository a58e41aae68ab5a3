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

    from switchid.files.formats import read_tables
    from switchid.files.inspection import describe_groups, describe_table, describe_time
    from switchid.files.measurements import naming

    with naming(flags.file):
        tables = read_tables(flags.file, options)
        if "group" in tables[0].facts:
            contents = describe_groups(tables, options)
            show(json.dumps(contents, indent=2) if flags.json else _groups_text(contents))
        elif flags.json:
            contents = describe_table(tables[0], options) | describe_time(tables[0], options)
            show(json.dumps(contents, indent=2))
        else:
            contents = describe_table(tables[0], options)
            facts = [*contents["reading"].items(), ("rows", str(contents["rows"]))]
            # The columns are shown first, as they help to settle a fault in the time.
            show(f"{aligned(facts)}\n\n{_columns_text(contents['details'], 1)}\n")
            show(_time_text(describe_time(tables[0], options)))
    if flags.json:
        return 0
    faults = [detail["fault"] for detail in contents["details"] if detail["fault"]]
    for notice in (*contents["notices"], *faults):
        show(f"Note: {notice}")
    return 0


def _groups_text(contents: dict[str, Any]) -> str:
    parts, first = [aligned(list(contents["reading"].items()))], 0
    for group in contents["groups"]:
        details = contents["details"][first : first + len(group["columns"])]
        parts.append(aligned([("group", group["name"]), ("rows", str(group["rows"]))]))
        parts.append(f"{_columns_text(details, first + 1)}\n{_time_text(group)}")
        first += len(details)
    return "\n\n".join(parts)


def _columns_text(details: list[dict[str, Any]], first: int) -> str:
    columns: list[tuple[str, ...]] = [("", "column", "unit", "holds", "missing", "min", "max")]
    for position, detail in enumerate(details, first):
        ends = ("" if detail[end] is None else f"{detail[end]:.6g}" for end in ("min", "max"))
        words = (position, *(detail[key] for key in ("name", "unit", "kind", "missing")), *ends)
        columns.append(tuple(map(str, words)))
    return aligned(columns)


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
