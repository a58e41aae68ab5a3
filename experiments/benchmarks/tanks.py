"""The piecewise method beside jax-sysid, on the cascaded tanks.

jax-sysid needs older releases of SciPy and JAX, so it runs in an environment of its own.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from switchid.assessment.identify import fit_records
from switchid.assessment.scored_run import scored_run
from switchid.fitting.progress import quiet

from .measuring import Measured, Measurement, Size, in_fresh_process, median_of, on_one_core, timed
from .processes import new_python
from .records import TANKS, Protocol, records_folder, tanks

_PEER_PYTHON = Path(sys.prefix, "jax-sysid", "bin", "python")


def beside_jax_sysid(size: Size) -> Measured:
    if not (records_folder() / TANKS).exists():
        return Measured([Measurement("time", "The tanks are missing: set SWITCHID_DATA", None)])
    if not _PEER_PYTHON.exists():
        return Measured([Measurement("time", "jax-sysid is missing: use make bench", None)])
    protocol = tanks(records_folder())
    ours, peer = in_fresh_process(_ours, protocol, size), in_fresh_process(_theirs, protocol, size)
    seconds, errors = median_of(ours, "seconds"), [each["error"] for each in ours]
    error = float(np.median(errors))
    lines = [
        Measurement(
            "time", "Piecewise time / jax-sysid time", seconds / peer["seconds"], "×", ("≤", 1)
        ),
        Measurement(
            "error", "Piecewise test error / jax-sysid's", error / peer["error"], "×", ("≤", 1)
        ),
        Measurement("our_time", "Piecewise, median time", seconds, "s"),
        Measurement("peer_time", "jax-sysid, time once tuned", peer["seconds"], "s"),
        Measurement("tuning", "jax-sysid, time to tune", peer["tuning_s"], "s"),
        Measurement("our_error", "Piecewise, median test error", error, "V"),
        Measurement("our_worst", "Piecewise, test error of the worst seed", max(errors), "V"),
        Measurement("peer_error", "jax-sysid, test error", peer["error"], "V"),
        Measurement("peer_best", "jax-sysid, its luckiest start's", peer["luckiest_error"], "V"),
    ]
    return Measured(lines, [*ours, {"method": "jax-sysid", **peer}])


def _ours(protocol: Protocol, size: Size) -> list[dict[str, Any]]:
    training, (test,), start_rows, order, _ = protocol
    readings = []
    with quiet():
        fit_records(training[0][:200], 2, order, "piecewise", 1)
        for seed in range(size.tank_seeds):
            seconds, fit = timed(
                fit_records, training, size.tank_modes, order, "piecewise", 5, seed
            )
            error = float(scored_run(fit.model, test, start_rows).rmse[0])
            readings.append({"method": "piecewise", "seconds": seconds, "error": error})
    return readings


def _theirs(protocol: Protocol, size: Size) -> dict[str, float]:
    (training,), (test,), start_rows, order, _ = protocol
    signals = {"u": training.u, "y": training.y, "test_u": test.u, "test_y": test.y}
    job = {"order": order, "start_rows": start_rows, "planes": size.tank_modes.bit_length() - 1}
    job |= {"starts": size.tank_seeds, "settings": size.peer_settings}
    on_one_core()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "job.json")
        file.write_text(json.dumps(job | {name: s.tolist() for name, s in signals.items()}))
        script = Path(__file__).with_name("jax_sysid_peer.py")
        new_python(["-P", str(script), str(file)], python=str(_PEER_PYTHON))
        return dict(json.loads(file.read_text()))
