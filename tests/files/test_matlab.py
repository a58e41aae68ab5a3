"""MATLAB 7.3, Modelica's results, and the export as Octave reads it."""

import json
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from switchid import Channel, InputError, Model, export_mat
from switchid.files.formats import read_table
from switchid.files.options import ReadOptions
from tests.files.reading import T, U, Y, assert_holds, read


def write_hdf5(path, variables, objects=()):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value)
            file[name].attrs["MATLAB_class"] = np.bytes_("table" if name in objects else "double")
            if name in objects:
                file[name].attrs["MATLAB_object_decode"] = 3
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_version_7_3_gives_structs_matrices_and_a_stated_step(tmp_path):
    variables = {"log/y": Y, "log/u": [U, T], "Ts": 0.25, "results": np.arange(6)}
    path = write_hdf5(tmp_path / "new.mat", variables, objects=["results"])
    reading = read(path, time=None, inputs="log.u.1")
    assert_holds(reading)
    assert "MATLAB objects" in reading.notices[0]
    names = [column.name for column in read_table(path, ReadOptions()).columns]
    assert names == ["log.u.1", "log.u.2", "log.y"]
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match=r"mat 7\.3, and may be damaged"):
        read(path)


def test_a_file_that_matlab_itself_wrote_in_hdf5():
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    (column,) = read_table(path, ReadOptions()).columns
    np.testing.assert_allclose(column.cells, np.arange(9) * np.pi / 4)


@pytest.mark.parametrize("storage", ["binTrans", "binNormal"])
def test_a_modelica_result_is_read_by_name(tmp_path, storage):
    def characters(*texts):
        return np.array([list(text.ljust(24)) for text in texts])

    matrices = {
        "name": characters("time", "gain", "valve.x[1,2]", "tank.level", "drain.flow"),
        "description": characters("Time [s]", "", "", "Level [m|cm]", ""),
        "dataInfo": np.array(
            [[0, 1, 0, -1], [1, 2, 0, 0], [2, 2, 0, -1], [2, -3, 0, -1], [2, 3, 0, -1]]
        ),
        "data_1": np.array([[0.0, 4], [1.25, 4]]),
        "data_2": np.c_[T, U, np.negative(Y)],
    }
    stored = {
        name: each.T.copy() if storage == "binTrans" else each for name, each in matrices.items()
    }
    stored["Aclass"] = characters("Atrajectory", "1.1", "", storage)
    rows = {
        n: np.array(["".join(row) for row in v]) for n, v in stored.items() if v.dtype.kind == "U"
    }
    scipy.io.savemat(tmp_path / "result.mat", stored | rows, format="4")
    reading = read(tmp_path / "result.mat", time=None, inputs="valve.x[1,2]", outputs="tank.level")
    assert_holds(reading)
    assert reading.record.outputs[0].unit == "m"


def test_a_logged_signal_is_found_by_its_label(tmp_path):
    signals = np.array([(U, "drive"), (Y, "speed")], dtype=[("values", "O"), ("label", "O")])
    scipy.io.savemat(tmp_path / "scope.mat", {"scope": {"time": T, "signals": signals}})
    assert_holds(read(tmp_path / "scope.mat", time=None, inputs="drive", outputs="speed"))


def test_names_and_units_beside_the_values_are_shown(tmp_path):
    fields = [("Name", "O"), ("Data", "O"), ("Unit", "O")]
    signals = np.array([("drive", U, "A"), ("speed", Y, "rpm")], dtype=fields)
    scipy.io.savemat(path := tmp_path / "log.mat", {"log": {"t": T, "Y": signals}})
    reading = read(path, inputs="log.Y.1.Data", outputs="speed")
    assert_holds(reading)
    channels = (*reading.record.inputs, *reading.record.outputs)
    assert channels == (Channel("drive", "A"), Channel("speed", "rpm"))


@pytest.mark.parametrize("as_cells", [False, True])
def test_a_list_of_names_labels_a_matrix_or_cells_and_numbers_stay_positions(tmp_path, as_cells):
    cells = np.empty(2, dtype=object)
    cells[:] = np.array(U), np.array(Y)
    log = {"names": np.array(["u", "y"], dtype=object), "data": cells if as_cells else np.c_[U, Y]}
    scipy.io.savemat(path := tmp_path / "log.mat", {"t": T, "log": log})
    assert_holds(read(path))
    assert_holds(read(path, inputs=2, outputs=3))


def test_an_object_hides_no_array_of_the_same_name(tmp_path):
    variables = {"t": T, "u": U, "y": Y, "raw/t": np.arange(6)}
    path = write_hdf5(tmp_path / "new.mat", variables, objects=["raw/t"])
    assert [column.name for column in read_table(path, ReadOptions()).columns] == ["t", "u", "y"]


@pytest.fixture
def exported(tmp_path):
    sides = {"inputs": [Channel("débit 𝑞", "m³/h")], "outputs": [Channel("温度", "°C")]}
    A = [[[-1, 2], [0, -3]], [[-4, 0], [1, -5]]]
    model = Model(A, [[[1], [2]]] * 2, [[[1, 0]], [[0, 2]]], delay=[0.25], **sides)
    export_mat(model, tmp_path / "model.mat")
    return model, tmp_path


def test_scipy_reads_the_exported_text(exported):
    loaded = scipy.io.loadmat(exported[1] / "model.mat", simplify_cells=True)
    assert (loaded["input_names"], loaded["output_units"]) == ("débit 𝑞", "°C")


@pytest.mark.skipif(
    not shutil.which("octave-cli"), reason="needs GNU Octave, which .ci/run installs"
)
def test_octave_loads_the_export_and_finds_the_same_gain(exported):
    model, folder = exported
    script = (
        'm = load("model.mat");'
        "m.gain = m.D(:, :, 2) - m.C(:, :, 2) * inv(m.A(:, :, 2)) * m.B(:, :, 2);"
        "disp(jsonencode(m))"
    )
    command = ["octave-cli", "--norc", "--no-history", "--eval", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=True)
    loaded = json.loads(done.stdout)
    assert loaded["gain"] == pytest.approx(model.frequency_response(0)[1].item())
    assert loaded["delay"] == 0.25
    texts = [
        loaded[f"{side}_{kind}"] for side in ("input", "output") for kind in ("names", "units")
    ]
    assert texts == [["débit 𝑞"], ["m³/h"], ["温度"], ["°C"]]
