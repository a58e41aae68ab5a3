import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat

from switchid import Channel, InputError, ReadingWarning, read_record
from switchid.files import limits
from tests.files.reading import T, U, Y, assert_holds, changed, read, rows, write

ARRAYS = {"t": np.array(T), "u": np.array(U, dtype=bool), "y": np.array(Y)}
FRAME = pd.DataFrame(ARRAYS)
DATED = FRAME.assign(t=pd.Timestamp("2024-05-06") + pd.to_timedelta(T, unit="s"))


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(path)
    return path


WRITERS = {
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "offset.xlsx": lambda path: DATED.to_excel(path, startrow=3, startcol=2),
    "a.parquet": FRAME.to_parquet,
    "indexed.parquet": DATED.set_index("t").tz_localize("Asia/Tokyo").to_parquet,
    "a.npz": lambda path: np.savez(path, **ARRAYS, longer=np.zeros(50), gain=2),
    "records.npz": lambda path: np.savez_compressed(path, log=FRAME.to_records(index=False)),
    "a.mat": lambda path: savemat(path, ARRAYS | {"note": "text", "gain": 2}),
    "v4.mat": lambda path: savemat(path, FRAME.astype(float).to_dict("list"), format="4"),
    "struct.mat": lambda path: savemat(path, {"log": ARRAYS}, do_compression=True),
    "misnamed.csv": FRAME.to_parquet,
    "misnamed.xlsx": lambda path: FRAME.to_csv(path, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_record(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_holds(read(tmp_path / name))


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.npz", "a.mat"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    path = write(tmp_path, (tmp_path / name).read_bytes()[:-30], name)
    with pytest.raises(InputError, match=f"{name}: .*damaged"):
        read(path)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        DATED.set_index("t"),
        FRAME.astype(str),
        FRAME.convert_dtypes(),
        DATED.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.assign(t=pd.to_timedelta(T, unit="s")).set_axis(range(50, 44, -1)),
    ],
)
def test_a_frame_is_read_like_a_file_and_left_unchanged(frame):
    before = frame.copy()
    assert_holds(read(frame))
    pd.testing.assert_frame_equal(frame, before)


def test_a_matrix_lends_its_columns_and_a_scalar_its_step(tmp_path):
    savemat(tmp_path / "a.mat", {"y": np.array([U, Y]), "Ts": 0.25})
    record = read_record(tmp_path / "a.mat", outputs="y")
    assert record.t.tolist() == T
    assert record.y.T.tolist() == [U, Y]
    assert read_record(tmp_path / "a.mat", outputs="y.2").y.ravel().tolist() == Y


def test_arrays_of_other_lengths_are_named(tmp_path):
    np.savez(tmp_path / "a.npz", t=T, u=U, y=Y[:5])
    with pytest.raises(InputError, match=r"no column 'y'.*6 rows, unlike y \(5\)"):
        read(tmp_path / "a.npz")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_a_pickled_array_is_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", t=T, u=U, y=np.array([Trap(tmp_path / "sprung")] * 6))
    with pytest.raises(InputError, match="'y' was not read: it is pickled"):
        read(tmp_path / "a.npz")
    assert not (tmp_path / "sprung").exists()


def test_a_workbook_finds_its_sheet_or_asks(tmp_path):
    clock = [datetime.time(10, 0, int(t), int(t % 1 * 1e6)) for t in T]
    log = [["Rig 4"], [], ["t", "u", "y"], [None, "V", "bar"], *zip(clock, U, Y, strict=True)]
    other = [["a", "b"], [1, 2], [3, 4]]
    reading = read(save_workbook(tmp_path / "a.xlsx", notes=[["hello"]], other=other, log=log))
    assert_holds(reading)
    assert reading.record.outputs == (Channel("y", "bar"),)
    path = save_workbook(tmp_path / "b.xlsx", first=[*log, [datetime.time(11), 1, "x"]], second=log)
    with pytest.raises(InputError, match=r"'first', 'second'.*--sheet"):
        read(path)
    assert_holds(read(path, sheet="Second"))
    with pytest.raises(InputError, match="row 11, column 'y': 'x' is not a number"):
        read(path, sheet="first")


@pytest.mark.parametrize(
    ("first_day", "number_format", "step", "tolerance"),
    [
        (0.25, "hh:mm:ss.000", 1 / 3000, 2e-9),
        (1 - 20 / 86400, "h:mm:ss", 10, 0),
        (3, "[h]:mm:ss", 0.0004, 0),
        (48000.5, "yyyy-mm-dd hh:mm:ss", 0.00125, 0),
        (48000, "dd/mm/yyyy", 86400, 0),
    ],
)
def test_time_cells_keep_their_digits(tmp_path, first_day, number_format, step, tolerance):
    book, t = openpyxl.Workbook(), np.round(step * np.arange(6), 12)
    for row in [("t", "u", "y"), *zip(first_day + t / 86400, U, Y, strict=True)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = number_format
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_allclose(read(tmp_path / "a.xlsx").record.t, t, rtol=0, atol=tolerance)


def test_parquet_lists_structs_and_nanoseconds(tmp_path):
    clock = pa.array([36_000 * 10**9 + 125 * k for k in range(6)], pa.time64("ns"))
    state = changed([[y, t] for y, t in zip(Y, T, strict=True)], 1, None)
    table = pa.table({"t": clock, "drive": [{"u": u} for u in U], "state": state})
    parquet.write_table(table, path := tmp_path / "a.parquet")
    reading = read(path, inputs="drive.u", outputs="state.1")
    assert_holds(reading, t=125 * np.arange(6) / 1e9, y=changed(Y, 1, np.nan))
    assert read(path, inputs=(), outputs="state").record.y[2].tolist() == [Y[2], T[2]]


def test_the_rows_of_arrays_can_be_skipped_as_a_restart_advises(tmp_path):
    np.savez(path := tmp_path / "a.npz", t=T + T, u=U + U, y=Y + T)
    with pytest.raises(InputError, match="--skip-lines 7-12"):
        read(path)
    assert_holds(read(path, skip_lines="7-12"))
    with pytest.raises(InputError, match="is empty"):
        read(path, skip_lines="1-12")


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("MAX_FILE_BYTES", 50, "bytes"), ("MAX_ROWS", 5, "rows"), ("MAX_COLUMNS", 2, "columns")],
)
@pytest.mark.parametrize("name", ["misnamed.xlsx", "a.xlsx", "a.parquet", "a.mat"])
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, name, limit, value, message):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"{message}; the limit is {value}"):
        read(tmp_path / name)


