"""Several studies as one, ending with the verdicts on the paper's claims."""

import pandas as pd

from switchid.report.study.claim_figures import Published, published_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config

from .claims import NUMBER, VERDICTS, Judgement, judgements
from .claims_wording import departures, opening, tables


def overview(config: Config, parts: dict[str, Findings]) -> Findings:
    rows = {name: part.results for name, part in parts.items()}
    if config.system.name == "paper":
        judged = judgements(rows)
        summary = [*departures(config.parts), *opening(judged)]
    else:
        judged = judgements({})
        summary = ["The claims are about the paper's system, and this study used another."]
    if config.experiment.name == "quick":
        summary.append("These sizes only try the stages out. Take verdicts from 'make reproduce'.")
    verdicts = [each.verdict for each in judged]
    claims = pd.DataFrame([each.row for each in judged])
    return Findings(
        title="Mejari and Piga's example, reproduced and checked",
        results=pd.concat(rows, names=["experiment"]).reset_index(level=0),
        metrics={
            **{
                key: sum(part.metrics[key] for part in parts.values()) for key in ("fits", "failed")
            },
            **{f"claims_{name.replace(' ', '_')}": verdicts.count(name) for name in VERDICTS},
            **{
                f"{name}.{key}": value
                for name, part in parts.items()
                for key, value in part.metrics.items()
            },
        },
        summary=summary,
        plots=_plots([each for each in judged if each.kind == NUMBER and len(each.values)]),
        tables=tables(judged),
        leading_tables=2,
        exports=[Table("claims", "The paper's claims beside our realisations.", claims)],
    )


def _plots(numbers: list[Judgement]) -> list[Plot]:
    if not numbers:
        return []
    panels = [
        Published(each.claim["claim"], each.claim["paper"], each.claim.get("truth"), each.values)
        for each in numbers
    ]
    caption = (
        f"Each number that the paper publishes, against our {len(numbers[0].values)} realisations "
        "at its settings. The outermost bars also hold the runs that lie beyond them."
    )
    return [Plot("published_numbers", caption, published_figure(panels))]
