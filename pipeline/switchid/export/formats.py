"""Write a model for another tool: check the request, and leave whole files or none."""

import os
import re
import tempfile
import warnings
from pathlib import Path

from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.dynamics.running.simulate import checked_step
from switchid.export.code.c_source import c_files
from switchid.export.code.fmu import write_fmu
from switchid.export.code.formulas import MATLAB, program_code, start_code
from switchid.export.code.listing import MARK, listing, rendered
from switchid.export.code.text import matlab_matrix, one_line, symbol
from switchid.export.matlab import mat_file
from switchid.files.ours.seal import seal_length, sealed
from switchid.files.writing import check_files, write_files, writing_errors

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
    if format == "c" and (not stem.name.isprintable() or re.search(r"""["'\\]|\?\?""", stem.name)):
        raise InputError(f"C cannot include a header named {stem.name!r}: choose a plainer name")
    header, step = main.with_suffix(".h"), main.with_name(f"{name}_step.m")
    kinds = {
        "c": {main: "code", header: "code"},
        "fmu": {main: "fmu"},
        "mat": {main: "mat", step: "code"},
    }[format]
    check_files(kinds)
    has_binary = True
    if format == "fmu":
        archive, has_binary = _sealed_fmu(model, name)
        contents = {main: archive}
    elif format == "c":
        files = c_files(listing(model, name), header.name, precision == "float", dt)
        contents = {main: _sealed_code(files.source), header: _sealed_code(files.header)}
    else:
        contents = {main: mat_file(model), step: _sealed_code(step_function(model, step.stem))}
    with writing_errors(main):
        main.parent.mkdir(parents=True, exist_ok=True)
    write_files(contents, kinds)
    if not has_binary:
        warnings.warn(_NO_BINARY, stacklevel=3)
    return list(kinds)


def _sealed_code(text: str) -> bytes:
    """The seal joins the comment that says who wrote the file."""
    before, mark, after = text.partition(MARK)
    return sealed("code", f"{before}{mark} (".encode(), f"){after}".encode())


def _sealed_fmu(model: Model, name: str) -> tuple[bytes, bool]:
    """The archive with the seal as its comment, and whether it has a binary."""
    with writing_errors(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as scratch:
        has_binary = write_fmu(model, name, path := Path(scratch, f"{name}.fmu"))
        # A zip file ends with the length of its comment, and then the comment.
        archive = path.read_bytes()[:-2] + seal_length("fmu").to_bytes(2, "little")
    return sealed("fmu", archive), has_binary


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
    """Check the name that begins every public name in C, and names an FMU or a MATLAB function."""
    if name is None:
        own = symbol(stem)[:32]
        return own if own[:1].isalpha() else f"model_{own}".rstrip("_")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise InputError(
            f"name must be a letter and then up to 39 letters, digits or underscores, not {name!r}"
        )
    return name


def step_function(model: Model, name: str) -> str:
    """Write a MATLAB function that steps the whole model, with no toolbox and no other file."""
    values = listing(model, name)
    values |= start_code(model, MATLAB) | program_code(values["recording"], MATLAB)
    return rendered("matlab/step.m.jinja", values, matrix=matlab_matrix, comment=one_line)
