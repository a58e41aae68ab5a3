"""Which files a job will write and read, known from its config before any work."""

import ast
import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from switchid.files.output_folder import BACKUP, FILES, METRICS, OutputFolder
from switchid.studies.config import Config, FitConfig
from switchid.studies.config.checked import is_experiment
from switchid.studies.outside import imports_of

CONFIG, RESULTS, HOLDOUT = "config.yaml", "results.csv", "holdout.csv"
TIMINGS, ORIGIN = "timings.csv", "origin.json"
_FINDINGS = (RESULTS, METRICS, "report.html")
# What a comparison may write, as the shell's patterns.
COMPARISON_FILES = (
    *("fits.csv", "unpaired.csv", "comparison.csv", "comparison.tex"),
    *("comparison_*.csv", "comparison_*.tex"),
    *(f"{name}.{kind}" for name in ("curves_*", "time", "profile") for kind in ("png", "pdf")),
)
_ENDINGS = {"Table": (".csv", ".tex"), "Plot": (".png", ".pdf")}


def job_folder(
    config: Config | FitConfig, path: Path, within: OutputFolder | None = None
) -> OutputFolder:
    """The folder of one job. ``within`` is that of its sweep, or of its whole study."""
    sources = files_named(config.resolved)
    if isinstance(config, FitConfig):
        kind, names = "fit", [*FILES["fit"], CONFIG, ORIGIN, RESULTS, HOLDOUT]
    else:
        data = () if config.parts else ("data.npz", "model.json", TIMINGS)
        kind, names = "study", [*_FINDINGS, CONFIG, ORIGIN, *data, *_shown_by(config)]
    folder = OutputFolder(path, kind, tuple(names), sources, replaces_any_kind=True)
    if within:
        is_part = within.path.absolute() in path.absolute().parents
        sources = tuple(dict.fromkeys(within.sources + sources))
        folder = replace(folder, sources=sources, writer=within.writer, is_part=is_part)
    parts = config.parts if isinstance(config, Config) else ()
    return replace(
        folder, parts=tuple(job_folder(p, path / p.experiment.name, folder) for p in parts)
    )


def sweep_folder(path: Path, configs: list[Config | FitConfig], *read: str) -> OutputFolder:
    """The folder of a sweep, as yet without its jobs. ``read`` are further files that it reads."""
    names = [*_FINDINGS, "summary.csv", "summary.tex", "summary.png", "summary.pdf"]
    if isinstance(configs[0], FitConfig):
        names += ["candidates.png", "candidates.pdf"]
    else:
        names += COMPARISON_FILES
    sources = files_named([*read, *(config.resolved for config in configs)])
    return OutputFolder(path, "sweep", tuple(names), sources, replaces_any_kind=True)


def is_repeatable(name: str) -> bool:
    """Whether a replay must give this file of a job byte for byte."""
    is_timed = name == TIMINGS or "seconds" in name
    return name == "model.json" or (name.endswith(".csv") and not is_timed)


def job_folders(folder: Path) -> Iterator[Path]:
    """The folder and all below it that hold a job or a part, in the order of their numbers."""
    if (folder / CONFIG).is_file() and (folder / RESULTS).is_file():
        yield folder
    # Drafts are hidden, and the copy of earlier results is not this command's.
    below = [
        each
        for each in folder.iterdir()
        if each.is_dir() and not each.is_symlink() and not each.name.startswith((".", BACKUP))
    ]
    for each in sorted(below, key=lambda each: (len(each.name), each.name)):
        yield from job_folders(each)


def files_named(settings: Any) -> tuple[str, ...]:
    """Any setting that names a file may be read, if only by the user's own code."""
    texts = dict.fromkeys(map(os.path.expanduser, _texts(settings)))
    return tuple(filter(os.path.isfile, texts))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


def _shown_by(config: Config) -> Iterator[str]:
    """The files of the study's tables and figures."""
    if config.study_code and not config.parts:
        return _shown_in(config.study_code.files())
    names = [config.experiment.name, *(["reproduce"] if config.parts else [])]
    return (file for name in names if is_experiment(name) for file in _shipped(name))


@cache
def _shipped(name: str) -> tuple[str, ...]:
    spec: Any = find_spec(f"switchid.experiments.{name}")
    file, prefix = Path(spec.origin), f"{spec.parent}."
    siblings = (each for each in imports_of(file, spec.parent) if each.startswith(prefix))
    files = {file.with_stem(each.removeprefix(prefix).partition(".")[0]) for each in siblings}
    return tuple(_shown_in([file, *sorted(files)]))


def _shown_in(sources: Iterable[Path]) -> Iterator[str]:
    """Findings exist only after the fits, so their names are read from the source that makes them.

    A name that is computed there is checked only when the results are moved into their folder.
    """
    for source in sources:
        with suppress(OSError, SyntaxError, ValueError):
            for call in ast.walk(ast.parse(source.read_bytes())):
                if not isinstance(call, ast.Call):
                    continue
                called = ast.unparse(call.func).rpartition(".")[2]
                yield from COMPARISON_FILES if called == "comparison" else ()
                endings = _ENDINGS.get(called, ())
                given = [*call.args[:1], *(k.value for k in call.keywords if k.arg == "name")]
                if given and (pattern := _pattern(given[0])).strip("*"):
                    yield from (pattern + ending for ending in endings)


def _pattern(name: ast.expr) -> str:
    if isinstance(name, ast.JoinedStr):
        return "".join(map(_pattern, name.values))
    return glob.escape(str(name.value)) if isinstance(name, ast.Constant) else "*"
