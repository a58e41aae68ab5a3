"""What every test shares: a quiet MLflow, real stores, and other people's measurements."""

import os
import shutil
from pathlib import Path

import pytest
from filelock import FileLock

from switchid.cli import _collect_seldom
from switchid.studies import outside
from switchid.tracking.store import ENVIRONMENT, open_store

# A developer's own server must never receive the tests' runs.
for name in [name for name in os.environ if name.startswith("MLFLOW_")]:
    del os.environ[name]
os.environ.update(ENVIRONMENT)
_collect_seldom()
STARTUP = str(Path(__file__).with_name("startup"))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [STARTUP, os.environ.get("PYTHONPATH")]))

THIRD_PARTY_WARNINGS = [
    "ignore::DeprecationWarning:mlflow",
    "ignore::FutureWarning:mlflow",
    "ignore:.*Any type hint is inferred:UserWarning",
    "ignore::sqlalchemy.exc.SADeprecationWarning",
]


def pytest_configure(config):
    for rule in THIRD_PARTY_WARNINGS:
        config.addinivalue_line("filterwarnings", rule)


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """A folder that all the xdist workers of one test run see."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session")
def empty_store(shared_folder):
    """A database to copy, since building one takes seconds."""
    file = shared_folder / "empty-store" / "mlflow.db"
    with FileLock(shared_folder / "empty-store.lock"), pytest.MonkeyPatch.context() as patch:
        if not file.exists():
            patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{file}")
            open_store()
    return file


@pytest.fixture
def workspace(tmp_path, empty_store, monkeypatch):
    """The working directory, with an empty default store in it."""
    shutil.copy(empty_store, tmp_path / "mlflow.db")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(autouse=True)
def no_outside_code_lingers():
    """Tests give their own modules the same names, and one process runs many of them."""
    yield
    outside._look_in(())


@pytest.fixture
def store(workspace):
    """The workspace's store: ``store.client.search_runs([store.experiment_id])``."""
    return open_store()


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are built and saved, but not painted, which is most of a small job's time.

    Only for a test that looks at no figure, and whose kinds of figure another test paints.
    """
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)


@pytest.fixture(scope="session")
def measured_data():
    """The folder of real measurements that SWITCHID_DATA names."""
    if not os.environ.get("SWITCHID_DATA"):
        pytest.skip("set SWITCHID_DATA to the folder of measured records")
    return Path(os.environ["SWITCHID_DATA"]).resolve()
