"""The manual's examples run, its links lead somewhere, and it names the whole public surface.

Starting Python for each command would take most of the time. So bash and make run for real, with
stand-ins that note each program's arguments, and the noted commands then run in this process.
"""

import doctest
import importlib
import inspect
import os
import re
import runpy
import shlex
import subprocess
import sys
from dataclasses import fields
from functools import cache
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

import switchid
from switchid import cli
from switchid.core.uncertainty import Uncertainty
from switchid.methods.paper.options import PaperOptions
from switchid.methods.piecewise.options import PiecewiseOptions
from switchid.methods.refined.options import RefinedOptions
from tests.running import SMALL, run_study_from

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
STEPS = sorted(ROOT.glob("docs/[1-9]-*.md"))
_SEQUELS = "commands exporting physics piecewise sweeps verdict warnings your-data"
# These pages use each other's files or repeat a command, so they are followed in one folder.
PATH = [PAGES[0], *STEPS, *(ROOT / f"docs/{name}.md" for name in _SEQUELS.split())]
SMALL_GRIDS = [
    'experiment.parts.tau_sweep=["experiment.noise_stds=[0.02]"]',
    'experiment.parts.grid_search=["experiment.alphas=[0.01]"]',
    'experiment.parts.comparison=["experiment.snrs_db=[30]","experiment.tuning_taus=[1e-6]"]',
]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks_of(page, *languages):
    return [block for block in FENCE.findall(text_of(page)) if block[0] in languages]


def commands_of(script, stand_ins):
    noted = stand_ins / "noted"
    noted.write_text("")
    for name in ("switchid", "python", "pytest"):
        note = f'echo "$(printf "%q " {name} "$@")" >> {shlex.quote(str(noted))}'
        (stand_ins / name).write_text(f"#!/usr/bin/env bash\n{note}\n")
        (stand_ins / name).chmod(0o755)
    installed = ["--old-file=.venv/installed", "--old-file=.venv/peers-installed"]
    make = shlex.join(["make", f"--file={ROOT / 'Makefile'}", *installed, f"BIN={stand_ins}"])
    # Under `make test ARGS=...`, the outer make's variables would reach the inner one.
    environment = {"PATH": f"{stand_ins}{os.pathsep}{os.environ['PATH']}"}
    script = f'make() {{ command {make} "$@"; }}\nsource() {{ :; }}\n{script}'
    subprocess.run(["bash", "-euc", script], env=environment, check=True)
    return [shlex.split(line) for line in noted.read_text().splitlines()]


def exit_code(program, *arguments):
    if program == "pytest":
        one_file = [
            "-p",
            "no:cacheprovider",
            "--collect-only",
            "-q",
            ROOT / "tests/core/test_metrics.py",
        ]
        return subprocess.run([sys.executable, "-m", "pytest", *arguments, *one_file]).returncode
    if program == "python":
        assert arguments[0] == "-m"
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "argv", list(arguments[1:]))
            patch.delitem(sys.modules, arguments[1], raising=False)
            patch.delitem(sys.modules, f"{arguments[1]}.__main__", raising=False)
            try:
                runpy.run_module(arguments[1], run_name="__main__")
            except SystemExit as stop:
                return stop.code or 0
        return 0
    if arguments[0] == "run" and not any(each.startswith("n_jobs=") for each in arguments):
        arguments += ("n_jobs=1",)
    if "experiment=reproduce" in arguments:
        arguments += ("experiment.runs=1", *SMALL, *SMALL_GRIDS)
    if "hydra/launcher=joblib" in arguments:
        # The launcher then works in this process. tests/studies start its workers.
        arguments += ("hydra.launcher.n_jobs=1",)
    return cli.main(arguments)


