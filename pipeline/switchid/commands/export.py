"""``switchid export``: write a saved model as C, as an FMU or for MATLAB."""

import sys
import warnings
from collections.abc import Sequence

from switchid.core.errors import InputError
from switchid.files import file_flags
from switchid.report.plain_text import show


def main(arguments: Sequence[str]) -> int:
    parser = file_flags.Parser(
        "export",
        "Write a model as a C header and source, as an FMI 2.0 co-simulation FMU, or as a .mat "
        "file with a MATLAB function that steps it.",
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model.json, a structure file, or an MLflow address")
    add("--format", choices=("c", "fmu", "mat"), help="default: by the ending of --out")
    add("--out", metavar="FILE", help="such as plant.fmu (default: model, in this folder)")
    add("--name", help="begins the names in the code (default: that of --out)")
    add = parser.add_argument_group("for C").add_argument
    add("--precision", choices=("double", "float"), default="double", help="default: double")
    add("--dt", type=float, metavar="SECONDS", help="fixes the step, and precomputes its matrices")
    flags = parser.read(arguments)
    if not (flags.format or flags.out):
        raise InputError("give --format, or an --out that ends in .c, .fmu or .mat")

    from switchid.tracking.models import export_model

    options = {key: getattr(flags, key) for key in ("name", "precision", "dt")}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        written = export_model(flags.model, flags.out or ".", flags.format, **options)
    for each in caught:
        show(f"switchid: warning: {each.message}", sys.stderr)
    show("\n".join(f"Wrote {path}" for path in written))
    return 0
