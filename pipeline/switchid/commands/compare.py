"""``switchid compare``: rank the methods of finished studies and sweeps. It fits nothing."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path


def main(arguments: list[str]) -> int:
    chosen = _parser().parse_intermixed_args(arguments)

    from switchid.files.output_folder import OutputFolder, new_folder
    from switchid.report.study.console import print_findings
    from switchid.report.study.folder import write_report, write_tables_and_plots
    from switchid.studies.comparing.arrangement import arranged
    from switchid.studies.comparing.findings import comparison
    from switchid.studies.comparing.sources import fits_of
    from switchid.studies.job_folder import COMPARISON_FILES
    from switchid.tracking.provenance import provenance

    def folder_at(path: Path) -> OutputFolder:
        return OutputFolder(path, "comparison", (*COMPARISON_FILES, "report.html"))

    if chosen.out:
        folder_at(chosen.out).check()
    with tempfile.TemporaryDirectory() as scratch:
        jobs = [job for source in chosen.sources for job in fits_of(source, Path(scratch))]
    findings = comparison(arranged(jobs, chosen.by, chosen.pool), chosen.score)
    findings = replace(findings, title=f"Comparison of {', '.join(chosen.sources)}"[:200])
    folder = folder_at(chosen.out or new_folder("comparison"))
    with folder.staged() as draft:
        write_tables_and_plots(findings, draft)
        write_report(findings, {}, draft, {"run": "", **provenance()})
    print_findings(findings)
    print(f"{findings.metrics['fits']:,} fit(s)\nReport: {folder.path / 'report.html'}")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="switchid compare",
        description="Compare the methods of finished studies, with intervals and paired tests.",
    )
    add = parser.add_argument
    add("sources", nargs="+", metavar="FOLDER_OR_RUN", help="studies, sweeps or MLflow run ids")
    for flag, what, text in (
        ("--by", "KEY", "what competes, such as method.tau or source (default: method)"),
        ("--pool", "KEY", "a key whose values are pooled, as the seeds are"),
        ("--score", "NAME", "a column of results.csv to rank by (default: the usual ones)"),
    ):
        add(
            flag,
            action="extend",
            type=lambda own: own.split(","),
            default=[],
            metavar=what,
            help=text,
        )
    add("--out", type=Path, metavar="DIR", help="default: outputs/comparison/<date and time>")
    return parser
