"""Read the fits of folders and of MLflow runs, of any release, as rows with their settings."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from switchid.core.errors import InputError
from switchid.report.study.candidates import held_out_digest
from switchid.studies.config import Data
from switchid.studies.fit_rows import MAIN_SCORES
from switchid.studies.job_folder import CONFIG, HOLDOUT, RESULTS, TIMINGS, job_folders
from switchid.tracking.runs import flattened

# The columns that say where a row came from, and what it may be paired by.
SOURCE, FOLDER, RECORD = "source", "folder", "record"
_NULL, _NOISE = "null", ("data.noise_std", "data.snr_db")
# A key that a release did not have yet had its default.
_DATA_DEFAULTS = {each.name: each.default for each in fields(Data) if each.default is not MISSING}
_RUN_ID = re.compile("(?:runs:/)?([0-9a-f]{32})/?")


def fits_of(source: str, scratch: Path) -> list[pd.DataFrame]:
    """A frame for each job of a folder or a run. A run's files are fetched into ``scratch``."""
    folder = Path(source).expanduser()
    if not folder.exists() and (run := _RUN_ID.fullmatch(source)):
        from switchid.tracking.fetching import fetch_jobs

        fetch_jobs(run[1], (CONFIG, RESULTS, TIMINGS, HOLDOUT), folder := scratch / run[1])
    elif not folder.is_dir():
        raise InputError(f"{source} is neither a folder nor the id of an MLflow run")
    jobs = [
        rows.assign(**{SOURCE: source, FOLDER: Path(source, job.relative_to(folder)).as_posix()})
        for job in job_folders(folder)
        if (rows := job_fits(job)) is not None
    ]
    if not jobs:
        raise InputError(f"{source} holds no scored fits of 'switchid run'")
    return jobs


def job_fits(folder: Path) -> pd.DataFrame | None:
    """The job's rows, led by its settings. None if they are not fits to known records.

    Every setting has a dot in its name, but for ``seed`` and a study's own labels.
    """
    try:
        config = yaml.load((folder / CONFIG).read_bytes(), yaml.CSafeLoader)
        if "parts" in config["experiment"]:
            # Its rows repeat those of its parts, without their settings.
            return None
        rows, sections = _table(folder / RESULTS), _sections(config)
        if not _lists_fits(rows, folder / RESULTS):
            return None
        if "data_sha256" in rows:
            records = rows["data_sha256"]
        elif (folder / HOLDOUT).is_file():
            # Fits to the same rows differ by their seeds alone, so those pair them.
            scored = f"{held_out_digest(pd.read_csv(folder / HOLDOUT))} {config['seed']}"
            records = pd.Series(hashlib.sha256(scored.encode()).hexdigest(), rows.index)
            rows["method"] = _title(config["method"])
        else:
            return None
        if (folder / TIMINGS).is_file():
            timings = _table(folder / TIMINGS)
            if timings["data_sha256"].equals(records):
                rows["search_seconds"] = timings["search_seconds"].astype(float)
        return _with_settings(rows.assign(**{RECORD: records}), sections, config)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, yaml.YAMLError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"{folder} has a damaged {CONFIG}, {RESULTS} or {TIMINGS} ({reason})"
        ) from None


def _lists_fits(rows: pd.DataFrame, path: Path) -> bool:
    """A study may keep other rows. But a spreadsheet's copy of our own must not pass for those."""
    if "data_sha256" not in rows and re.search(rb"(?i)starts.seed|data.sha256", path.read_bytes()):
        raise ValueError("its header or its separator is not as switchid wrote it")
    if "status" not in rows or rows.filter(regex=r"^(mode_fit|holdout\.)").columns.empty:
        return False
    if not rows["status"].isin(["finished", "failed"]).all():
        raise ValueError("a status is neither 'finished' nor 'failed'")
    for score in MAIN_SCORES:
        if score in rows and rows[score].dtype.kind not in "iuf":
            raise ValueError(f"{score} is not all plain numbers")
    if rows.filter(["method", "data_sha256"]).isna().any(axis=None):
        raise ValueError("a row lacks its method or its data_sha256")
    return True


def _table(path: Path) -> pd.DataFrame:
    texts = dict.fromkeys(("method", "data_sha256"), str)
    options: dict[str, Any] = {"keep_default_na": False, "na_values": [""]}
    rows = pd.DataFrame(pd.read_csv(path, dtype=texts, index_col=False, **options))
    return rows.dropna(how="all").reset_index(drop=True)


def _sections(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that may decide a score, by their dotted names."""
    is_simulated = "file" not in config["data"]
    sizes = {key: config[key] for key in ("modes", "order", "structure") if key in config}
    experiment = {
        key: value
        for key, value in config["experiment"].items()
        if key not in ("name", "runs") and not isinstance(value, list | dict)
    }
    sections = {
        "system": config.get("system") or {},
        "data": (_DATA_DEFAULTS if is_simulated else {}) | config["data"],
        "experiment": experiment,
        "method": config["method"] | {key: own for key, own in sizes.items() if own is not None},
    }
    return {key: _plain(value) for key, value in flattened(sections).items()}


def _plain(value: Any) -> Any:
    if value is None:
        return _NULL
    return value if type(value) in (int, float, str) else str(value)


def _title(method: Mapping[str, Any]) -> str:
    name = method.get("label") or method["name"]
    return str(re.split("[.:]", method["_target_"])[-1] if name == "custom" else name)


def _with_settings(rows: pd.DataFrame, settings: dict[str, Any], config: Any) -> pd.DataFrame:
    """A row's own labels replace the settings of the same name."""
    title, first_score = _title(config["method"]), list(rows).index("status")
    labels = {str(name): rows[name].to_numpy(object) for name in rows.columns[:first_score]}
    method = labels.pop("method", np.full(len(rows), title, object))
    settings = {k: v for k, v in settings.items() if k not in ("method.name", "method.label")}
    columns = {key: np.full(len(rows), value, object) for key, value in settings.items()}
    for name in columns:
        # A study's further methods have settings of their own, which its config does not list.
        columns[name][(method != title) & name.startswith("method.")] = np.nan
    for label, own in list(labels.items()):
        if key := next((k for k in (f"data.{label}", f"method.{label}") if k in columns), None):
            given = pd.notna(labels.pop(label))
            for cleared in _NOISE if key in _NOISE else ():
                columns[cleared][given] = _NULL
            columns[key][given] = own[given]
    seeds = np.full(len(rows), config["seed"], object)
    leading = {"method": method, "seed": seeds} | labels | columns
    scores = rows[[name for name in rows.columns[first_score:] if name not in leading]]
    if "mode_fit" in scores and "own_modes" not in scores:
        # Before a method could return its modes, a user's own were all decoded.
        is_own = (method != title) | ("method._target_" not in settings)
        scores = scores.assign(own_modes=is_own.astype(int))
    table = pd.DataFrame(np.column_stack([*leading.values()]), columns=list(leading), dtype=object)
    return pd.concat([table, scores], axis=1)
