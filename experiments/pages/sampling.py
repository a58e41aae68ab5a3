"""Run the study ``sampling`` and its targets, and write the results of ``docs/sampling.md``."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from joblib import Parallel, delayed
from scipy.signal import lsim

from switchid.assessment.identify import fit_records
from switchid.core.between_samples import shapes_of
from switchid.core.metrics import coefficient_error
from switchid.core.record import Record
from switchid.studies.launching.compose import study_config
from switchid.studies.simulated.generate import generate

from .study_blocks import pictures_of, tables_of, target_tables
from .writing import exit_code, markdown, replace_results, run_study, spread

_FRESH_SEED, _RECORDS = 500, 50
_SHAPES = {
    "Both smooth": ("linear", "linear"),
    "Both staircases": ("zero", "zero"),
    "One of each": ("zero", "linear"),
}
_LAG = {
    "states": ["y"],
    "inputs": ["a", "b"],
    "outputs": ["y"],
    "parameters": {"tau": {"guess": 8, "min": 0}, "p": {"guess": 1.5}, "q": {"guess": -1}},
    "flow": {"y": "(p*a + q*b - y)/tau"},
}
_TIME_CONSTANT, _GAINS = 5.0, (2.0, -1.5)
_RULES, _STEPS, _ITERATIONS = ("rectangle", "trapezoid", "gauss"), (0.01, 0.05, 0.1), 10_000


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Measure fits to plants that act between samples.")
    parser.add_argument("--page", type=Path, default=Path("docs/sampling.md"))
    page = parser.parse_args(arguments).page
    return exit_code(page, lambda: replace_results(page, lambda: _results(page.parent)))


def _results(folder: Path) -> str:
    seed = f"seed={_FRESH_SEED}"
    study, command = run_study(["experiment=sampling", seed])
    cases = yaml.safe_load(Path(__file__).with_name("sampling_targets.yaml").read_bytes())
    blocks = [
        f"From `{command}`.",
        *pictures_of(study.findings, folder),
        *tables_of(study.findings),
        "### Targets",
        "Switches come at any moment unless stated. An interval is a nominal 95 % one.",
        *target_tables(cases, [seed]),
        "### Inputs' shapes",
        f"SciPy runs a lag of {_TIME_CONSTANT:g} steps on two sums of slow sines. Each acts as it "
        "is, or as a staircase through its samples, so the record's inputs look the same either "
        f"way. Each row has {_RECORDS} records, and counts the time constant's intervals.",
        markdown(_shapes_table()),
        "### Algorithm 1's rules",
        "The coefficient error in percent on the paper's system, with no noise, known modes and "
        f"{_ITERATIONS:,} iterations: the median and the range of three records of 200 samples.",
        markdown(_rules_table()),
    ]
    return "\n\n".join(blocks)


def _shapes_table() -> pd.DataFrame:
    rows = []
    for (name, shapes), method in product(_SHAPES.items(), ("structure", "refined")):
        calls = (delayed(_lag_fit)(shapes, method, _FRESH_SEED + i) for i in range(_RECORDS))
        rows.append((name, method, *np.mean(Parallel(-1)(calls), axis=0) * 100))
    return pd.DataFrame(rows, columns=["Inputs", "Method", "Right shapes (%)", "Covered (%)"])


def _lag_fit(shapes: tuple[str, str], method: str, seed: int) -> tuple[bool, bool]:
    """Whether the fit has the right shapes, and whether its interval holds the true pole."""
    rng, fine = np.random.default_rng(seed), np.arange(12_000) / 20
    angles = 2 * np.pi * fine / rng.uniform(40, 200, (2, 5, 1)) + rng.uniform(0, 6, (2, 5, 1))
    u, y = np.sin(angles).sum(axis=1), np.zeros(len(fine))
    for own, gain, shape in zip(u, _GAINS, shapes, strict=True):
        acting = own if shape == "linear" else np.repeat(own[::20], 20)
        y += lsim(([gain], [_TIME_CONSTANT, 1]), acting, fine, interp=shape == "linear")[1]
    record = Record(fine[::20], u.T[::20], rng.normal(y[::20], 0.02), inputs=("a", "b"))
    fit = (
        fit_records(record, structure=_LAG) if method == "structure" else fit_records(record, 1, 1)
    )
    assert fit.uncertainty is not None
    rate, error = (each.transfer_function()[1][0, 1] for each in (fit.model, fit.uncertainty))
    is_right = shapes_of(fit.model.hold, 2) == list(shapes)
    return is_right, abs(rate - 1 / _TIME_CONSTANT) <= 1.96 * error


def _rules_table() -> pd.DataFrame:
    calls = (delayed(_rule_error)(*each) for each in product(_RULES, _STEPS, range(3)))
    errors = np.reshape(Parallel(-1)(calls), (len(_RULES), len(_STEPS), -1))
    rows = [(rule, *map(spread, own)) for rule, own in zip(_RULES, errors, strict=True)]
    return pd.DataFrame(rows, columns=["Rule", *(f"Step {step:g} s" for step in _STEPS)])


def _rule_error(rule: str, step: float, run: int) -> float:
    clean = ["data.integrator=exact", "data.noise_std=0", "data.samples=200"]
    config = study_config([f"system.dt={step}", *clean])
    true = generate(config.system, config.data, _FRESH_SEED + run)
    record = replace(true.record, known_modes=true.modes)
    fit = fit_records(record, 2, 2, "paper", starts=1, rule=rule, max_iterations=_ITERATIONS)
    return coefficient_error(true.model, fit.model)


if __name__ == "__main__":
    sys.exit(main())
