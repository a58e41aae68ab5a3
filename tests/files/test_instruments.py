"""Headers, stamps and stated steps as instruments and simulators write them."""

import re

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

from switchid import InputError
from tests.files.reading import T, U, Y, assert_holds, read, rows, write

MILLISECONDS = [1000 * t for t in T]


def test_a_merged_header_keeps_its_unit_and_names_its_columns(tmp_path):
    book = Workbook()
    header = [
        ("Clock (ms)", "Valve", None, "Tank", None),
        (None, "Demand", "Read", "Demand", "Read"),
    ]
    for row in (*header, *zip(MILLISECONDS, T, U, T, Y, strict=True)):
        book.active.append(row)
    for cells in ("A1:A2", "B1:C1", "D1:E1"):
        book.active.merge_cells(cells)
    book.save(path := tmp_path / "log.xlsx")
    assert_holds(read(path, time="Clock (ms)", inputs="Valve Read", outputs="Tank Read"))


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("ms,V,mm\nt,u,y", ","),
        ("Run 4\n[ms];[V];[mm]\nt;u;y", ";"),
        ('"t, ms (GMT+1)","u, V (S/N 7, port 2)","y, mm (S/N 7)"', ","),
        ("t/ms     u/V     y/mm\n-----------------", "\t"),
    ],
)
def test_units_are_found_wherever_the_header_has_them(tmp_path, header, separator):
    reading = read(write(tmp_path, f"{header}\n{rows(separator, t=MILLISECONDS)}"))
    assert_holds(reading)
    assert (reading.record.inputs[0].unit, reading.record.outputs[0].unit) == ("V", "mm")


def test_a_line_that_may_be_a_title_is_not_dropped_in_silence(tmp_path):
    reading = read(write(tmp_path, "first tank test\n" + rows("\t")), time=1, inputs=2, outputs=3)
    assert_holds(reading)
    assert "Line 1 was not used as the header" in reading.notices[0]


def test_a_serial_log_may_begin_within_a_line(tmp_path):
    reading = read(write(tmp_path, f"5,19.5\n{rows()}"), time=1, inputs=2, outputs=3)
    assert_holds(reading)
    assert "cut short" in reading.notices[0]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("23:59:58.000 -> u,y\n", "{stamp} -> {u},{y}"),
        ("23:59:58.000 -> u y\n", "{stamp} -> {u} {y}"),
        ("23:59:58.000 -> ready\n", "{stamp} -> u:{u},y:{y}"),
        ("", "t={t} u={u} y={y}"),
        ("", "y: {y}\tt: {t}\tu: {u}"),
    ],
)
def test_a_serial_monitors_stamps_and_labels(tmp_path, header, line):
    cells = zip(T, U, Y, strict=True)
    lines = (line.format(stamp=f"23:59:{58 + t:06.3f}", t=t, u=u, y=y) for t, u, y in cells)
    assert_holds(read(write(tmp_path, header + "\n".join(lines)), time=None))


@pytest.mark.parametrize(
    "stamps",
    [
        ["02/28  18:00:00", "02/28  24:00:00", "03/01  06:00:00"],
        ["28/02 18:00", "29/02 00:00", "29/02 06:00"],
        ["0d 18:00:00.00", "1d 00:00:00.00", "1d 06:00:00.00"],
    ],
)
def test_dates_with_no_year_and_counts_of_days(tmp_path, stamps):
    reading = read(write(tmp_path, "t,u,y\n" + rows(t=stamps, u=U[:3], y=Y[:3])))
    assert (reading.record.t.tolist(), reading.origin) == ([0, 21600, 43200], None)


@pytest.mark.parametrize(
    ("arrays", "step", "doubt"),
    [
        ({"a": T, "Ts": 0.025}, 0.25, "though the file states 0.025"),
        ({"t": T, "Ts": 0.1}, 0.25, "though the file states 0.1"),
        ({"t": MILLISECONDS, "Ts": 0.25}, 0.25, "was read in ms"),
        ({"a": T, "Ts": 0.1}, 0.1, "rises by 0.25 a row"),
        ({"a": MILLISECONDS, "Ts": 0.25}, 0.25, None),
        ({"a": np.arange(6), "Ts": 0.25}, 0.25, None),
    ],
)
def test_a_stated_step_that_a_time_vector_contradicts_is_doubted(tmp_path, arrays, step, doubt):
    savemat(path := tmp_path / "log.mat", arrays | {"u": U, "y": Y})
    reading = read(path, time=None)
    assert reading.record.dt == pytest.approx(step)
    assert [doubt in each for each in reading.notices] == [True] * bool(doubt)
    assert read(path, time=None, dt=arrays["Ts"]).notices == ()


