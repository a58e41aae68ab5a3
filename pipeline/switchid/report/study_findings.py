"""The first release's address of these names. Studies written then still run."""

from switchid.report.study.findings import Findings, Plot, Table

__all__ = ["Findings", "Plot", "Table"]
