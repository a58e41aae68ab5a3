import shutil
from pathlib import Path

import pytest

from experiments.pages import free_runs
from experiments.pages.headlines import SOURCES, headlines

ROOT = Path(__file__).parents[2]


def test_the_readme_quotes_the_pages():
    block = f"<!-- results -->\n\n{headlines(ROOT / 'docs')}\n\n<!-- end of results -->"
    remedy = "run python -m switchid.experiments.pages"
    assert block in (ROOT / "README.md").read_text(encoding="utf-8"), remedy


@pytest.fixture
def measure(tmp_path, monkeypatch):
    """Runs ``make free_runs`` in a copy of the manual, as if it had measured one row."""
    (tmp_path / "docs").mkdir()
    for name in ("README.md", *(f"docs/{page}" for page in SOURCES)):
        shutil.copy(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("experiments.pages.writing.data_folder", lambda page: tmp_path)

    def run(row: str, *flags: str) -> int:
        rows = "Record | `modes=1` | `modes=8` | Published", "EMPS [mm] | 5 | 4 | GRU 3", row
        table = "\n".join(f"| {each} |" for each in rows)
        monkeypatch.setattr(free_runs, "results_text", lambda *_: table)
        return free_runs.main(flags)

    return run


def test_a_new_measurement_reaches_the_readme(measure):
    assert measure("Tanks [V] | 0.777 | 0.333 (0.3 to 0.4) | GRU 2; grey box 0.111; RNN 10") == 0
    readme = Path("README.md").read_text(encoding="utf-8")
    assert "errs by 0.333 V, and the best in Champneys et al. by 0.111 V" in readme


def test_a_trial_page_leaves_the_readme_alone(measure):
    shutil.copytree("docs", "trial")
    assert measure("Tanks [V] | 0.777 | 0.333 | GRU 2", "--page", "trial/piecewise.md") == 0
    assert Path("README.md").read_bytes() == (ROOT / "README.md").read_bytes()


def test_a_page_is_kept_even_if_it_lacks_a_quoted_figure(measure, capsys):
    assert measure("Ponds [V] | 0.777 | 0.333 | GRU 2") == 1
    assert "the README quotes the row 'Tanks [V]'" in capsys.readouterr().err
    assert "Ponds" in Path("docs/piecewise.md").read_text(encoding="utf-8")
    assert Path("README.md").read_bytes() == (ROOT / "README.md").read_bytes()
