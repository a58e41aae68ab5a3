"""Draw the pictures of the manual: ``make pictures``."""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from switchid import cli
from switchid.assessment.identify import fit_records
from switchid.assessment.scored_run import scored_run
from switchid.core.errors import SwitchidError
from switchid.files.measurements import read_record
from switchid.report.fit.automaton_figure import plot_automaton
from switchid.report.fit.run_figures import plot_regions, plot_run
from switchid.report.style import png_bytes
from switchid.studies.interface import study_named
from switchid.studies.launching.compose import study_config

from ..example import oven_log, tank_log, two_tanks_log
from .writing import exit_code

SWEEP = ["run", "-m", "method.tau=1e-8,1e-6,3e-5", "output_dir=sweep"]
CANDIDATES = [
    *(
        "run",
        "-m",
        "experiment=fit",
        "data.file=tank.csv",
        "data.inputs=pump",
        "data.outputs=level",
    ),
    *("method=refined,piecewise", "modes=1,2", "order=2", "output_dir=sweep"),
]
_DPI = 100


def draw_fits(folder: Path) -> None:
    training, test = (
        read_record(tank_log(seed), time="time", inputs="pump", outputs="level") for seed in (0, 1)
    )
    fits = [fit_records(training, modes, 2, "piecewise") for modes in (8, 1)]
    ours, linear = (scored_run(fit.model, test).run for fit in fits)
    oven = read_record(oven_log(), time="time", inputs="heater", outputs="temperature")
    figures = {
        "free-run": plot_run(ours, test.y, linear, "A tank's free run on a new input", "time [s]"),
        "regions": plot_regions(fits[0].estimates, "training data"),
        "oven": fit_records(oven, 2, 2).plot(),
    }
    for name, figure in figures.items():
        (folder / f"{name}.png").write_bytes(png_bytes(figure, _DPI))


def draw_physics(folder: Path) -> None:
    """Draw the fit of the first structure on the manual's page."""
    page = Path("docs/3-write-the-physics.md").read_text(encoding="utf-8")
    physics = page.split("```yaml")[1].split("```")[0]
    record = read_record(two_tanks_log(), time="time", inputs="pump", outputs="lower")
    model = fit_records(record, structure=yaml.safe_load(physics)).model
    figure = plot_run(
        scored_run(model, record).run, record.y, None, "The fitted physics", "time [s]"
    )
    (folder / "physics.png").write_bytes(png_bytes(figure, _DPI))


def draw_automaton(folder: Path) -> None:
    """Draw the automaton that is learned from the first records of the study's furnace."""
    tasks = study_named("automata").tasks(study_config(["experiment=automata"]))
    furnace = next(task for task in tasks if task.labels["system"] == "soak_timer")
    (folder / "automaton.png").write_bytes(
        png_bytes(plot_automaton(furnace.perform(1).model), _DPI)
    )


def draw_sweep(folder: Path) -> None:
    """The sweep's own figure, and MLflow's comparison of its jobs as a browser shows it."""
    with _after(SWEEP, "compare-runs", 1500) as page:
        shutil.copy("sweep/summary.png", folder / "sweep.png")
        page.get_by_role("rowheader", name="method.tau").wait_for()
        page.wait_for_timeout(3000)
        page.screenshot(
            path=folder / "mlflow.png", clip={"x": 195, "y": 0, "width": 950, "height": 960}
        )


def draw_candidates(folder: Path) -> None:
    with _after(CANDIDATES, "switchid-ranking", 2000) as page:
        shutil.copy("sweep/candidates.png", folder)
        page.get_by_text("4 matching runs").wait_for()
        page.wait_for_timeout(3000)
        page.screenshot(
            path=folder / "ranking.png", clip={"x": 210, "y": 235, "width": 1175, "height": 207}
        )


@contextlib.contextmanager
def _after(command: list[str], word: str, width: int) -> Iterator[Any]:
    """Run the command in a new folder, and open a browser on the UI's link that has the word."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        raise SwitchidError("the picture of MLflow needs Chromium on PATH")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        tank_log().to_csv("tank.csv", index=False)
        if cli.main(command):
            raise SwitchidError("the sweep failed")
        serve = [sys.executable, "-m", "switchid", "ui"]
        with (
            subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as ui,
            sync_playwright() as driver,
        ):
            try:
                assert ui.stdout is not None
                link = next(line for line in ui.stdout if word in line).split()[-1]
                offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
                browser = driver.chromium.launch(executable_path=chromium, args=offline)
                page = browser.new_page(viewport={"width": width, "height": 1000})
                # The assistant's panel would have the server look for other programs.
                page.route("**/assistant/**", lambda route: route.abort())
                page.goto(link)
                yield page
            finally:
                ui.terminate()


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Draw the manual's pictures.")
    parser.add_argument("--out", type=Path, default=Path("docs/pictures"))
    folder = parser.parse_args(arguments).out.resolve()

    def draw() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        draw_physics(folder)
        draw_fits(folder)
        draw_automaton(folder)
        draw_sweep(folder)
        draw_candidates(folder)

    return exit_code(folder, draw)


if __name__ == "__main__":
    sys.exit(main())
