"""A wrong time axis gives a model that fits perfectly and runs at the wrong speed."""

import numpy as np
import pytest

from switchid import InputError
from switchid.files.measurements import read_measurement
from switchid.files.options import ReadOptions


def read(tmp_path, header, stamps, u=None, y=None, **options):
    rows = zip(stamps, u or range(len(stamps)), y or [1.5] * len(stamps), strict=True)
    file = tmp_path / "log.csv"
    file.write_text("\n".join([f"{header},u,y", *(",".join(map(str, row)) for row in rows)]) + "\n")
    return read_measurement(file, ReadOptions(inputs=("u",), outputs=("y",), **options))


@pytest.mark.parametrize(
    ("header", "apart", "step"),
    [
        ("seconds_of_day", 3, 3),
        ("Time (ms since boot)", 250, 0.25),
        ("t [20 ms]", 4, 0.08),
        ("Time (x0.5s)", 2, 1),
    ],
)
def test_the_unit_is_read_wherever_the_name_holds_it(tmp_path, header, apart, step):
    reading = read(tmp_path, header, 7200 + apart * np.arange(6), time="1")
    assert (reading.record.dt, reading.notices) == (pytest.approx(step), ())


@pytest.mark.parametrize("first", [0, 3_000_000, 810_000_000])
def test_ticks_with_no_unit_are_doubted_until_a_flag_settles_it(tmp_path, first):
    stamps = first + 2500 * np.arange(6)
    assert "--time-unit ms or us" in read(tmp_path, "timestamp", stamps).notices[0]
    settled = read(tmp_path, "timestamp", stamps, time_unit="us")
    assert (settled.record.dt, settled.notices) == (pytest.approx(0.0025), ())


def test_matlab_day_numbers_are_asked_about(tmp_path):
    stamps = 738_900 + np.arange(6) / 720
    with pytest.raises(InputError, match=r"MATLAB date.*--time-unit d"):
        read(tmp_path, "time", stamps)
    assert read(tmp_path, "time", stamps, time_unit="d").record.dt == pytest.approx(120, rel=1e-6)


def test_a_counter_that_looks_like_a_unit_yields_to_the_time(tmp_path):
    assert read(tmp_path, "Ns,time/s", [f"{k // 2},{1.5 * k}" for k in range(6)]).record.dt == 1.5


@pytest.mark.parametrize(
    "clocks",
    [
        ["00:30 PDT", "01:30 PDT", "01:30 PST", "02:30 PST"],
        ["00:30 CET", "01:30 CET", "03:30 CEST", "04:30 CEST"],
    ],
)
def test_summer_time_is_allowed_for(tmp_path, clocks):
    record = read(tmp_path, "time", [f"2023-11-05 {clock}" for clock in clocks]).record
    assert np.diff(record.t).tolist() == [3600] * 3


def test_unrelated_zones_are_refused(tmp_path):
    with pytest.raises(InputError, match="zones EST, PST"):
        read(tmp_path, "time", ["2023-11-05 01:00 EST", "2023-11-05 02:00 PST"])


def test_milliseconds_without_their_zeros(tmp_path):
    record = read(tmp_path, "time", ["9:00:00:7", "9:00:01:31", "9:00:02:104"]).record
    np.testing.assert_allclose(record.t, [0, 1.024, 2.097])


def test_the_row_after_a_simulators_event_is_kept(tmp_path):
    record = read(tmp_path, "time", [0, 1, 1.5, 1.5, 2, 3, 3, 4], u=[0, 0, 0, 7, 7, 7, 2, 2]).record
    assert (record.t.tolist(), record.u[:, 0].tolist()) == (
        [0, 1, 1.5, 2, 3, 4],
        [0, 0, 7, 7, 2, 2],
    )


def test_an_overload_mark_is_missing(tmp_path):
    reading = read(tmp_path, "time", range(4), y=[1, "-9.9E37", "9.91e+37", 2])
    assert np.isnan(reading.record.y[:, 0]).tolist() == [False, True, True, False]
    assert "2 overload mark(s)" in reading.notices[0]