def lines_of(text: str) -> list[str]:
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.parametrize(
    "pages",
    [PATH, *([page] for page in PAGES if page not in PATH and blocks_of(page, "bash", "python"))],
    ids=lambda pages: "path" if pages is PATH else pages[0].name,
)
def test_the_examples_run(pages, store, workspace, tmp_path_factory, monkeypatch, capsys):
    # As for a script that is started in this folder.
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)
    monkeypatch.syspath_prepend(workspace)

    @cache
    def printed_by(*command: str) -> str:
        assert exit_code(*command) == 0, command
        return "".join(capsys.readouterr())

    for page in pages:
        names, printed = {}, ""
        for language, code in blocks_of(page, "bash", "python", "yaml", "output"):
            if saved := re.match(r"# (\w+\.(yaml|py))\n", code):
                Path(saved[1]).write_text(code, encoding="utf-8")
                importlib.invalidate_caches()
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
                printed = capsys.readouterr().out
            elif language == "bash":
                commands = commands_of(code, tmp_path_factory.mktemp("bin"))
                assert commands, code
                printed = "".join(printed_by(*command) for command in commands)
            elif language == "output":
                for line in lines_of(code):
                    assert line in "\n".join(lines_of(printed)), page.name


def test_the_example_study_runs_as_part_of_the_package(workspace, monkeypatch, capsys):
    (_, source), (_, defaults) = blocks_of(ROOT / "docs/extending.md", "yaml", "python")[-2:]
    defaults = defaults.replace("  _target_: length\n", "")
    run_study_from("length", defaults, source, monkeypatch, *SMALL, "experiment.lengths=[90,150]")
    assert pd.read_csv("out/length.csv")["samples"].tolist() == [90, 150]
    assert (
        cli.main(["run", "--config-dir", ".", "experiment=length", "experiment.lengths=[2]"]) == 2
    )
    assert "experiment.lengths[0] must be from 10" in capsys.readouterr().err
    with pytest.raises(AssertionError):
        run_study_from("length", defaults, source.replace("POINT", "_"), monkeypatch)
    assert "is not a study: it lacks POINT" in capsys.readouterr().err


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_make_targets_exist(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", text_of(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []
    targets = re.findall(r"^(\w+):.*## ", text_of(ROOT / "Makefile"), re.MULTILINE)
    assert set(re.findall(r"`make (\w+)", text_of(page))) <= set(targets)
    assert page.name == "README.md" or f"(docs/{page.name})" in text_of(PAGES[0])


def test_each_step_of_the_path_leads_to_the_next():
    for page, following in pairwise(STEPS):
        assert text_of(page).endswith(f"]({following.name}).\n")


def test_the_api_page_names_everything_public():
    classes = (
        switchid.Fit,
        switchid.Estimate,
        switchid.Selection,
        switchid.Record,
        switchid.Model,
        switchid.FreeRun,
    )
    public = {*switchid.__all__, *(name for kind in classes for name in vars(kind))}
    public |= {
        each.name
        for kind in (*classes, PaperOptions, RefinedOptions, PiecewiseOptions)
        for each in fields(kind)
    }
    pages = (text_of(ROOT / "docs" / name) for name in ("python-api.md", "model-format.md"))
    named = set(re.findall(r"`(\w+)", "".join(pages)))
    assert {name for name in public if not name.startswith("_")} - named == set()


def public_callables():
    found = [getattr(switchid, name) for name in switchid.__all__]
    for kind in (switchid.Model, switchid.Fit, switchid.Estimate, switchid.FreeRun, Uncertainty):
        found += [member for name, member in vars(kind).items() if not name.startswith("_")]
    return list(filter(inspect.isfunction, found))


@pytest.fixture(scope="module")
def example():
    """The names that the package's docstring sets up for every other example."""
    test = doctest.DocTestParser().get_doctest(switchid.__doc__, {}, "switchid", None, 0)
    assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
    return test.globs


@pytest.mark.parametrize("function", public_callables(), ids=lambda each: each.__qualname__)
def test_a_docstring_describes_each_argument_and_its_example_runs(function, example, workspace):
    for name in set(inspect.signature(function).parameters) - {"self"}:
        assert re.search(rf"^ +(\w+, )*{name}(, \w+)*: ", function.__doc__, re.MULTILINE), name
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    results = runner.run(parser.get_doctest(function.__doc__, dict(example), "example", None, 0))
    assert results.attempted
    assert not results.failed
