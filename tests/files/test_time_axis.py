import numpy as np
import pandas as pd
import pytest

from switchid import InputError
from tests.files.reading import T, U, Y, assert_holds, read, rows, write

# The record passes midnight at the turn of a month.
STAMPS = pd.Timestamp("2024-01-31 23:59:59.5") + pd.to_timedelta(T, unit="s")
NANOSECONDS = [stamp.value for stamp in STAMPS]


def with_time(folder, cells, name="t"):
    return write(folder, f"{name};u;y\n" + rows(";", t=[str(cell) for cell in cells]))


@pytest.mark.parametrize(
    "cells",
    [
        *(
            STAMPS.strftime(form)
            for form in (
                "%Y-%m-%d %H:%M:%S.%f",
                "%Y-%m-%dT%H:%M:%S.%fZ",
                "%Y/%m/%d %H:%M:%S,%f",
                "%d.%m.%Y %H:%M:%S.%f",
                "%d/%m/%Y %H:%M:%S.%f",
                "%m/%d/%Y %I:%M:%S.%f %p",
                "%d-%b-%Y %H:%M:%S.%f",
                "%B %d, %Y %H:%M:%S.%f",
            )
        ),
        [stamp.isoformat() for stamp in STAMPS.tz_localize("UTC").tz_convert("Asia/Kolkata")],
        NANOSECONDS,
        [each // 10**3 for each in NANOSECONDS],
        [each // 10**6 for each in NANOSECONDS],
        [f"{each / 1e9:.2f}" for each in NANOSECONDS],
    ],
    ids=lambda cells: str(cells[0]),
)
def test_dates_and_epoch_numbers_count_from_the_first_sample(tmp_path, cells):
    reading = read(with_time(tmp_path, cells))
    assert_holds(reading)
    assert reading.origin == STAMPS[0]


@pytest.mark.parametrize(
    "cells",
    [STAMPS.strftime("%H:%M:%S.%f"), [f"00:{t:05.2f}" for t in T], list(STAMPS - STAMPS[0])],
    ids=lambda cells: str(cells[0]),
)
def test_clock_times_and_durations_have_no_date(tmp_path, cells):
    reading = read(with_time(tmp_path, cells))
    assert_holds(reading)
    assert reading.origin is None


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("chosen", ["date", "t"])
def test_date_and_clock_in_two_columns_are_joined(tmp_path, separator, chosen):
    cells = list(STAMPS.strftime(f"%Y-%m-%d{separator}%H:%M:%S.%f"))
    header = separator.join(["date", "t", "u", "y\n"])
    reading = read(write(tmp_path, header + rows(separator, t=cells)), time=chosen)
    assert_holds(reading)
    assert reading.origin == STAMPS[0]


def test_epoch_seconds_keep_their_microseconds(tmp_path):
    cells = [f"1700000000.00000{k}" for k in range(6)]
    assert read(with_time(tmp_path, cells)).record.t.tolist() == [k / 1e6 for k in range(6)]


def test_a_change_of_offset_is_no_jump(tmp_path):
    local = pd.date_range("2024-03-31 01:58", periods=6, freq="min", tz="Europe/Berlin")
    assert read(with_time(tmp_path, local)).record.t.tolist() == [0, 60, 120, 180, 240, 300]


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("time_ms", 1e-3), ("TimeUS", 1e-6), ("t [µs]", 1e-6), ("Zeit / min", 60), ("Hours", 3600)],
)
def test_a_unit_in_the_name_is_honoured(tmp_path, name, seconds):
    record = read(with_time(tmp_path, T, name), time=name).record
    np.testing.assert_allclose(record.t, np.multiply(T, seconds), rtol=1e-15)


@pytest.mark.parametrize(
    ("name", "cells", "message", "option", "step"),
    [
        (
            "t",
            [f"0{k}/03/2024" for k in range(1, 7)],
            "line 3.*--date-order dmy",
            {"date_order": "dmy"},
            86400,
        ),
        (
            "t",
            [f"03/0{k}/24 10:00" for k in range(1, 7)],
            "--date-order mdy",
            {"date_order": "mdy"},
            86400,
        ),
        ("t", [f"10:0{k}" for k in range(6)], "line 2.*--time-unit min", {"time_unit": "min"}, 60),
        ("t", [45_000 + k / 8 for k in range(6)], "--time-unit d", {"time_unit": "d"}, 10800),
        ("Sample", range(6), "counts samples.*--dt", {"dt": 0.5}, 0.5),
        ("t [ticks]", T, "'ticks' is not a known unit.*--time-unit", {"time_unit": "ms"}, 0.00025),
    ],
)
def test_a_doubt_stops_the_reading_until_an_option_settles_it(
    tmp_path, name, cells, message, option, step
):
    path = with_time(tmp_path, cells, name)
    with pytest.raises(InputError, match=message):
        read(path, time=name)
    np.testing.assert_allclose(np.diff(read(path, time=name, **option).record.t), step)


def test_within_one_day_the_order_of_day_and_month_does_not_matter(tmp_path):
    reading = read(with_time(tmp_path, [f"02/03/2024 10:00:{t:05.2f}" for t in T]))
    assert_holds(reading)
    assert reading.origin is None


@pytest.mark.parametrize("cell", ["2024-02-30 10:00:03", "2024-02-01 25:00:03", "10:00:03", "soon"])
def test_a_bad_stamp_is_named(tmp_path, cell):
    cells = [cell if k == 3 else f"2024-02-01 10:00:0{k}" for k in range(6)]
    with pytest.raises(InputError, match=f"line 5, column 't': '{cell}' is not a time"):
        read(with_time(tmp_path, cells))


def test_a_step_is_never_assumed(tmp_path):
    with pytest.raises(InputError, match=r"--time.*--dt"):
        read(with_time(tmp_path, T, "a"), time=None)
    with pytest.raises(InputError, match="not both"):
        read(with_time(tmp_path, T), dt=0.1)


def test_window_and_decimation(tmp_path):
    path = with_time(tmp_path, T)
    assert_holds(read(path, window=(0.25, 1.0)), T[1:5], U[1:5], Y[1:5])
    assert_holds(read(path, decimate=2), T[::2], [0.5, 0.5, 0.5], Y[::2])
    assert_holds(read(path, window=(0.25, None), decimate=2), T[1::2], [0, 1, 0], Y[1::2])
    with pytest.raises(InputError, match=r"--window leaves 0 sample.*0 to 1.25 s"):
        read(path, window=(5, 6))
