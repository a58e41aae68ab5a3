"""Models in MLflow: log one with a run, and open one by its path or its address."""

import hashlib
import json
import os
import re
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.export.model_json import model_document, read_model

if TYPE_CHECKING:
    from switchid.tracking.runs import Run

NAME, FILE = "model", "model.json"
_NO_LOGGED_MODELS = (
    "Notice: the tracking server takes no logged models, which came with MLflow 3. The model is "
    "among the run's files instead, at {}"
)


def load_model(path: str | os.PathLike[str] | Mapping[str, Any]) -> Model:
    """The model that ``save_model`` wrote or that a fit logged, to the last bit.

    Args:
        path: A file from this release or an earlier one. Or an address in the MLflow store, such
            as ``runs:/ID/model``, ``models:/NAME/1`` or ``models:/NAME@ALIAS``. A structure's
            ``.yaml`` file, or a shipped example's name, gives the model at its guesses. A dict may
            hold what either file does.

    Example:
        >>> switchid.save_model(system, "model.json")
        >>> switchid.load_model("model.json").n_modes
        2
    """
    return load_model_and_reading(path)[0]


def export_model(
    model: Model | str | os.PathLike[str] | Mapping[str, Any],
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    name: str | None = None,
    precision: str = "double",
    dt: float | None = None,
) -> list[Path]:
    """Write a model as C, as an FMU, or for MATLAB, as ``switchid export`` does.

    Args:
        model: A ``Model``, or anything that ``load_model`` opens.
        path: The main file. C gets its header beside it, and ``mat`` its step function.
        format: ``"c"``, ``"fmu"`` or ``"mat"``. The default follows the ending of ``path``.
        name: Begins the names in the code. The default is the file's name.
        precision: For C, ``"double"`` or ``"float"``.
        dt: For C, a fixed step, whose matrices are then precomputed.

    Returns:
        The files that were written.

    Example:
        >>> [each.name for each in switchid.export_model(system, "plant.c", dt=0.1)]
        ['plant.c', 'plant.h']
    """
    from switchid.export.formats import write_export

    if not isinstance(model, Model | str | os.PathLike | Mapping):
        raise InputError(
            f"model must be a Model, a path, an address or a dict, not a {type(model).__name__}"
        )
    own = model if isinstance(model, Model) else load_model(model)
    return write_export(own, path, format, name, precision, dt)


def load_model_and_reading(
    path: str | os.PathLike[str] | Mapping[str, Any],
) -> tuple[Model, dict[str, Any]]:
    """The model that ``load_model`` gives, and the options that its data were read with."""
    if isinstance(path, Mapping):
        return _from_document(path) if "format" in path else (_at_its_guesses(path), {})
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"a model is loaded from a path, an address or a dict, not a {type(path).__name__}"
        )
    if is_address(path):
        with tempfile.TemporaryDirectory() as folder:
            return read_model(_fetched(os.fspath(path), folder), os.fspath(path))
    from switchid.files.structure_file import located

    if located(path).suffix.lower() in (".yaml", ".yml"):
        return _at_its_guesses(path), {}
    return read_model(path)


def _at_its_guesses(structure: Any) -> Model:
    from switchid.core.structure.expansion import guessed_model
    from switchid.files.structure_file import read_structure

    return guessed_model(read_structure(structure))


