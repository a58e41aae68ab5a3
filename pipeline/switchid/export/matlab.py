"""A model as a ``.mat`` file. ``docs/model-format.md`` describes it."""

import io
import os

import numpy as np

from switchid.core.model import Model
from switchid.export.matlab_text import text_cells
from switchid.export.model_json import stored_arrays
from switchid.files.ours.seal import seal_length, sealed
from switchid.files.writing import write_file

_PER_MODE = ("A", "B", "C", "D", "state_offset", "output_offset")
# The format begins with 116 bytes of free text.
_HEADING, _TEXT_BYTES = b"MATLAB 5.0 MAT-file, ", 116


def export_mat(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model for MATLAB, with the mode as the last index: ``A(:, :, 1)`` is mode 0.

    Args:
        model: The ``Model``.
        path: The file. It may replace such a file that switchid wrote and nobody has edited.

    Example:
        >>> switchid.export_mat(fit.model, "model.mat")
    """
    write_file(path, mat_file(model), "mat")


def mat_file(model: Model) -> bytes:
    """The content of the model's ``.mat`` file, with its seal."""
    from scipy.io import savemat

    variables = stored_arrays(model) | {"delay": model.delay}
    variables |= {name: np.moveaxis(variables[name], 0, -1) for name in _PER_MODE}
    variables["integrator"] = model.integrator
    variables["switching"] = model.switching
    if model.time_unit:
        variables["time_unit"] = model.time_unit
    texts: dict[str, list[str]] = {}
    if isinstance(model.hold, str):
        variables["input_hold"] = model.hold
    else:
        texts["input_hold"] = list(model.hold)
    for side, channels in (("input", model.inputs), ("output", model.outputs)):
        texts[f"{side}_names"] = [each.name for each in channels]
        texts[f"{side}_units"] = [each.unit for each in channels]
    if model.guards:
        # MATLAB counts from 1, as the last index of A does.
        variables["guard_modes"] = [[g.source + 1.0, g.target + 1.0] for g in model.guards]
        rows = [np.atleast_2d(g.weights) for g in model.guards]
        variables["guard_weights"] = np.vstack(rows)
        variables["guard_of_row"] = np.repeat(np.arange(1.0, len(rows) + 1), list(map(len, rows)))
        unchanged = np.eye(model.order, rows[0].shape[1])
        resets = [unchanged if g.reset is None else g.reset for g in model.guards]
        variables["guard_resets"] = np.stack(resets, axis=-1)
        variables["guard_inclusive"] = [float(each) for g in model.guards for each in g.inclusive]
        variables["guard_switch"] = [
            0.0 if g.switch is None else g.switch + 1.0 for g in model.guards
        ]
        variables["guard_border"] = [float(g.border) for g in model.guards]
        texts["guard_sentences"] = [g.sentence for g in model.guards]
    if model.states:
        texts["state_names"] = [each.name for each in model.states]
    if model.given_start:
        variables["given_start"] = [place + 1.0 for place in model.given_start]
    if model.start_formulas:
        texts["start_formulas"] = list(model.start_formulas)
    if model.start_mode is not None:
        variables["start_mode"] = model.start_mode + 1.0
    if model.per_record:
        variables["per_record"] = [place + 1.0 for place in model.per_record]
    if model.time_state is not None:
        variables["time_state"] = model.time_state + 1.0
    if own := model.nonlinear:
        texts["terms"] = list(own.terms)
        variables["nonlinear_dynamics"] = np.moveaxis(own.dynamics, 0, -1)
        variables["nonlinear_outputs"] = np.moveaxis(own.outputs, 0, -1)
        variables["state_limits"], variables["operating_point"] = own.limits.T, own.point
    if model.parameters:
        for key in ("name", "unit"):
            texts[f"parameter_{key}s"] = [getattr(each, key) for each in model.parameters]
        for key in ("value", "error"):
            variables[f"parameter_{key}s"] = [getattr(each, key) for each in model.parameters]
    if model.mode_names:
        texts["mode_names"] = list(model.mode_names)
    savemat(stream := io.BytesIO(), variables, oned_as="column")
    stream.writelines(text_cells(name, each) for name, each in texts.items())
    padding = b" " * (_TEXT_BYTES - len(_HEADING) - seal_length("mat"))
    return sealed("mat", _HEADING, padding + stream.getvalue()[_TEXT_BYTES:])