def test_the_advice_for_a_restart_keeps_one_part_whole(tmp_path):
    later = rows(t=[*T, 1.5, 1.75], u=[9.0] * 8, y=[9.0] * 8)
    path = write(tmp_path, f"t,u,y\n{rows()}{later}")
    with pytest.raises(InputError, match="starts again") as raised:
        read(path)
    assert "--drop-bad-rows" not in str(raised.value)
    assert_holds(read(path, skip_lines=re.search(r"--skip-lines (\S+)", str(raised.value))[1]))


def test_the_advice_for_a_coarse_clock_loses_no_row(tmp_path):
    path = write(tmp_path, "t,u,y\n" + rows(t=[0.0, 0.0, 0.0, 0.0, 1.0, 1.0]))
    with pytest.raises(InputError, match=r"too coarse.*--dt") as raised:
        read(path)
    assert "--drop-bad-rows" not in str(raised.value)
    assert_holds(read(path, time=None, dt=0.25))


def test_a_variable_step_solvers_events_keep_the_later_row(tmp_path):
    t = [0, 0.01, 0.05, 0.3, 2.0, 2.0, 2.02, 2.1, 3.0]
    reading = read(write(tmp_path, "t,u,y\n" + rows(t=t, u=[0] * 5 + [1] * 4, y=t)))
    assert reading.record.t[reading.record.u.argmax()] == 2


def test_header_rows_are_taken_for_what_their_labels_say(tmp_path):
    header = "Burnout;-8888\nChannel;0007;0003;0003\nTag;valve;;\nUnit;%;bar;bar\nKind;Inst;Lo;Hi\n"
    cells = zip(T, U, [0, 0, -8888, 0, 0, 0], Y, strict=True)
    body = "".join(f"2031-05-06 07:08:{t:05.2f};{u};{low};{y}\n" for t, u, low, y in cells)
    path = write(tmp_path, header + body)
    reading = read(path, time="time", inputs="0007", outputs="0003 Hi")
    assert_holds(reading)
    assert [each.label for each in reading.record.inputs] == ["valve [%]"]
    low = read(path, time=None, inputs=(), outputs="0003 Lo").record.y
    assert np.flatnonzero(np.isnan(low)).tolist() == [2]
    with pytest.raises(InputError, match="one of '0003 Lo', '0003 Hi'"):
        read(path, time=None, inputs=(), outputs="0003")
    with pytest.raises(InputError, match="no column '0002'"):
        read(path, time=None, inputs=(), outputs="0002")


def test_a_real_header_goes_before_labelled_settings(tmp_path):
    assert_holds(read(write(tmp_path, "Channel,CH1,CH2\nUnit,V,V\nt,u,y\n" + rows())))


@pytest.mark.parametrize(
    ("setting", "missing"), [("# Missing value: 9999", 1), ("Missing: 7", 0), ("Cover 9999", 0)]
)
def test_only_a_declared_mark_is_missing_and_never_in_the_time(tmp_path, setting, missing):
    body = rows(t=range(9996, 10002), y=[*Y[:5], 9999])
    record = read(write(tmp_path, f"{setting}\nt,u,y\n{body}")).record
    assert (len(record), np.isnan(record.y).sum()) == (6, missing)


def test_a_number_that_is_a_position_and_another_columns_name_is_refused(tmp_path):
    path = write(tmp_path, "Ch,1,2\nTag,u,y\nUnit,V,V\n" + rows())
    assert_holds(read(path, time=None, dt=0.25))
    with pytest.raises(InputError, match="'2' fits several columns"):
        read(path, time=None, dt=0.25, inputs=(), outputs=2)