def test_an_archive_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("y.npy", bytes(100_000))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to 100,000 bytes"):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("labels", "expected", "notice"),
    [
        ([0, 1, None, 1, 0, 0], [0, 1, -1, 1, 0, 0], None),
        ([True, False, False, True, True, True], [1, 0, 0, 1, 1, 1], None),
        (["shut", "open", "", "open", "shut", "shut"], [1, 0, -1, 0, 1, 1], "'open' is mode 0"),
        ([100, 20, 20, 100, 100, 100], [1, 0, 0, 1, 1, 1], "'20' is mode 0"),
    ],
)
def test_known_modes_may_be_numbers_or_words(labels, expected, notice, recwarn):
    record = read_record(FRAME.assign(lid=labels), time="t", outputs="y", known_modes="lid")
    assert record.known_modes.tolist() == expected
    assert [notice in str(each.message) for each in recwarn] == ([True] if notice else [])


def test_python_callers_are_warned_of_notices_and_told_of_wrong_options(tmp_path):
    path = write(tmp_path, "t,u,y\n" + rows(t=changed(T, 3, 0.0)))
    with pytest.warns(ReadingWarning, match="Left out 1 row.*line 5"):
        assert len(read_record(path, time="t", outputs="y", drop_bad_rows=True)) == 5
    for wrong, message in (
        ({"dayfirst": True}, "no option 'dayfirst'"),
        ({"dt": 0}, "--dt must be a positive number"),
        ({"encoding": "hex"}, "--encoding must be"),
        ({"inputs": "y", "dt": 1}, "named twice"),
    ):
        with pytest.raises(InputError, match=message):
            read_record(path, outputs="y", **wrong)
    with pytest.raises(InputError, match="it is a folder"):
        read_record(tmp_path, outputs="y")
