"""Each entrant's median under each condition, and whether it differs from the best one's."""

import re

import numpy as np
import pandas as pd

from switchid.assessment.paired import corrected, medians, signed_rank_tests
from switchid.methods.known_modes import KnownModes
from switchid.studies.comparing.arrangement import ENTRANT, REPEAT, Arrangement
from switchid.studies.comparing.sources import FOLDER, RECORD


def is_a_loss(score: str) -> bool:
    return bool(re.search("error|rmse|seconds|doubts", score))


def counted(fits: pd.DataFrame, score: str) -> "pd.Series[float]":
    """The scores, with the worst possible for a fit that failed or could not be given one.

    They stay NaN where a job has no such score for that method at all, as an old one has no time.
    """
    values, failed = fits[score].astype(float), fits["status"] != "finished"
    has_score = values.notna().groupby([fits[FOLDER], fits["method"]]).transform("any")
    worst = np.inf if is_a_loss(score) else -np.inf
    return values.mask(failed | (has_score & values.isna()), worst)


def is_told(fits: pd.DataFrame) -> "pd.Series[bool]":
    """A fit that is told the modes is a limit, and does not compete, unless all are."""
    told = fits["method"].str.match(rf"{KnownModes.name}\b")
    return told & (not told.all())


def condition_numbers(arrangement: Arrangement) -> "pd.Series[int]":
    """Number the conditions, in the order of their values if those are numbers."""
    fits, keys = arrangement.fits, arrangement.conditions
    orders = [
        numbers
        if (numbers := pd.to_numeric(fits[key], errors="coerce")).notna().all()
        else pd.Series(fits[key].factorize()[0])
        for key in keys
    ]
    return fits.groupby(orders).ngroup() if keys else pd.Series(0, fits.index)


def ranking(arrangement: Arrangement, score: str) -> pd.DataFrame:
    """A row for each condition and entrant that has this score.

    The best is picked from the data, so its tests are corrected for all the pairs of all
    conditions.
    """
    fits = arrangement.fits
    rows = fits[[ENTRANT, RECORD, REPEAT, *arrangement.conditions]].assign(
        value=counted(fits, score),
        condition=condition_numbers(arrangement),
        place=fits[ENTRANT].factorize()[0],
        failed=fits["status"] != "finished",
        told=is_told(fits),
        by_decoder=fits["own_modes"] == 0 if score == "mode_fit" and "own_modes" in fits else False,
    )
    rows = rows.dropna(subset="value")
    cells = rows.groupby(["condition", "place"])
    rows["cell"], count = cells.ngroup(), cells.ngroups
    table = cells[["condition", *arrangement.conditions, ENTRANT, "told"]].first()
    table = table.reset_index(drop=True).assign(
        score=score, fits=cells.size().to_numpy(), failed=cells["failed"].sum().to_numpy()
    )
    found = medians(rows["value"].to_numpy(), rows["cell"].to_numpy(), count)
    table = table.assign(median=found[0], low=found[1], high=found[2])
    merit = (table["median"] * (-1 if is_a_loss(score) else 1)).mask(table["told"])
    table["best"] = (merit == merit.groupby(table["condition"]).transform("max")) & (
        merit > -np.inf
    )
    leaders = table[table["best"]].drop_duplicates("condition").index
    is_leader = rows["cell"].isin(leaders)
    pairs = rows[~is_leader & ~rows["told"]].merge(
        rows[is_leader], on=["condition", RECORD, REPEAT], suffixes=("", "_best")
    )
    ours, theirs, groups = (pairs[name].to_numpy() for name in ("value", "value_best", "cell"))
    rivals = (~table["told"]).groupby(table["condition"]).sum()
    p = signed_rank_tests(ours, theirs, groups.astype(np.int64), count)
    return table.assign(
        pairs=np.bincount(groups.astype(np.int64), minlength=count),
        p_value=corrected(p, int((rivals * (rivals - 1) // 2).sum())),
        by_decoder=cells["by_decoder"].any().to_numpy(),
    )


def unpaired(arrangement: Arrangement) -> pd.DataFrame:
    """A row for each record of a condition that some entrant has no fit to."""
    fits, keys = arrangement.fits, [*arrangement.conditions, RECORD, REPEAT]
    everyone = fits[ENTRANT].unique().tolist()
    lonely = fits[fits.groupby(keys, sort=False)[ENTRANT].transform("size") < len(everyone)]
    shown = [*arrangement.conditions, *(key for key in ("seed", "run") if key in fits), RECORD]
    table = lonely.drop_duplicates(keys)[list(dict.fromkeys([*shown, FOLDER]))]
    present: dict[int, set[str]] = {}
    for group, name in zip(lonely.groupby(keys, sort=False).ngroup(), lonely[ENTRANT], strict=True):
        present.setdefault(group, set()).add(name)
    lacking = [", ".join(n for n in everyone if n not in own) for own in present.values()]
    return table.assign(not_fitted_by=lacking).reset_index(drop=True)
