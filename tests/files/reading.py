"""One small record with made-up numbers, and ways to write it down and read it back."""

import numpy as np

from switchid.files.measurements import read_measurement
from switchid.files.options import ReadOptions

T = [0.0, 0.25, 0.5, 0.75, 1.0, 1.25]
U = [1.0, 0.0, 0.0, 1.0, 1.0, 0.0]
Y = [20.5, -0.125, 1234.5, 0.1, 7.0, 3.75]


def rows(separator=",", *, t=T, u=U, y=Y, decimal=".", end="\n"):
    def text(cell):
        return cell if isinstance(cell, str) else repr(cell).replace(".", decimal)

    columns = [column for column in (t, u, y) if column is not None]
    return "".join(separator.join(map(text, row)) + end for row in zip(*columns, strict=True))


def changed(values, index, cell):
    return [*values[:index], cell, *values[index + 1 :]]


def write(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(source, **options):
    return read_measurement(
        source, ReadOptions(**{"time": "t", "inputs": "u", "outputs": "y"} | options)
    )


def assert_holds(reading, t=T, u=U, y=Y):
    """The values must be right to the last bit."""
    np.testing.assert_array_equal(reading.record.t, t)
    np.testing.assert_array_equal(reading.record.u.ravel(), u)
    np.testing.assert_array_equal(reading.record.y.ravel(), y)
