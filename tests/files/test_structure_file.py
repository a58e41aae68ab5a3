import pytest

from switchid import InputError
from switchid.files.structure_file import read_structure
from tests.files.reading import write

LAG = "states: [x]\noutputs: {y: x}\nparameters: {a: 2}\nflow:\n  x: -a * x\n"


def test_a_code_fence_is_passed_over(tmp_path):
    plain = read_structure(write(tmp_path, LAG))
    assert read_structure(write(tmp_path, f"```yaml\n{LAG}```\n")).document == plain.document


def test_an_empty_entry_is_called_empty(tmp_path):
    with pytest.raises(InputError, match=r"flow\.x: it is empty"):
        read_structure(write(tmp_path, LAG.replace("-a * x", "")))
