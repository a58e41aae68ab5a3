"""Sort the settings of many fits into what competes, what is a condition, and what is pooled."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import reduce

import pandas as pd

from switchid.core.errors import InputError
from switchid.report.templating import cell
from switchid.studies.comparing.sources import FOLDER, RECORD, SOURCE

# These only draw other records of one condition, or add scores.
_POOLED = ("run", "seed", "data.stream", "data.fresh_record")
ENTRANT, REPEAT = "entrant", "repeat"
_OPTION = "method."


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Fits, each with the name of its ``ENTRANT``: its values of ``by``, such as its method.

    Fits pair up if they share the ``conditions``, the ``RECORD`` and its ``REPEAT``.
    """

    fits: pd.DataFrame
    by: list[str]
    conditions: list[str]
    repeated: int


def arranged(
    jobs: Sequence[pd.DataFrame], by: Sequence[str] = (), pooled: Sequence[str] = ()
) -> Arrangement:
    """Without ``by`` the methods compete, or else the settings of the only one."""
    keys = list(dict.fromkeys(key for job in jobs for key in job.loc[:, :"status"].columns[:-1]))
    fits = pd.concat(jobs, ignore_index=True).copy()
    known = [*keys, SOURCE, FOLDER]
    by, pooled = ([_key_named(name, known) for name in names] for names in (by, pooled))
    varying = [key for key in keys if key not in (*_POOLED, *pooled) and fits[key].nunique() > 1]
    options = [key for key in varying if key.startswith(_OPTION) and key not in by]
    spread = fits.groupby("method", sort=False)[options].nunique() > 1
    # An option that every method was run at several values of is a key like any other.
    shared = _independent(fits, [key for key in options if spread[key].all()], ["method"])
    fits["method"] = _with_own_options(fits, spread, shared + [k for k in by if k in keys])
    by = by or (shared if fits["method"].nunique() == 1 else []) or ["method"]
    others = [key for key in varying if not key.startswith(_OPTION) and key != "method"]
    # Two methods that ran under different conditions must not seem to share one.
    given = [key for key in by if key in others]
    conditions = _independent(fits, [key for key in others if key not in by], given)
    conditions += [key for key in shared if key not in by]
    if "method" not in by and fits["method"].nunique() > 1:
        conditions.append("method")
    fits[conditions] = fits[conditions].astype(object).fillna("–")
    fits[ENTRANT] = _named(fits, by, with_keys=by not in (["method"], [SOURCE], [FOLDER]))
    distinct = _without_repeats(fits, conditions)
    leading = [*dict.fromkeys([ENTRANT, "method", *by, *conditions])]
    leading += [key for key in (*pooled, "seed", "run") if key in keys and key not in leading]
    scores = [name for name in distinct if name not in (*keys, *leading)]
    return Arrangement(distinct[leading + scores], by, conditions, len(fits) - len(distinct))


def _key_named(name: str, keys: Sequence[str]) -> str:
    """A key may go without its section, and a group stands for its name."""
    forms = (name, f"{name}.name", f"data.{name}", f"{_OPTION}{name}")
    if found := next((form for form in forms if form in keys), None):
        return found
    close = get_close_matches(name, keys, n=3, cutoff=0)
    raise InputError(f"these fits have no key {name!r}: the nearest are {', '.join(close)}")


def _independent(fits: pd.DataFrame, keys: Sequence[str], given: Sequence[str]) -> list[str]:
    """Leave out each key that those before it determine, as a system's name does its matrices."""
    kept, groups = list(given), _groups(fits, given)
    for key in keys:
        if (finer := _groups(fits, [*kept, key])) > groups:
            kept, groups = [*kept, key], finer
    return kept[len(given) :]


def _groups(fits: pd.DataFrame, keys: Sequence[str]) -> int:
    return len(fits[list(keys)].drop_duplicates()) if keys else 1


def _with_own_options(
    fits: pd.DataFrame, spread: pd.DataFrame, keys: list[str]
) -> "pd.Series[str]":
    """A method that was run at several settings of its own becomes several methods."""
    names = fits["method"].copy()
    for method, rows in fits.groupby("method", sort=False):
        varied = [key for key in spread if spread.loc[method, key] and key not in keys]  # type: ignore[index]
        if own := _independent(rows, list(map(str, varied)), keys):
            names[rows.index] = f"{method} " + _named(rows, own, with_keys=True)
    return names


def _named(fits: pd.DataFrame, keys: Sequence[str], *, with_keys: bool) -> "pd.Series[str]":
    words = []
    for key in keys:
        values = fits[key].dropna().unique()
        texts = {value: cell(value) for value in values}
        texts = texts if len({*texts.values()}) == len(texts) else {v: str(v) for v in values}
        prefix = f"{key.removeprefix(_OPTION)}=" * (with_keys and key != "method")
        words.append(prefix + fits[key].map(texts).astype(object).fillna("–"))
    return reduce(lambda left, right: left + " " + right, words)


def _without_repeats(fits: pd.DataFrame, conditions: list[str]) -> pd.DataFrame:
    """One fit that was given twice counts once.

    Other results on one record are another entrant's.
    """
    place = [ENTRANT, *conditions, RECORD]
    outcome = [name for name in ("status", "mode_fit", "bfr", "starts_seed") if name in fits]
    fits = fits.drop_duplicates(place + outcome).reset_index(drop=True)
    for origin in (SOURCE, FOLDER):
        clashes = fits.groupby(place, sort=False)[origin].transform("nunique") > 1
        torn = fits[ENTRANT].isin(fits.loc[clashes, ENTRANT].unique())
        fits.loc[torn, ENTRANT] += " in " + fits.loc[torn, origin]
    return fits.assign(**{REPEAT: fits.groupby(place, sort=False).cumcount()})
