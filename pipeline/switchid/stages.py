"""The first release's addresses of what a study imports. Studies written then still run."""

import sys

from switchid.studies import config, fit_rows, tasks

for _name, _module in {"config": config, "results": fit_rows, "tasks": tasks}.items():
    sys.modules[f"{__name__}.{_name}"] = globals()[_name] = _module