def _from_document(document: Mapping[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Read what a ``model.json`` holds as that file, so that it meets the same checks."""
    try:
        text = json.dumps(dict(document), default=lambda array: array.tolist())
    except (AttributeError, TypeError, ValueError, RecursionError):
        raise InputError("model: the dict may hold only what JSON can, and arrays") from None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, FILE).write_text(text, encoding="utf-8")
        return read_model(Path(folder, FILE), "model")


def is_address(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).startswith(("runs:/", "models:/"))


def note_model(run: "Run", path: str) -> None:
    """Record which model a run read. An alias may point elsewhere by the time of a replay."""
    if not is_address(path):
        run.data_file(path, None)
    elif run.store:
        document = json.dumps(model_document(load_model(path)))
        run.record["data"][path] = hashlib.sha256(document.encode()).hexdigest()


def log_model(run: "Run", file: Path) -> str:
    """Log a ``model.json`` as the run's MLflow model, and return its address.

    The address is empty without a store, and if the server has no logged models. A notice then says
    so, and the model's folder goes among the run's files, where MLflow 2 looks for it.
    """
    if not (store := run.store):
        return ""
    from mlflow.entities import LoggedModelOutput
    from mlflow.exceptions import MlflowException

    from switchid.tracking.model_folder import write_model_folder
    from switchid.tracking.store import store_errors

    address = f"runs:/{run.id}/{NAME}"
    with store_errors(store.uri), tempfile.TemporaryDirectory() as folder:
        try:
            logged = store.client.create_logged_model(store.experiment_id, NAME, run.id)
        except MlflowException:
            # Servers refuse in many ways. One that is lost fails the next call too.
            if store.file:
                raise
            write_model_folder(file, Path(folder), run.id, None)
            place = store.client.get_run(run.id).info.artifact_uri
            store.artifacts(place).log_artifacts(folder, NAME)
            print(_NO_LOGGED_MODELS.format(address), file=sys.stderr)
            return ""
        status = "FAILED"
        try:
            write_model_folder(file, Path(folder), run.id, logged.model_id)
            store.artifacts(logged.artifact_location).log_artifacts(folder)
            store.client.log_outputs(run.id, [LoggedModelOutput(logged.model_id, 0)])
            status = "READY"
        finally:
            store.client.finalize_logged_model(logged.model_id, status)
    run.model_id = logged.model_id
    return address


def _fetched(address: str, folder: str) -> str:
    from switchid.tracking.store import existing_store, store_errors

    with existing_store() as store, store_errors(store.uri):
        from mlflow.exceptions import MlflowException

        try:
            location, name = _location(store.client, address)
            found = store.artifacts(location)
            if name not in [
                each.path for each in found.list_artifacts(str(Path(name).parent).strip("."))
            ]:
                raise InputError(f"{address} holds no {FILE}, so it is no model of switchid's")
            return str(found.download_artifacts(name, folder))
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
            raise InputError(f"{address}: {str(error).partition(chr(10))[0]}") from None


def _location(client: Any, address: str) -> tuple[str, str]:
    """The folder of artifacts that holds the model's file, and the file's path in it."""
    if found := re.fullmatch(r"runs:/+(\w+)(?:/(.*?))?/?", address):
        # A run's own copy serves runs from before models were logged, and those of studies.
        path = FILE if found[2] in (None, "", NAME) else found[2]
        name = path if path.endswith(".json") else f"{path}/{FILE}"
        return client.get_run(found[1]).info.artifact_uri, name
    if found := re.fullmatch(r"models:/(m-\w+)/?", address):
        return client.get_logged_model(found[1]).artifact_location, FILE
    if not (found := re.fullmatch(r"models:/([^/]+?)(?:@([^/@]+)|/([^/]+))/?", address)):
        raise InputError(
            f"{address} is no address of a model: write runs:/ID/model, models:/NAME/VERSION or "
            "models:/NAME@ALIAS"
        )
    name, alias, version = found.groups()
    if alias:
        version = client.get_model_version_by_alias(name, alias).version
    elif not version.isdigit():
        stages = {
            str(each.current_stage).lower(): each
            for each in client.get_registered_model(name).latest_versions
        }
        chosen = [each for stage, each in stages.items() if version.lower() in ("latest", stage)]
        if not chosen:
            raise InputError(f"{address}: the model {name!r} has no version {version!r}")
        version = max(int(each.version) for each in chosen)
    source = client.get_model_version(name, str(version)).source
    return _location(client, source) if is_address(source) else (source, FILE)
