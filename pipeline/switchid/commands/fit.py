"""``switchid fit``: identify a model from measurement files."""

import argparse
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from switchid.core.errors import InputError
from switchid.core.limits import MAX_MODES, MAX_ORDER, MAX_STARTS
from switchid.files import file_flags
from switchid.files.options import ReadOptions
from switchid.files.output_folder import results_folder
from switchid.methods.registry import METHODS, unsaid_method
from switchid.report.plain_text import show
from switchid.studies.config.measured import Files, FitConfig, FitKeys
from switchid.studies.config.sections import Method, Parallel
from switchid.studies.config.written import with_columns, with_structure, written_sizes
from switchid.studies.job_folder import files_named
from switchid.studies.outside import OutsideCode


def main(arguments: Sequence[str]) -> int:
    flags = _parser().read(arguments)
    config = _config(flags)
    path = file_flags.output_folder(flags, "fit", flags.files[0])
    folder = results_folder(path, "fit", [*config.sources, *files_named(dict(flags.settings))])

    from switchid.studies.job import run_job
    from switchid.studies.measured.candidate import candidate
    from switchid.studies.measured.job import sizes_text, title_of

    # A file that cannot be read leaves no run behind.
    candidate(config)
    sizes = f"modes={sizes_text(config.modes)} order={sizes_text(config.order)}"
    how = (
        f"structure={flags.structure}"
        if flags.structure
        else f"method={config.method.name} {sizes}"
    )
    name = f"{title_of(config)} {how}"
    done = run_job(config, name, folder, flags=arguments, shown=True)
    show(done.whereabouts)
    return 0


def _config(flags: argparse.Namespace) -> FitConfig:
    """A study of one task. No flag could bypass a cache, so it has none."""
    if not 1 <= flags.starts <= MAX_STARTS:
        raise InputError(f"--starts must be from 1 to {MAX_STARTS}, not {flags.starts}")
    known = {
        name: vars(flags)[name]
        for name in ("delay", "hold", "switching", "stable", "keep_artefacts", "profile")
    }
    options = dict(flags.settings) | {
        k: v for k, v in known.items() if v is not None and v is not False
    }
    name, code = flags.method, None
    name = name or unsaid_method(options, bool(flags.structure or (flags.modes and flags.order)))
    if name not in METHODS:
        name, code = re.split("[.:]", name)[-1], OutsideCode("--method", name, (str(Path.cwd()),))
    method = with_structure(
        Method(name=name, starts=flags.starts, options=options, code=code), flags.structure
    )
    if method.kind.takes_structure:
        if flags.modes or flags.order:
            raise InputError(
                "the structure gives the modes and the order, so leave out --modes and --order"
            )
        flags.modes, flags.order = written_sizes(method)
    elif not flags.outputs:
        raise InputError("the following arguments are required: --outputs; or give --structure")
    reading = ReadOptions.from_mapping(with_columns(method, vars(flags)))
    return FitConfig(
        experiment=FitKeys(holdout=not flags.no_holdout, budget=flags.budget),
        data=Files(
            files=tuple(flags.files),
            reading=reading,
            validate=tuple(flags.validate),
            split=flags.split,
        ),
        modes=tuple(flags.modes or ()),
        order=tuple(flags.order or ()),
        initial=flags.initial,
        method=method,
        structure=flags.structure,
        parallel=Parallel(),
        seed=flags.seed,
        n_jobs=flags.n_jobs,
        output_dir=None,
        cache=False,
        tracking=not flags.no_tracking,
        dry_run=False,
        resolved={},
    )


def _parser() -> file_flags.Parser:
    parser = file_flags.Parser("fit", "Identify a switched model from one or more records.")
    parser.add_argument("files", nargs="+", metavar="FILE", help="text, .xlsx, .mat, .npz, Parquet")
    add = parser.add_argument_group("model").add_argument
    text = "your physics, or an example's name, in place of --modes, --order and --method"
    add("--structure", metavar="YAML", help=text)
    text = "with --structure: profile the likelihood of these parameters, or of all"
    add("--profile", nargs="?", const=True, metavar="A,B", help=text)
    for flag, limit, what in (("--modes", MAX_MODES, "modes"), ("--order", MAX_ORDER, "states")):
        text = f"the number of {what}, or a range such as 1-3 to choose from (default: chosen)"
        add(flag, type=partial(_span, highest=limit), metavar="N", help=text)
    purposes = "; ".join(f"{name} {kind.purpose}" for name, kind in METHODS.items() if kind.purpose)
    text = f"{purposes}; or your own MODULE.CLASS (default: auto)"
    add("--method", type=_method, metavar="NAME", help=text)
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
    add(
        "--hold",
        type=lambda text: text.split(",") if "," in text else text,
        metavar="SHAPE",
        help="zero holds the inputs between samples, and linear lets them run straight; "
        "zero,linear gives each its own (default: found)",
    )
    add(
        "--switching",
        choices=("samples", "anytime"),
        help="whether switches by chance wait for a sample (default: found)",
    )
    add("--stable", action="store_true", help="keep every mode stable")
    add("--initial", metavar="MODEL", help="a model.json or an MLflow address to start from")
    add("--starts", type=int, default=5, metavar="N", help="starting points to try (default: 5)")
    add("--seed", type=int, default=0, metavar="N", help="fixes the result (default: 0)")
    text = "about the most time to spend on choosing the method and the sizes"
    add("--budget", type=_seconds, metavar="SECONDS", help=text)
    add("--n-jobs", type=int, default=1, metavar="N", help="processes, or -1 for one per core")
    file_flags.add_time_flags(parser)
    file_flags.add_channel_flags(parser, known_modes=True)
    add = parser.add_argument_group("validation").add_argument
    add("--validate", action="append", default=[], metavar="FILE", help="a record only to score")
    add("--split", type=float, metavar="SHARE", help="hold out this last share of each record")
    text = "skip the test on the last rows, which the verdict otherwise rests on"
    add("--no-holdout", action="store_true", help=text)
    file_flags.add_artefact_flag(parser)
    file_flags.add_output_flags(parser)
    file_flags.add_format_flags(parser)
    return parser


def _method(text: str) -> str:
    if text not in METHODS and not re.fullmatch(r"\w+([.:]\w+)+", text):
        raise argparse.ArgumentTypeError(
            f"give one of {', '.join(METHODS)}, or your own MODULE.CLASS, not {text!r}"
        )
    return text


def _span(text: str, highest: int) -> range:
    match = re.fullmatch(r" *(\d{1,9}) *(?:(?:-|:|\.\.) *(\d{1,9}) *)?", text)
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= first <= last <= highest:
        raise argparse.ArgumentTypeError(
            f"give a number or a rising range such as 1-3, from 1 to the limit of {highest}, "
            f"not {text!r}"
        )
    return range(first, last + 1)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"give a positive number of seconds, not {text!r}")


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
