"""The tables and figures of a comparison, for ``switchid compare``, a sweep and the leaderboard."""

from collections.abc import Sequence
from difflib import get_close_matches

import pandas as pd

from switchid.assessment.paired import CONFIDENCE, FEWEST_FOR_AN_INTERVAL
from switchid.core.errors import InputError
from switchid.report.study.curves import (
    COLUMN,
    MOST_NAMED,
    curves_figure,
    profile_figure,
    time_figure,
)
from switchid.report.study.findings import Entry, Findings, Plot, Table
from switchid.report.study.labels import label_of
from switchid.report.study.latex import latex
from switchid.report.templating import cell
from switchid.studies.comparing.arrangement import ENTRANT, REPEAT, Arrangement
from switchid.studies.comparing.ranking import counted, is_a_loss, is_told, ranking, unpaired
from switchid.studies.comparing.sources import RECORD

TIME = "search_seconds"
_USUAL_SCORES = (
    *("mode_fit", "coefficient_error", "bfr", "decoded_mode_fit", "test_bfr"),
    *("validation_known_bfr", "holdout.simulation_bfr", "holdout.prediction_bfr", TIME),
)
_NAMED_RECORDS, _MOST_CURVES = 5, 3
_LEVEL = round(1 - CONFIDENCE, 6)
_HOW_TO_READ = (
    f"the median, and its {CONFIDENCE:.0%} bootstrap interval if there are "
    f"{FEWEST_FOR_AN_INTERVAL} fits or more. A failed fit counts as the worst. The best is bold, "
    "or has a *. A ≈ marks one that Wilcoxon's paired test cannot tell from it, at "
    f"{_LEVEL:.0%} after "
    "Holm's correction for the whole table. A ? shares no record with it."
).replace("%", " %")


def comparison(
    arrangement: Arrangement,
    scores: Sequence[str] = (),
    width: float = COLUMN,
    *,
    with_curves: bool = True,
) -> Findings:
    """``width`` is that of the curves, in inches."""
    fits, scores = arrangement.fits, _checked_scores(arrangement.fits, scores)
    rankings = [ranking(arrangement, score) for score in scores]
    tables = [_by_condition(arrangement, each) for each in rankings]
    name = "method" if arrangement.by == ["method"] else ENTRANT
    tidy = pd.concat(rankings).drop(columns=["condition", "told"]).rename(columns={ENTRANT: name})
    lonely, accuracies = unpaired(arrangement), [score for score in scores if score != TIME]
    drawn = accuracies[: _MOST_CURVES * with_curves]
    listed = fits.drop(columns=[REPEAT, *["method"] * (name == "method")])
    exports = [
        Table("comparison", "", tidy, latex="\n".join(map(latex, tables))),
        Table("fits", "", listed.rename(columns={ENTRANT: name}), latex=""),
        *[Table("unpaired", "", lonely, latex="")] * (len(lonely) > 0),
    ]
    return Findings(
        title="Comparison",
        results=exports[1].frame,
        metrics={"fits": len(fits), "failed": int((fits["status"] != "finished").sum())},
        summary=_notes(arrangement, lonely),
        tables=tables,
        plots=[
            *(curves(arrangement, [score], width, f"curves_{score}") for score in drawn),
            *_overall_plots(arrangement, accuracies),
        ],
        exports=exports,
        leading_tables=2,
    )


def curves(arrangement: Arrangement, scores: Sequence[str], width: float, name: str) -> Plot:
    """Numbers that compete get an axis, as the conditions do. Anything else gets a line."""
    fits, by, keys = arrangement.fits, arrangement.by, arrangement.conditions
    if all(pd.to_numeric(fits[key], errors="coerce").notna().all() for key in by):
        lines, keys = fits["method"], [*by, *(key for key in keys if key != "method")]
    else:
        lines = fits[ENTRANT]
    values = pd.DataFrame({score: counted(fits, score) for score in scores})
    pooled = " Each panel pools the other keys." * (len(keys) > 1)
    caption = f"Medians, with {CONFIDENCE * 100:.0f} % bootstrap intervals.{pooled}"
    return Plot(name, caption, curves_figure(values, lines, fits[keys], width))


def _checked_scores(fits: pd.DataFrame, asked: Sequence[str]) -> list[str]:
    numbers = fits.loc[:, "status":].select_dtypes("number").dropna(axis=1, how="all")
    known = [str(name) for name in numbers]
    for name in asked:
        if name not in known:
            close = get_close_matches(name, known, n=3, cutoff=0)
            raise InputError(
                f"these fits have no score {name!r}: the nearest are {', '.join(close)}"
            )
    usual = [name for name in _USUAL_SCORES if name in known]
    if "holdout.simulation_bfr" in usual:
        # A score on the rows that were fitted would reward overfitting.
        usual = [name for name in usual if name != "bfr"]
    return list(dict.fromkeys(asked)) or usual or ["mode_fit"]


