"""Open a saved model, and read a new file as the model's own data were read."""

from argparse import Namespace
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from switchid.core.channels import matched
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.files.measurements import Reading, read_measurement
from switchid.files.options import ReadOptions
from switchid.tracking.models import load_model_and_reading


def model_and_reading(
    flags: Namespace, *, inputs_only: bool = False
) -> tuple[Model, Reading, ReadOptions]:
    """With ``inputs_only``, every row is read, and outputs only if the flags name them."""
    model, remembered = load_model_and_reading(flags.model)
    given = {name: value for name, value in vars(flags).items() if value is not None}
    if "time" in given or "dt" in given:
        remembered |= {"time": None, "dt": None, "time_unit": None}
    if inputs_only:
        remembered |= {"outputs": (), "decimate": 1}
    sides = {"inputs": model.inputs, "outputs": model.outputs}
    names: dict[str, Any] = {side: [each.name for each in own] for side, own in sides.items()}
    try:
        options = ReadOptions.from_mapping(names | remembered | given)
    except InputError as error:
        raise InputError(f"{flags.model}: its 'reading' is damaged: {error}") from None
    reading = read_measurement(flags.file, options, inputs_only=inputs_only)
    for side, channels in sides.items():
        count = len(getattr(reading.record, side))
        if count != len(channels) and (side == "inputs" or options.outputs):
            raise InputError(f"--{side} names {count} column(s), but the model has {names[side]}")
    like = (
        model
        if options.outputs
        else SimpleNamespace(inputs=model.inputs, outputs=reading.record.outputs)
    )
    return model, replace(reading, record=matched(reading.record, like)), options
