import json
import os
import subprocess
import sys

import numpy as np
import pytest

from switchid import InputError, Record, read_record
from switchid.cli import main
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.files import formats
from tests.files.reading import T, changed, rows, write


def inspected(capsys, *arguments):
    assert main(["inspect", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_it_says_how_the_file_was_understood(tmp_path, capsys):
    body = rows(";", t=[0, 2, 4, 6, 40, 42], y=[1.5, "", 2.5, "OVL", 0.5, 1.0], decimal=",")
    path = write(tmp_path, ("Rig 2\nZeit;u;y\nms;V;°C\n" + body).encode("cp1252"))
    found = inspected(capsys, path)
    assert (found["rows"], found["columns"], found["dt"]) == (6, ["Zeit", "u", "y"], 0.002)
    assert (found["gaps"], found["longest_gap_before"]) == (1, "line 8")
    assert found["details"][2] | {"fault": ""} == {
        **{"name": "y", "unit": "°C", "kind": "numbers", "fault": ""},
        **{"missing": 1, "min": 0.5, "max": 2.5},
    }
    assert main(["inspect", str(path)]) == 0
    text = " ".join(capsys.readouterr().out.split())
    for fact in ("encoding cp1252", "separator ;", "decimal ,", "header line 2", "units line 3"):
        assert fact in text
    assert "step 0.002 s" in text
    assert "line 7, column 'y'" in text


def test_with_no_sign_of_time_there_is_no_step(tmp_path, capsys):
    path = write(tmp_path, "u,y\n" + rows(t=None))
    assert inspected(capsys, path)["dt"] is None
    assert inspected(capsys, path, "--dt", 0.5)["dt"] == 0.5


def test_it_shows_the_time_that_a_fit_would_use(tmp_path, capsys):
    path = write(tmp_path, "_time,u,y\n" + rows())
    assert inspected(capsys, path)["time"] == "column '_time', taken as seconds"
    assert read_record(path, outputs="y").t.tolist() == T
    path = write(tmp_path, "x axis,u,y\n" + rows())
    assert inspected(capsys, path)["time"].startswith("only with --time 'x axis'")
    with pytest.raises(InputError, match="column 'x axis' may be the time"):
        read_record(path, outputs="y")


def test_a_closed_pipe_is_no_error(tmp_path):
    command = [sys.executable, "-m", "switchid", "inspect", write(tmp_path, rows()), "--json"]
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_bad_stamp_is_one_line_of_error(tmp_path, capsys):
    path = write(tmp_path, "t,u,y\n" + rows(t=changed(T, 4, 0.0)))
    assert main(["inspect", str(path), "--json"]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert "log.csv: line 6, column 't'" in error


@pytest.mark.parametrize(
    ("file", "count", "columns", "dt"),
    [
        ("exports/picoscope_Hysterese.csv", 7817, 3, 2.56e-6),
        ("exports/cassy_Cassy.txt", 6609, 5, 0.1),
        ("exports/rigol_DS1054Z-A.csv", 1200, 5, 0.5e-9),
        ("exports/labview_long_single_header_multi_ch.lvm", 16384, 4, 0.977e-3),
        ("exports/redpitaya_squarewave_integrator_3V.csv", 1022, 4, 0.977),
        ("measured/incubator_lid_jan_2021.csv", 467, 12, 3),
        ("measured/buck_252-100.csv", 2000, 5, 25e-9),
        ("measured/tanks_dataBenchmark.csv", 1024, 5, 4),
        ("measured/DATA_EMPS.mat", 24841, 4, 1e-3),
        ("measured/cell-low-current-hppc-25c-2.csv", 13248, 15, 1),
    ],
)
def test_real_exports(measured_data, capsys, file, count, columns, dt):
    found = inspected(capsys, measured_data / file)
    assert (found["rows"], len(found["columns"])) == (count, columns)
    assert found["dt"] == pytest.approx(dt, rel=1e-3, abs=0)
    assert ["reversed" in each for each in found["notices"]] == [True] * ("redpitaya" in file)


def test_the_real_export_with_a_bad_stamp(measured_data, capsys):
    assert main(["inspect", str(measured_data / "exports/buck_tensaoresistor1khz.csv")]) == 2
    assert "line 1751," in capsys.readouterr().err


@pytest.mark.parametrize(("steps", "gaps"), [([4], 1), ([3], 0), ([60] * 12, 0)])
def test_it_shows_the_gaps_at_which_a_fit_restarts_the_state(tmp_path, capsys, steps, gaps):
    t = np.cumsum([1] * 30 + steps + [1] * 30)
    path = write(tmp_path, "t,y\n" + "".join(f"{each},{each % 7}\n" for each in t))
    records = [Record(t, None, t % 7)]
    assert inspected(capsys, path)["gaps"] == gaps
    assert len(scaled_data(records, natural_units(records)).spans) == gaps + 1


def test_running_out_of_memory_is_not_blamed_on_the_file(tmp_path, capsys, monkeypatch):
    def too_large(*_):
        return np.empty(2**58)

    (path := tmp_path / "sound.npy").write_bytes(b"\x93NUMPY")
    monkeypatch.setattr(formats, "read_numpy", too_large)
    assert main(["inspect", str(path)]) == 1
    assert "out of memory" in capsys.readouterr().err