def _by_condition(arrangement: Arrangement, ranked: pd.DataFrame) -> Table:
    """Entrants by conditions, with whichever are more down the side."""
    score, keys = ranked["score"].iloc[0], arrangement.conditions
    decoded = ranked.groupby(ENTRANT)["by_decoder"].transform("any")
    names = ranked[ENTRANT] + decoded.map({True: " (decoder)", False: ""})
    entries = pd.Series(list(map(_entry, ranked.to_dict("records"))), dtype=object)
    grid = pd.DataFrame({"row": ranked["condition"], "name": names, "entry": entries})
    order = names.iloc[ranked[ENTRANT].map(_places(arrangement)).argsort(kind="stable")].unique()
    grid = grid.pivot(index="row", columns="name", values="entry")[order]
    conditions = ranked.drop_duplicates("condition")[keys].reset_index(drop=True)
    if len(grid) > len(order):
        frame = pd.concat([conditions, grid.reset_index(drop=True)], axis=1)
    else:
        heads = [
            ", ".join(_setting(key, row[key]) for key in keys) or label_of(score)
            for row in (conditions.to_dict("records") if keys else [{}])
        ]
        frame = grid.T.set_axis(heads, axis=1).rename_axis(" ".join(arrangement.by)).reset_index()
    caption = f"{label_of(score)}: {_HOW_TO_READ}"
    if decoded.any():
        caption += (
            " (decoder) marks a method that gave no modes, so these are switchid's decoder's."
        )
    if ranked["told"].any():
        caption += " known_modes is told the true modes, and does not compete."
    return Table(f"comparison_{score}", caption, frame.rename_axis(columns=None))


def _places(arrangement: Arrangement) -> dict[str, int]:
    return {name: place for place, name in enumerate(arrangement.fits[ENTRANT].unique())}


def _setting(key: str, value: object) -> str:
    is_a_name = isinstance(value, str) and value not in ("null", "–", "True", "False")
    return str(value) if is_a_name else f"{label_of(key)} = {cell(value)}"


def _entry(row: dict) -> Entry:  # type: ignore[type-arg]
    def shown(value: float) -> str:
        return cell(value, 3 if abs(value) < 10 or abs(value) >= 1e4 else 4).replace("inf", "∞")

    mark = ""
    if not (row["best"] or row["told"] or abs(row["median"]) == float("inf")):
        mark = "?" if not row["pairs"] else "≈" * (row["p_value"] > _LEVEL)
    interval = "" if pd.isna(row["low"]) else f"{shown(row['low'])} to {shown(row['high'])}"
    notes = [*filter(None, [interval]), *[f"{row['failed']} failed"] * (row["failed"] > 0)]
    return Entry(shown(row["median"]), mark, tuple(notes), row["best"])


def _notes(arrangement: Arrangement, lonely: pd.DataFrame) -> list[str]:
    notes = []
    if arrangement.repeated:
        notes.append(f"{arrangement.repeated:,} fit(s) were given twice, and count once.")
    if len(lonely):
        notes.append(
            f"{len(lonely):,} record(s) do not pair, and unpaired.csv lists them. They count in "
            "the medians, but a test takes only the records that its two methods share."
        )
    for row in lonely[:_NAMED_RECORDS].to_dict("records"):
        keys = [key for key in ("seed", "run", *arrangement.conditions) if key in row]
        where = " ".join(f"{key}={cell(row[key])}" for key in keys)
        notes.append(f"Record {row[RECORD][:12]} ({where}) has no fit by {row['not_fitted_by']}.")
    return notes


def _overall_plots(arrangement: Arrangement, accuracies: Sequence[str]) -> list[Plot]:
    fits, plots = arrangement.fits, list[Plot]()
    if not 1 < fits[ENTRANT].nunique() <= MOST_NAMED or not accuracies:
        return plots
    score = next((each for each in accuracies if is_a_loss(each)), accuracies[0])
    values = counted(fits, score)
    if TIME in fits and fits[TIME].notna().any():
        figure = time_figure(values, fits[TIME], fits[ENTRANT], score)
        plots.append(Plot("time", "Medians over all conditions, with their intervals.", figure))
    losses = (values if is_a_loss(score) else 100 - values)[~is_told(fits)]
    records = fits.groupby([*arrangement.conditions, RECORD, REPEAT], sort=False).ngroup()
    grid = pd.DataFrame({"record": records, "name": fits[ENTRANT], "loss": losses}).dropna()
    shared = grid.pivot(index="record", columns="name", values="loss").dropna()
    if len(shared) and shared.shape[1] > 1:
        caption = (
            f"A performance profile (Dolan and Moré, 2002) on the {len(shared):,} records that all "
            f"share: how often each comes within a factor of the lowest {label_of(score).lower()}"
            f"{'' if is_a_loss(score) else ' short of 100'}."
        )
        plots.append(Plot("profile", caption, profile_figure(shared, fits[ENTRANT].unique())))
    return plots
