"""``switchid fit``: identify a model from measurement files."""

import argparse
import json
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from switchid.errors import InputError
from switchid.files.options import ReadOptions
from switchid.files.output_folder import check_folder
from switchid.limits import MAX_MODES, MAX_ORDER, MAX_STARTS
from switchid.own_data import file_flags


def main(arguments: Sequence[str]) -> int:
    flags = _parser().read(arguments)
    options = ReadOptions.from_mapping(vars(flags))
    if flags.method != "refined" and len(flags.modes) * len(flags.order) > 1:
        raise InputError("a range of --modes or --order needs --method refined, which has a BIC")
    if not 1 <= flags.starts <= MAX_STARTS:
        raise InputError(f"--starts must be from 1 to {MAX_STARTS}, not {flags.starts}")
    if flags.split is not None and not 0 < flags.split < 1:
        raise InputError(f"--split must lie between 0 and 1, not {flags.split}")
    if flags.split and flags.validate:
        raise InputError("pass --split or --validate, not both")
    if flags.method == "piecewise" and flags.known_modes:
        raise InputError("--method piecewise takes no --known-modes; pass that column as an input")
    known = {"delay": flags.delay, "stable": flags.stable, "keep_artefacts": flags.keep_artefacts}
    flags.settings += [(name, v) for name, v in known.items() if v is not None and v is not False]
    if flags.initial and (flags.method == "paper" or len(flags.modes) * len(flags.order) > 1):
        raise InputError("--initial needs one size of model, and the refined or piecewise method")
    folder = file_flags.output_folder(flags, "fit", flags.files[0])
    check_folder(folder, "fit", [*flags.files, *flags.validate, *filter(None, [flags.initial])])

    from switchid.own_data.fit_files import run_fit

    run_fit(flags, options, folder, arguments)
    return 0


def _parser() -> file_flags.Parser:
    parser = file_flags.Parser("fit", "Identify a switched model from one or more records.")
    parser.add_argument("files", nargs="+", metavar="FILE", help="text, .xlsx, .mat, .npz, Parquet")
    add = parser.add_argument_group("model").add_argument
    for flag, limit, what in (("--modes", MAX_MODES, "modes"), ("--order", MAX_ORDER, "states")):
        text = f"the number of {what}, or a range such as 1-3 to choose from"
        add(flag, type=partial(_span, highest=limit), required=True, metavar="N", help=text)
    add(
        "--method",
        choices=("refined", "piecewise", "paper"),
        default="refined",
        help="refined (the default) for modes that switch for any reason; piecewise for modes that "
        "follow the state and inputs, where --modes is only the most; paper for "
        "Algorithm 1",
    )
    add(
        "--set",
        type=_setting,
        action="append",
        default=[],
        dest="settings",
        metavar="NAME=VALUE",
        help="an option of the method, such as offset=false or tau=3e-6",
    )
    add(
        "--delay",
        type=_delays,
        metavar="SECONDS",
        help="the inputs' dead time, as 0.3 or 0.3,0 (default: estimated)",
    )
    add("--stable", action="store_true", help="keep every mode stable")
    add("--initial", metavar="MODEL", help="a model.json to start from")
    add("--starts", type=int, default=5, metavar="N", help="starting points to try (default: 5)")
    add("--seed", type=int, default=0, metavar="N", help="fixes the result (default: 0)")
    add("--n-jobs", type=int, default=1, metavar="N", help="processes, or -1 for one per core")
    file_flags.add_time_flags(parser)
    file_flags.add_channel_flags(parser, required=True)
    add = parser.add_argument_group("validation").add_argument
    add("--validate", action="append", default=[], metavar="FILE", help="a record only to score")
    add("--split", type=float, metavar="SHARE", help="hold out this last share of each record")
    file_flags.add_artefact_flag(parser)
    file_flags.add_output_flags(parser)
    file_flags.add_format_flags(parser)
    return parser


def _span(text: str, highest: int) -> range:
    match = re.fullmatch(r" *(\d{1,9}) *(?:(?:-|:|\.\.) *(\d{1,9}) *)?", text)
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= first <= last <= highest:
        raise argparse.ArgumentTypeError(
            f"give a number or a rising range such as 1-3, from 1 to the limit of {highest}, "
            f"not {text!r}"
        )
    return range(first, last + 1)


def _delays(text: str) -> float | list[float]:
    try:
        values = [float(each) for each in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give seconds, as 0.3 or 0.3,0, not {text!r}") from None
    return values[0] if len(values) == 1 else values


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals or name in ("records", "modes", "order", "method", "starts", "seed", "n_jobs"):
        raise argparse.ArgumentTypeError(
            f"give an option of the method as NAME=VALUE, not {text!r}"
        )
    try:
        return name, json.loads(value.lower().replace("none", "null"))
    except ValueError:
        return name, value
