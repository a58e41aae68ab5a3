import csv
import json
import math

import pandas as pd

from switchid.report.study.curves import jobs_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.report.study.folder import write_findings, write_report
from switchid.tracking.provenance import provenance


def test_users_text_stays_text_in_every_file(tmp_path):
    names = ["=1+1", r"<script>$\bad{$ & 5%_", "-5"]
    scores = {"mode_fit": [0.1 + 0.2, math.nan, 1], "bfr": -math.inf, "coefficient_error": 1.0}
    frame = pd.DataFrame({"system.name": names, **scores})
    findings = Findings(
        title=names[1],
        results=frame,
        metrics={"bfr": -math.inf},
        tables=[Table("names", "two\nlines", frame)],
        plots=[Plot("names", names[1], jobs_figure(frame, ["system.name"], list(scores)))],
    )
    write_findings(findings, tmp_path)
    page = write_report(findings, {}, tmp_path, {"run": "", **provenance()}).read_text()

    rows = list(csv.reader((tmp_path / "names.csv").read_text().splitlines()))
    assert [row[0] for row in rows[1:]] == ["'=1+1", names[1], "-5"]
    assert float(rows[1][1]) == 0.1 + 0.2
    latex = (tmp_path / "names.tex").read_text()
    assert latex.startswith("% two lines\n\\begin{tabular}{lrrr}")
    assert r"\textless{}script\textgreater{}\$\textbackslash{}bad\{\$ \& 5\%\_ & -- &" in latex
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert json.loads((tmp_path / "metrics.json").read_text()) == {"format_version": 1, "bfr": None}
