"""Channels that were logged at their own times, in each layout that loggers use."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from switchid import InputError, identify_records
from switchid.files.formats import read_table
from switchid.files.options import ReadOptions
from tests.files.reading import assert_holds, read, write

NAN = np.nan
INPUT, OUTPUT = {0: 1.0, 5: 0.0, 8: 1.0}, {1: 20.5, 3: 21.0, 5: 21.5, 7: 21.25, 9: 20.75}
MERGED = {
    "t": [0, 1, 3, 5, 7, 8, 9],
    "u": [1, 1, 1, 0, 0, 1, 1],
    "y": [NAN, 20.5, 21, 21.5, 21.25, NAN, 20.75],
}
LONG = [("u", t, v) for t, v in INPUT.items()] + [("y", t, v) for t, v in OUTPUT.items()]


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.mark.parametrize("header", ["tag,t,value", "what,t,x"])
@pytest.mark.parametrize("by_time", [False, True])
def test_long_format_gives_a_column_for_each_series(tmp_path, header, by_time):
    rows = [*LONG, ("unused", 2, 7), ("unused", 4, 7)]
    rows = sorted(rows, key=lambda row: row[1]) if by_time else rows
    path = write(tmp_path, lines(header, rows))
    assert_holds(read(path), **MERGED)
    assert_holds(read(pd.read_csv(path), time=None), **MERGED)


def test_a_long_log_is_recognised_unasked_and_never_spliced(tmp_path):
    rows = [
        (name, value, f"2031-05-06T07:0{t}:00Z", "°C" * (name == "y")) for name, t, value in LONG
    ]
    rows[1] = ("u", "off", *rows[1][2:])
    path = write(tmp_path, lines("sensor,state,at,unit", rows))
    columns = read_table(path, ReadOptions()).columns
    assert [(each.name, each.unit) for each in columns] == [("at", ""), ("u", ""), ("y", "°C")]
    assert_holds(read(path, time="at"), **MERGED | {"t": 60 * np.array(MERGED["t"])})
    with pytest.raises(InputError, match=r"no column 'state'.*'u', 'y'.*long format"):
        read(path, time="at", inputs=(), outputs="state", drop_bad_rows=True)


def test_a_bad_cell_of_a_long_log_is_named_by_its_own_line(tmp_path):
    rows = [row if row[:2] != ("y", 5) else ("y", 5, "oops") for row in LONG]
    with pytest.raises(InputError, match="line 7, column 'y': 'oops'"):
        read(write(tmp_path, lines("tag,t,value", rows)))


def test_a_column_of_modes_is_not_taken_for_series(tmp_path):
    rows = [(t, ["idle", "run"][t // 2 % 2], t / 2) for t in range(8)]
    reading = read(write(tmp_path, lines("t,state,value", rows)), inputs=(), outputs="value")
    assert (reading.record.y.ravel().tolist(), reading.notices) == ([t / 2 for t in range(8)], ())


def test_blocks_side_by_side_and_arrays_of_other_lengths_are_merged(tmp_path):
    left = [*INPUT.items(), ("", ""), ("", "")]
    rows = [(*a, *b) for a, b in zip(left, OUTPUT.items(), strict=True)]
    assert_holds(read(write(tmp_path, lines("t,u,t,y", rows))), **MERGED)
    arrays = {"t_u": list(INPUT), "u": list(INPUT.values())}
    savemat(tmp_path / "two.mat", arrays | {"t_y": list(OUTPUT), "y": list(OUTPUT.values())})
    assert_holds(read(tmp_path / "two.mat", time=None), **MERGED)
    with pytest.raises(InputError, match="different units"):
        read(write(tmp_path, lines("t,u,t,y\ns,V,ms,V", rows)))


def test_a_slower_input_is_held_even_from_before_the_window(tmp_path):
    times = sorted({-1, *INPUT, *OUTPUT})
    rows = [(t, INPUT.get(t, ""), OUTPUT.get(t, 20 if t < 0 else "")) for t in times]
    path = write(tmp_path, lines("t,u,y", rows))
    reading = read(path)
    assert_holds(reading, **MERGED)
    assert ["held" in reading.notices[0], "no value of 'u' yet" in reading.notices[1]] == [True] * 2
    assert read(path, window=(2, 7)).record.u.ravel().tolist() == [1, 0, 0]


def test_an_input_that_has_lost_a_stretch_is_not_held_in_silence(tmp_path):
    rows = [(t, 1 if t < 10 else "", t) for t in range(20)]
    with pytest.raises(InputError, match="line 12, column 'u': an input cannot be missing"):
        read(write(tmp_path, lines("t,u,y", rows)))


def test_a_plant_is_identified_from_a_log_of_changes(tmp_path):
    rng = np.random.default_rng(0)
    changes, readings = np.cumsum(rng.uniform(1, 6, 60)), np.arange(7, 200, 0.7)
    steps = np.diff(levels := np.arange(1, 61) % 2, prepend=0)
    # The sum of step responses of 2 / (3 s + 1).
    y = 2 * (1 - np.exp(-(readings[:, None] - changes).clip(0) / 3)) @ steps
    rows = [("u", t, v) for t, v in zip(changes, levels, strict=True)]
    rows += [("y", t, v) for t, v in zip(readings, rng.normal(y, 0.002), strict=True)]
    model = identify_records(read(write(tmp_path, lines("tag,t,value", rows))).record, 1, 1).model
    np.testing.assert_allclose(
        [model.poles().item(), model.frequency_response(0).item()], [-1 / 3, 2], 0.01
    )


@pytest.mark.parametrize("header", ["field,device,t,value", "what,where,t,x"])
@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize("lag", [0, 0.5])
def test_two_keys_name_a_series_together(tmp_path, header, by_time, lag):
    rows = [
        (name, place, t + late, level + offset + t)
        for name, level in (("u", 0), ("y", 100))
        for place, late, offset in (("left", 0, 0), ("right", lag, 10))
        for t in range(4)
    ]
    path = write(tmp_path, lines(header, sorted(rows, key=lambda r: r[2]) if by_time else rows))
    reading = read(path, inputs="u.right", outputs="y.right")
    assert_holds(reading, np.arange(4) + lag, np.arange(10, 14), np.arange(110, 114))
    with pytest.raises(InputError, match=r"'u' fits several columns|no column 'u'"):
        read(path)


def test_a_numbered_device_is_a_key_and_a_quality_is_none(tmp_path):
    rows = [(n, d, t, 10 * d + t) for t in range(4) for n in "uy" for d in (1, 2)]
    reading = read(write(tmp_path, lines("tag,rig,t,value", rows)), inputs="u.1", outputs="y.2")
    assert_holds(reading, range(4), range(10, 14), range(20, 24))
    rows = [(*row, ["Good", "Stale"][at % 2]) for at, row in enumerate(LONG)]
    assert_holds(read(write(tmp_path, lines("tag,t,value,quality", rows))), **MERGED)
    rows = [(*row, "old" if row[1] < 4 else "new") for row in LONG]
    assert_holds(read(write(tmp_path, lines("tag,t,value,device", rows))), **MERGED)


@pytest.mark.parametrize(
    ("extra", "doubt"), [(("y", 5, 99), "time of a different one"), (("y", 4, 99), "out of order")]
)
def test_a_name_that_may_hide_two_sensors_is_doubted(tmp_path, extra, doubt):
    assert doubt in read(write(tmp_path, lines("tag,t,value", [*LONG, extra]))).notices[0]
