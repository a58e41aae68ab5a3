import pickle

import numpy as np
import pandas as pd
import pytest

from switchid.core.arrays import whole_number
from switchid.core.errors import InputError
from switchid.core.record import Channel, Record

T, U, Y = np.arange(5.0), np.array([1.0, -1, 2, 0, 3]), np.array([0.0, 1, 4, 9, 16])


def changed(values, row, value):
    values = np.array(values, dtype=float)
    values[row] = value
    return values


def test_vectors_are_one_channel_and_none_is_no_input():
    assert Record(T, U, Y).u.shape == Record(T[:, None], U, list(Y)).y.shape == (5, 1)
    unforced = Record(T, None, np.column_stack([Y, U]))
    assert (unforced.u.shape, unforced.inputs) == ((5, 0), ())
    assert unforced.outputs == (Channel("y0"), Channel("y1"))


def test_the_callers_arrays_are_copied():
    given = [T.copy(), U.copy(), Y.copy(), np.array([0, np.nan, 1, 1, -1])]
    record = Record(*given)
    assert record.known_modes.tolist() == [0, -1, 1, 1, -1]
    assert np.isnan(given[3][1])
    kept = (record.t, record.u, record.y, record.known_modes)
    assert not any(np.shares_memory(*pair) for pair in zip(given, kept, strict=True))


@pytest.mark.parametrize(
    "y",
    [
        np.ma.masked_equal([0, 1, 4, 9, 16], 4),
        pd.Series([0, 1, None, 9, 16], dtype="Int64"),
        pd.DataFrame({"y": pd.array([0, 1, None, 9, 16], dtype="Float64")}),
        pd.Series([0, 1, pd.NA, 9, 16], dtype=object),
        [0, 1, None, 9, 16],
    ],
)
def test_every_kind_of_missing_output_becomes_nan(y):
    np.testing.assert_array_equal(Record(T, U, y).y[:, 0], changed(Y, 2, np.nan))


STAMPS = pd.date_range("2024-03-31 00:30", periods=5, freq="30min", tz="Europe/Rome")


@pytest.mark.parametrize(
    "t",
    [
        STAMPS,
        pd.Series(STAMPS, index=range(5, 10)),
        pd.Series(STAMPS).to_numpy(),
        pd.Series(STAMPS).to_frame(),
        pd.Series(STAMPS).convert_dtypes(dtype_backend="pyarrow"),
        list(STAMPS.to_pydatetime()),
        STAMPS - STAMPS[2],
        np.array(STAMPS.tz_convert(None), "M8[m]"),
    ],
)
def test_date_times_become_seconds_across_a_clock_change(t):
    assert Record(t, U, Y).t.tolist() == [0, 1800, 3600, 5400, 7200]


def test_channels_take_their_names_from_pandas_or_the_caller():
    frame = pd.DataFrame({"valve": U, "level": Y, "flow": -Y})
    record = Record(T, frame["valve"], frame[["level", "flow"]])
    assert [c.name for c in record.inputs + record.outputs] == ["valve", "level", "flow"]
    assert Record(T, frame, Y, inputs=frame.columns).inputs[2] == Channel("flow")
    named = Record(T, U, Y, inputs="pump", outputs=[Channel("level", "m")])
    assert [c.label for c in named.inputs + named.outputs] == ["pump", "level [m]"]


def test_a_label_does_not_repeat_a_unit_that_ends_the_name():
    labels = [Channel(name, "V").label for name in ("U (V)", "U / V", "OCV")]
    assert labels == ["U (V)", "U / V", "OCV [V]"]


def test_a_slice_and_a_pickle_keep_everything():
    record = Record([0, 1, 2, 3, 10], U, Y, [0, 0, 1, -1, 1], outputs=["level"], name="run")
    part = pickle.loads(pickle.dumps(record))[1:]
    assert (len(part), part.dt, part.name, part.outputs) == (4, 1, "run", record.outputs)
    assert (part.y[0, 0], part.known_modes.tolist()) == (1, [0, 1, -1, 1])
    assert "4 samples" in repr(part)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"t": changed(T, 3, 2)}, "t is 2 at row 3: time must increase"),
        ({"t": changed(T, 1, np.nan)}, "t is nan at row 1"),
        ({"t": np.ones((5, 2))}, "t must have one dimension"),
        ({"t": [0.0]}, "t must have 2 to"),
        ({"u": changed(U, 4, np.nan)}, "u is nan at row 4"),
        ({"u": changed(np.ones((5, 2)), (2, 1), np.inf)}, "u is inf at row 2, column 1"),
        ({"u": U[:4]}, "u must have 5 rows"),
        ({"u": np.ones((5, 33))}, "u has 33 columns"),
        ({"u": U * 1j}, "u must be an array of real numbers"),
        ({"u": [10**400] * 5}, "u must be an array of real numbers"),
        ({"y": changed(Y, 0, -np.inf)}, "y is -inf at row 0"),
        ({"y": np.ones((2, 5))}, "transpose"),
        ({"y": np.ones((5, 0))}, "y has no columns"),
        ({"y": None}, "y must have 5 rows"),
        ({"y": list("abcde")}, "y must be an array of real numbers"),
        ({"known_modes": [0, 0.5, 1, 1, 1]}, "known_modes is 0.5 at row 1"),
        ({"known_modes": [0, 0, -2, 1, 1]}, "known_modes is -2 at row 2"),
        ({"known_modes": [0, 1]}, r"known_modes must have shape \(5,\)"),
        ({"outputs": ["a", "b"]}, r"y has 1 channel\(s\), but 2"),
    ],
)
def test_wrong_arguments_are_named(wrong, message):
    with pytest.raises(InputError, match=message):
        Record(**{"t": T, "u": U, "y": Y, **wrong})


@pytest.mark.parametrize("value", [0, 4, 2.0, True, "2", None])
def test_whole_numbers_are_strict(value):
    assert whole_number("order", np.int32(3), 1, 3) == 3
    with pytest.raises(
        InputError, match=f"order must be a whole number from 1 to 3, not {value!r}"
    ):
        whole_number("order", value, 1, 3)
