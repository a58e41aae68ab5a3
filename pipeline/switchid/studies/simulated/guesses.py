"""A system's structure as a user might write it, who knows its values only roughly."""

from typing import Any

import numpy as np

from switchid.core.errors import InputError
from switchid.core.structure.physics import Structure
from switchid.files.structure_file import read_structure

MOST_FACTOR = 2.0
_ATTEMPTS = 100


def misguessed(structure: Structure, seed: int) -> dict[str, Any]:
    """Put each guess off by a factor of up to two either way, within its bounds."""
    rng, document = np.random.default_rng(seed), dict(structure.document)
    for _ in range(_ATTEMPTS):
        parameters = dict(document.get("parameters") or {})
        for name, value, low, high in structure.unknowns + structure.per_record:
            drawn = value * MOST_FACTOR ** rng.uniform(-1, 1, _ATTEMPTS)
            guess = next((float(each) for each in drawn if low < each < high), value)
            parameters[name] = parameters[name] | {"guess": guess}
        try:
            return dict(read_structure(document | {"parameters": parameters}).document)
        except InputError:
            # A table's knots may have passed each other.
            continue
    raise InputError("no wrong guesses make a valid structure of this system; pass structure=FILE")
