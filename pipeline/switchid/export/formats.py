"""Write a model for another tool: check the request, and leave whole files or none."""

import os
import re
import warnings
from contextlib import ExitStack
from pathlib import Path

from switchid.core.errors import InputError, SwitchidError
from switchid.core.model import Model
from switchid.dynamics.running.simulate import checked_step
from switchid.export.code.c_source import c_files
from switchid.export.code.fmu import write_fmu
from switchid.export.code.listing import MARK, listing
from switchid.export.code.matlab_step import step_function
from switchid.export.code.text import symbol
from switchid.export.matlab import export_mat
from switchid.files.writing import replacing

_SUFFIXES = {".c": "c", ".h": "c", ".fmu": "fmu", ".mat": "mat"}
_FORMATS, _PRECISIONS = ("c", "fmu", "mat"), ("double", "float")
_NO_BINARY = (
    "No C compiler was found, so the FMU holds only its sources. For a binary, install one with "
    "its build tools, such as gcc and make, and export again."
)


def write_export(
    model: Model,
    path: str | os.PathLike[str],
    format: str | None,
    name: str | None,
    precision: str,
    dt: float | None,
) -> list[Path]:
    format, stem = _format_and_stem(path, format)
    if precision not in _PRECISIONS:
        raise InputError(f"precision must be double or float, not {precision!r}")
    if format != "c" and (precision != "double" or dt is not None):
        raise InputError(
            f"precision and dt are for the format c: {format} is in double, at any step"
        )
    dt, name = None if dt is None else checked_step(dt), _checked_name(name, stem.name)
    main = stem.with_name(f"{stem.name}.{format}")
    if format == "fmu":
        with replacing(_free(main)) as draft:
            has_binary = write_fmu(model, name, draft)
        if not has_binary:
            warnings.warn(_NO_BINARY, stacklevel=3)
        return [main]
    if format == "c":
        if not stem.name.isprintable() or re.search(r"""["'\\]|\?\?""", stem.name):
            raise InputError(
                f"C cannot include a header named {stem.name!r}: choose a plainer name"
            )
        header = main.with_suffix(".h")
        files = c_files(listing(model, name), header.name, precision == "float", dt)
        texts = {main: files.source, header: files.header}
    else:
        texts = {main.with_name(f"{name}_step.m"): step_function(model, f"{name}_step")}
    paths = [*map(_free, dict.fromkeys([main, *texts]))]
    with ExitStack() as stack:
        for each, text in texts.items():
            stack.enter_context(replacing(each)).write_text(text, encoding="utf-8", newline="\n")
        if format == "mat":
            export_mat(model, main)
    return paths


def _format_and_stem(path: str | os.PathLike[str], format: str | None) -> tuple[str, Path]:
    """A folder gets the files of ``model``."""
    if format is not None and format not in _FORMATS:
        raise InputError(f"format must be c, fmu or mat, not {format!r}")
    place = Path(path)
    implied = _SUFFIXES.get(place.suffix.lower())
    if not (chosen := format or implied):
        raise InputError(f"{place} does not end in .c, .fmu or .mat, so give the format")
    if implied not in (None, chosen):
        raise InputError(f"{place} is no name for the format {chosen}: end it in .{chosen}")
    if implied:
        return chosen, place.with_suffix("")
    is_folder = os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(place)  # noqa: PTH112
    return chosen, place / "model" if is_folder else place


def _checked_name(name: str | None, stem: str) -> str:
    """It begins every public name in C, and is an FMU's identifier and a MATLAB function's."""
    if name is None:
        own = symbol(stem)[:32]
        return own if own[:1].isalpha() else f"model_{own}".rstrip("_")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise InputError(
            f"name must be a letter and then up to 39 letters, digits or underscores, not {name!r}"
        )
    return name


def _free(path: Path) -> Path:
    """Code that somebody wrote is never replaced. A header is easily named without a thought."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise InputError(f"{path} is a folder")
        is_code = path.suffix in (".c", ".h", ".m") and path.is_file() and path.stat().st_size
        if is_code and MARK.encode() not in path.read_bytes()[:400]:
            raise InputError(f"{path} was not written by switchid: move it, or choose another name")
    except OSError as error:
        raise SwitchidError(f"cannot write {path}: {error.strerror or error}") from None
    return path
