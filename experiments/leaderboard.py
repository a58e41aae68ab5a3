"""Every method on the same records of a fixed suite, ranked as ``switchid compare`` ranks them."""

from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

import yaml

from switchid.core.checking import refuse_unknown
from switchid.core.errors import InputError
from switchid.report.study.findings import Findings
from switchid.report.style import WIDTH_INCHES
from switchid.studies.comparing.arrangement import arranged
from switchid.studies.comparing.findings import TIME, comparison
from switchid.studies.comparing.sources import FOLDER, RECORD, SOURCE
from switchid.studies.config import Config, Data, Method, System
from switchid.studies.config.rivals import WithRivals, rivals_of
from switchid.studies.fit_rows import Results
from switchid.studies.schema import build
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("case", "method")
SCORES = ("mode_fit", "coefficient_error", "validation_known_bfr", "decoded_mode_fit", TIME)


def shipped(package: str, name: str) -> Any:
    return yaml.safe_load((files(f"switchid.{package}") / f"{name}.yaml").read_bytes())


SUITE = shipped("experiments", "leaderboard")


@dataclass(frozen=True, kw_only=True)
class Keys(WithRivals):
    cases: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_unknown("experiment.cases: ", dict.fromkeys(self.cases or ()), list(SUITE["cases"]))


def for_case(config: Config, case: str) -> Config:
    own = (
        SUITE["data"] | SUITE["cases"][case] | {"stream": config.data.stream, "fresh_record": True}
    )
    system = build(System, "system", SUITE["systems"][own.pop("system")])
    return replace(config, system=system, data=build(Data, "data", own))


def tasks(config: Config) -> list[Task]:
    assert isinstance(config.experiment, Keys)
    for section in ("system", "data"):
        if config.resolved[section] != shipped("conf", f"{section}/paper"):
            raise InputError(
                f"the leaderboard's cases are fixed, so it takes no {section}. Sweep monte_carlo "
                "for others"
            )
    listed, tuning = [], shipped("experiments", "leaderboard_tuning")
    methods = rivals_of(config)
    for case in config.experiment.cases or SUITE["cases"]:
        own, tuned = for_case(config, case), tuning.get(case, {})
        for run in run_numbers(config):
            task = realisation(own, run)
            listed += [
                replace(
                    task,
                    method=_with_tuning(method, tuned),
                    labels={"suite": SUITE["version"], "case": case, "run": run, "method": name},
                )
                for name, method in methods.items()
            ]
    return listed


def tuning_key(method: Method) -> str:
    """A user's class gets no settings of ours, whatever it is called."""
    return method.code.target if method.code else method.name


def _with_tuning(method: Method, tuned: dict[str, Any]) -> Method:
    """Options that the config gives win over the tuned ones."""
    options = tuned.get(tuning_key(method), {}) | dict(method.options)
    return replace(method, options=options)


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    fits = frame.join(results.timings[TIME])
    fits[RECORD], fits[SOURCE], fits[FOLDER] = frame["data_sha256"], "", ""
    scores = [score for score in SCORES if score in fits]
    found = comparison(arranged([fits], ["method"]), scores, WIDTH_INCHES)
    # The times differ from run to run, so they stand in a file of their own.
    ranking = found.exports[0].frame.query("score != @TIME")
    metrics = {
        ".".join(
            filter(None, [row["method"], row["score"], row.get("case", "").replace(" ", "_")])
        ): row["median"]
        for row in ranking.to_dict("records")
        if row["score"] in SCORES[:2]
    }
    return replace(
        found,
        title=f"The leaderboard, version {SUITE['version']}",
        results=frame,
        metrics=metrics,
        exports=[replace(found.exports[0], frame=ranking)],
    )
