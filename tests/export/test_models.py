import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from switchid import Channel, InputError, Model, export_mat, load_model, save_model
from switchid.core.errors import SwitchidError
from switchid.core.model import array_shapes
from switchid.export.model_json import read_model

VERSION_1 = Path(__file__).parent / "fixtures" / "model_version_1.json"


def random_model(modes, order, inputs, outputs):
    rng = np.random.default_rng(0)
    arrays = {
        name: rng.normal(size=shape) * 10.0 ** rng.integers(-300, 300, size=shape)
        for name, shape in array_shapes(modes, order, inputs, outputs).items()
    }
    for name in ("noise_std", "noise_scale", "transition_rates"):
        arrays[name] = np.abs(arrays[name])
    rates = arrays["transition_rates"] * (1 - np.eye(modes))
    arrays["transition_rates"] = rates - np.diag(rates.sum(axis=1))
    for name in ("process_noise", "state_covariance"):
        arrays[name] = np.diag(np.abs(arrays[name].diagonal()))
    names = tuple(Channel(f'[\n 1,\n 2\n] "é" {i}', "µΩ") for i in range(outputs))
    return Model(**arrays, integrator="euler", outputs=names)


@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (2, 3, 0, 1), (3, 2, 2, 2)])
def test_a_model_loads_back_to_the_last_bit(tmp_path, sizes):
    model = random_model(*sizes)
    save_model(model, tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    for name, shape in array_shapes(*sizes).items():
        assert getattr(loaded, name).shape == shape
        assert getattr(loaded, name).tobytes() == getattr(model, name).tobytes()
    assert (loaded.inputs, loaded.outputs) == (model.inputs, model.outputs)
    assert loaded.integrator == "euler"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_file_still_opens(tmp_path, encoding):
    (tmp_path / "m.json").write_text(VERSION_1.read_text("utf-8"), encoding=encoding)
    model, reading = read_model(tmp_path / "m.json")
    np.testing.assert_allclose(model.transfer_function()[1], [[1, 0.5, 4], [1, 1.5, 9]])
    assert model.outputs == (Channel("Température", "°C"),)
    assert model.transition_rates.tolist() == [[-0.1, 0.1], [0.3, -0.3]]
    assert reading == {"time": "t", "time_unit": "ms", "decimate": 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 7}, "version 7.*upgrade"),
        ({"version": "1"}, "'version' must be"),
        ({"format": "other"}, "not a switchid model"),
        ({"D": None}, "D must be a list"),
        ({"noise_std": ["0.02"]}, r"noise_std\[0\] must be a finite number, not '0.02'"),
        ({"noise_std": [float("nan")]}, "noise_std .* not finite"),
        ({"noise_std": [-1]}, "negative"),
        ({"noise_scale": [1, -1]}, "noise_scale holds a negative"),
        ({"noise_scale": [1]}, r"noise_scale must have shape \(2,\)"),
        ({"A": [[[1, 2], [3]]]}, "A must be an array"),
        ({"state_mean": [1, 2, 3]}, r"state_mean must have shape \(2,\)"),
        ({"outputs": ["y"]}, r"outputs\[0\] must be a group"),
        ({"B": [[[1, 2], [3, 4]]] * 2}, r"B must have shape \(2, 2, 1\)"),
        ({"transition_rates": [[1, 1], [1, -1]]}, "transition_rates must sum to zero"),
        ({"state_covariance": [[1, 0], [0, -1]]}, "state_covariance must be a covariance"),
        ({"process_noise": [[1, 0.5], [0, 1]]}, "process_noise must be a covariance"),
        ({"integrator": "rk4"}, "integrator must be one of"),
    ],
)
def test_a_damaged_model_is_refused_by_name(tmp_path, change, message):
    path = tmp_path / "m.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text("utf-8")) | change))
    with pytest.raises(InputError, match=f"m.json: .*{message}"):
        load_model(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VERSION_1.read_bytes()[:300], "JSON breaks at line"),
        (VERSION_1.read_bytes().replace(b'"C"', b'"c"'), "C is missing"),
        (VERSION_1.read_bytes().replace(b'"C"', b'"B"'), "'B' appears twice"),
        (b"\x80\x04\x95pickle", "not JSON"),
        (b"[" * 100_000, "not a switchid model"),
    ],
    ids=["cut", "missing", "repeated", "binary", "deep"],
)
def test_other_content_is_refused(tmp_path, content, message):
    (tmp_path / "m.json").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "m.json")


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(SwitchidError, match="taken is a folder"):
        save_model(load_model(VERSION_1), tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.parametrize("inputs", [0, 2])
def test_the_matlab_export_has_the_mode_last(tmp_path, inputs):
    model = random_model(3, 2, inputs, 2)
    export_mat(model, tmp_path / "model.mat")
    saved = loadmat(tmp_path / "model.mat")
    for name in "ABCD":
        np.testing.assert_array_equal(saved[name][:, :, 1], getattr(model, name)[1])
    np.testing.assert_array_equal(saved["transition_rates"], model.transition_rates)
    assert saved["output_units"][1, 0].item() == "µΩ"
