"""The verdicts on the paper as a reader meets them: a few sentences, and two tables."""

from collections.abc import Sequence

import pandas as pd

from switchid.report.study.findings import Table
from switchid.report.templating import cell
from switchid.studies.config import Config

from .claims import (
    NOT_REPRODUCED,
    NUMBER,
    REPRODUCED,
    UNDECIDED,
    USUAL_PERCENT,
    Judgement,
    published,
)
from .intervals import CONFIDENCE

_INTERVAL = f"{100 * CONFIDENCE:g} % confidence interval"
# From the best to the worst. A topic takes the worst verdict of its rows.
_OPENINGS = {
    REPRODUCED: "What holds",
    UNDECIDED: "Too close to call",
    NOT_REPRODUCED: "What does not hold, by our thresholds",
}


def opening(judged: Sequence[Judgement]) -> list[str]:
    """What holds, how lucky Table 1 is, what does not hold and why, and what is undecided."""
    measured = [each for each in judged if each.verdict in _OPENINGS]
    worst = {each.claim["topic"]: each for each in measured}
    for each in sorted(measured, key=lambda each: list(_OPENINGS).index(each.verdict)):
        worst[each.claim["topic"]] = each

    def paragraph(verdict: str) -> str:
        rows = [each for each in worst.values() if each.verdict == verdict]
        causes = dict.fromkeys(
            each.claim["why"] for each in rows if verdict == NOT_REPRODUCED and "why" in each.claim
        )
        listed = f"{_OPENINGS[verdict]}: {'; '.join(map(_named, rows))}."
        return " ".join([listed, *causes]) if rows else ""

    together = [
        _luck(each) for each in measured if each.claim["ours"] == "single.coefficient_error"
    ]
    lines = [paragraph(REPRODUCED), *together, paragraph(NOT_REPRODUCED), paragraph(UNDECIDED)]
    return [line for line in lines if line]


def departures(parts: Sequence[Config]) -> list[str]:
    """A sentence if the studies were not run as the paper's were."""
    changed = dict.fromkeys(
        f"{section}.{key}"
        for part in parts
        for section, settings in published()["settings"].get(part.experiment.name, {}).items()
        for key, value in settings.items()
        if part.resolved[section].get(key) != value
    )
    if not changed:
        return []
    listed = ", ".join(changed)
    return [f"These verdicts are not on the paper's settings, which differ in {listed}."]


def tables(judged: Sequence[Judgement]) -> list[Table]:
    numbers, statements = [], []
    for each in judged:
        row = each.row
        shared = {key: row[key] for key in ("claim", "source", "paper")} | {
            "our median": row["ours"]
        }
        if each.kind == NUMBER:
            place = {
                "our 5 to 95 %": _span(row["p05"], row["p95"]),
                "paper's percentile": round(row["paper_percentile"], 0),
            }
            numbers.append(shared | place | {"verdict": each.verdict})
        else:
            rule = {"its interval": _span(*each.interval), "our threshold": each.tolerance}
            statements.append(shared | rule | {"verdict": each.verdict})
    return [
        Table(
            "published_numbers",
            f"The paper's numbers among our {len(judged[0].values)} realisations at the same "
            f"settings. A coefficient or the SNR is reproduced if {USUAL_PERCENT} % of ours lie on "
            f"each side of it, and a score if {USUAL_PERCENT} % of ours are as good. It is "
            f"undecided if the {_INTERVAL} of that share holds {USUAL_PERCENT} %.",
            pd.DataFrame(numbers),
        ),
        Table(
            "statements",
            "Where the paper gives only words, the threshold is ours. The verdict is undecided if "
            f"it lies within the {_INTERVAL} of our median. The paper's two timings depend on its "
            "computer, and are not judged.",
            pd.DataFrame(statements),
        ),
    ]


def _named(each: Judgement) -> str:
    topic = str(each.claim["topic"])
    if each.verdict == REPRODUCED or each.kind == NUMBER:
        return topic
    unit = each.claim["claim"].partition("(")[2].rstrip(")") or "iterations"
    return f"{topic} (our median is {cell(each.tested, 3)} {unit}, and we ask {each.tolerance})"


def _luck(together: Judgement) -> str:
    low, high = together.interval
    return (
        f"With all eight coefficients taken together, {together.tested:.0f} % of our "
        f"{len(together.values)} runs are as good as the paper's Table 1 ({_INTERVAL} {low:.0f} to "
        f"{high:.0f} %). Its worst coefficient is {together.claim['paper']} % off, and a typical "
        f"run's is {together.row['ours']:.0f} % off."
    )


def _span(low: float, high: float) -> str:
    return f"{cell(low, 3)} to {cell(high, 3)}" if high - low < float("inf") else "–"
