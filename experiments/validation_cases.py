"""Records for the study ``validation``: good ones, and ones that could mislead a fit.

Each kind gives a record to fit, and new data of the same plant. The new data are in open loop, with
a rich input and disturbances of their own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

from switchid.core.model import Model
from switchid.core.record import Record
from switchid.studies.config import Data, RandomSystems, System
from switchid.studies.simulated.generate import Dataset, generate

Pair = tuple[Dataset, Dataset]
_LINEAR = RandomSystems(modes=(1,), orders=(1, 2, 3), inputs=(1,), outputs=(1,))


@dataclass(frozen=True, eq=False)
class Case:
    """A test case. ``switching`` switches at random, and ``run`` picks one of ``plants``."""

    switching: System | RandomSystems
    plants: Sequence[System]
    data: Data
    seed: int
    run: int

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 0])

    def pair(self, system: System | RandomSystems, **data: object) -> Pair:
        settings = replace(self.data, **data)  # type: ignore[arg-type]
        first = generate(system, settings, self.seed)
        new = generate(system, settings, self.seed + 1, like=first)
        if settings.snr_db is None:
            return first, new
        # The sensor stays the same, although the new signal has another size.
        ours, theirs = (np.linalg.norm(each.y_clean, axis=0) for each in (first, new))
        return first, new.with_noise_times(ours / theirs)

    def size(self, lowest: float, highest: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(lowest), np.log(highest))))


def linear(case: Case) -> Pair:
    return case.pair(_LINEAR, snr_db=case.rng.uniform(15, 40))


def random_switching(case: Case) -> Pair:
    """Make records with random switches, at the paper's own length and input."""
    return case.pair(case.switching, samples=400, hold=1, switching="anytime")


def guarded(case: Case) -> Pair:
    return case.pair(case.plants[case.run % len(case.plants)], hold=2 * case.data.hold)


def drift(case: Case) -> Pair:
    """A random walk, which ends about 5 to 150 % of the output's spread away."""
    return _disturbed(case, 1.0, case.size(0.05, 1.5) / np.sqrt(case.data.samples))


def disturbance(case: Case) -> Pair:
    """Coloured noise of 5 to 60 % of the output's spread, with a memory of 3 to 50 samples."""
    decay = np.exp(-1 / case.size(3, 50))
    return _disturbed(case, decay, case.size(0.05, 0.6) * np.sqrt(1 - decay**2))


def feedback(case: Case) -> Pair:
    """Integral control of a disturbed lag, with a set point that moves a little or a lot."""
    set_point = case.size(0.03, 1) * np.repeat(case.rng.normal(size=case.data.samples), 40)
    total = 0.0

    def control(k: int, y: float, _: float) -> float:
        nonlocal total
        total += 0.05 * (error := set_point[k] - y)
        return float(total + error)

    return _in_a_loop(case, control)


def on_off(case: Case) -> Pair:
    """A relay with a band, around the same lag."""
    band = case.size(0.03, 0.3)
    return _in_a_loop(case, lambda _, y, last: -np.sign(y) if abs(y) > band else last or 1.0)


def missing_input(case: Case) -> Pair:
    """A second input, of 5 to 200 % of the first's effect, is not logged."""
    size, (first, new) = case.size(0.05, 2), case.pair(_LINEAR)

    def without(dataset: Dataset) -> Dataset:
        other = np.repeat(case.rng.normal(size=len(dataset.record)), 20)[: len(dataset.record)]
        effect = lfilter([0, 0.2], [1, -0.8], other)[:, None] * size * first.y_clean.std()
        return replace(dataset, record=replace(dataset.record, y=dataset.record.y + effect))

    return without(first), without(new)


def wrong_input(case: Case) -> Pair:
    """The output is a random walk, or another plant's, and the logged input does nothing."""

    def unrelated(dataset: Dataset) -> Dataset:
        record = dataset.record
        u = np.repeat(case.rng.normal(size=len(record)), case.data.hold)[: len(record)]
        y = record.y if case.run % 2 else np.cumsum(case.rng.normal(size=record.y.shape), axis=0)
        nothing = replace(dataset.model, B=0 * dataset.model.B)
        return Dataset(Record(record.t, u, y), nothing, dataset.modes, 0 * y)

    first, new = case.pair(_LINEAR)
    return unrelated(first), unrelated(new)


def poor_excitation(case: Case) -> Pair:
    """Make records whose input is one sinusoid, one step, or slow and smooth."""
    first, new = case.pair(_LINEAR)
    t, k = first.record.t, np.arange(len(first.record))
    signals = (
        np.sqrt(2) * np.sin(k * case.size(0.02, 0.5)),
        2.0 * (k > case.rng.uniform(0.05, 0.8) * len(k)),
        lfilter([1], np.poly([0.985] * 2), case.rng.normal(size=len(k))),
    )
    u = (signal := signals[case.run % len(signals)]) / signal.std()
    y_clean = first.model.simulate(t, u, first.modes)
    record = Record(t, u, first.record.y - first.y_clean + y_clean)
    return replace(first, record=record, y_clean=y_clean), new


def _disturbed(case: Case, decay: float, step: float) -> Pair:
    first, new = case.pair(_LINEAR)

    def with_disturbance(dataset: Dataset) -> Dataset:
        steps = case.rng.normal(0, step * first.y_clean.std(), dataset.y_clean.shape)
        y = dataset.record.y + lfilter([1], [1, -decay], steps, axis=0)
        return replace(dataset, record=replace(dataset.record, y=y))

    return with_disturbance(first), with_disturbance(new)


def _in_a_loop(case: Case, control: Callable[[int, float, float], float]) -> Pair:
    """Log two lags in series, whose input is ``control(row, output, last input)``."""
    slow, fast, rows = 1 / case.size(10, 60), 1 / case.size(1.5, 6), case.data.samples
    model = Model(
        *(np.array([each]) for each in ([[-slow, slow], [0, -fast]], [[0], [fast]], [[1, 0]]))
    )
    step = expm(np.block([[model.A[0], model.B[0]], [np.zeros(3)]]))[:2]
    load, t, modes = case.size(0.01, 0.3), np.arange(float(rows)), np.zeros(rows, np.int64)

    def logged(law: Callable[[int, float, float], float]) -> Dataset:
        x, u, y = np.zeros(2), np.zeros(rows), np.zeros(rows)
        for k in range(rows):
            y[k] = x[0] + 0.005 * case.rng.normal()
            u[k] = law(k, y[k], u[k - 1])
            x = step @ [*x, u[k] + load * case.rng.normal()]
        return Dataset(Record(t, u, y), model, modes, model.simulate(t, u, modes))

    steps = np.repeat(case.rng.uniform(-1, 1, rows), 30)
    return logged(control), logged(lambda k, *_: float(steps[k]))


KINDS: dict[str, Callable[[Case], Pair]] = {
    each.__name__: each
    for each in (
        *(linear, random_switching, guarded, drift, disturbance, feedback, on_off),
        *(missing_input, wrong_input, poor_excitation),
    )
}
