"""Simulated records with a known truth.

Times, inputs, modes, noise and gaps each have a random stream of their own, so that changing one
setting, such as the noise level, leaves the rest of a realisation as it was.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.errors import InputError
from switchid.core.guard import Guard
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.start import follows_states, usual_state, with_formulas
from switchid.core.structure.expansion import guessed_model
from switchid.core.switch_times import SwitchTimes
from switchid.dynamics.inference.estimates import along_modes
from switchid.dynamics.numerics import one_blas_thread
from switchid.dynamics.sampled_models import exact_twin
from switchid.studies.config import Data, RandomSystems, System
from switchid.studies.config.simulated import Level
from switchid.studies.simulated.arx_plant import arx_model, arx_outputs
from switchid.studies.simulated.plant import Stimulus, disturbed, run_of
from switchid.studies.simulated.random_systems import draw_system

# Beyond this, squares of the output overflow.
_LARGEST_OUTPUT = 1e100
# A smooth input has a knot every so many steps, times ``data.hold``. That is half a period.
_KNOT_SPACING = 10
# The standard deviation of a cubic spline through white noise of variance 1.
_SPLINE_STD = 0.935
_SWITCHES_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Dataset:
    """A ``record`` for the estimator, and the truth that only the evaluation may see.

    ``y_clean`` has no noise of either kind. ``switches`` has any moments between samples.
    """

    record: Record
    model: Model
    modes: Ints
    y_clean: Floats
    y_unspoilt: Floats | None = None
    switches: SwitchTimes | None = None
    is_disturbed: bool = False

    def run_of(self, model: Model) -> Floats:
        """A model's outputs from rest, along the true modes."""
        rest = np.zeros((len(self.modes), model.order))
        return along_modes(model, self.record, rest, self.modes, self.switches)

    def plant_for(self, estimate: Model) -> Model:
        """The plant that made the record, in a form whose coefficients ``estimate`` can have.

        A plant that steps by Euler's rule is another one in continuous time than its matrices say.
        """
        if self.model.integrator == "euler" != estimate.integrator:
            return exact_twin(self.model, self.record.dt)
        return self.model

    @property
    def snr_db(self) -> float:
        """The signal-to-noise ratio obtained, averaged over the outputs."""
        noise = np.nan_to_num(self.record.y - self.y_clean)
        signal = np.where(np.isnan(self.record.y), 0, self.y_clean)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.mean(10 * np.log10((signal**2).sum(axis=0) / (noise**2).sum(axis=0))))

    def with_noise_times(self, factors: Floats) -> "Dataset":
        y = self.y_clean + factors * (self.record.y - self.y_clean)
        return replace(self, record=replace(self.record, y=y))

    @property
    def arrays(self) -> dict[str, Floats | Ints]:
        record, model = self.record, self.model
        measured = {"t": record.t, "u": record.u, "y": record.y}
        matrices = {"A": model.A, "B": model.B, "C": model.C, "D": model.D}
        timed: dict[str, Floats | Ints] = (
            {"switch_times": self.switches.time, "switch_targets": self.switches.target}
            if self.switches
            else {}
        )
        return {**measured, "modes": self.modes, "y_clean": self.y_clean, **matrices, **timed}

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the record and its truth."""
        digest = hashlib.sha256()
        for array in self.arrays.values():
            digest.update(str(array.shape).encode() + array.tobytes())
        return digest.hexdigest()


def derived_seed(seed: int, name: str) -> int:
    """A seed that depends on a task's name, and not on its place in a list or on its worker."""
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:6], "big")


def generate(
    system: System | RandomSystems, data: Data, seed: int, *, like: Dataset | None = None
) -> Dataset:
    """One realisation, from rest, a written start or ``levels``. ``like`` lends its model."""
    clock, source, chain, noise, gaps, draw, first, kicks = np.random.default_rng(seed).spawn(8)
    t = sample_times(data.samples, system.dt, data.jitter, clock)
    model = like.model if like else true_model(system, data) if isinstance(system, System) else None
    if model:
        n_modes, n_inputs = model.n_modes, len(model.inputs)
    else:
        assert isinstance(system, RandomSystems)
        n_modes, n_inputs = int(draw.choice(system.modes)), int(draw.choice(system.inputs))
    curve = (
        smooth_inputs(t[-1], data.hold * system.dt, n_inputs, source)
        if data.input == "smooth"
        else None
    )
    u = curve(t) if curve else excitation(data, n_inputs, source)
    modes, switches = _drawn_modes(t, n_modes, data, system.dt, chain)
    if model and model.start_mode is not None:
        labels = (np.arange(n_modes) + model.start_mode) % n_modes
        modes, switches = labels[modes], switches and switches.relabelled(labels)
    with one_blas_thread():
        if isinstance(system, RandomSystems):
            model = model or draw_system(system, n_modes, t, u, modes, draw)
        assert model is not None
        levels = getattr(system, "levels", None) or {}
        levelled = [levels.get(channel.name, Level()) for channel in model.inputs]
        means, stds = (
            np.array([getattr(each, name) for each in levelled]) for name in ("mean", "std")
        )
        u, unit = means + stds * u, curve
        curve = None if unit is None else lambda times: means + stds * unit(times)
        x0 = usual_state(model, u[0])
        for place, state in enumerate(model.states):
            if level := levels.get(state.name):
                x0[place] = level.mean + level.std * np.sqrt(3) * first.uniform(-1, 1)
        x0 = with_formulas(model, x0, u[0]) if follows_states(model) else x0
        drawn = {model.states[place].name: float(x0[place]) for place in model.per_record}
        true = tuple(replace(p, value=drawn.get(p.name, p.value)) for p in model.parameters)
        model = replace(model, parameters=true)
        model = replace(model, switching=data.switching, hold="linear" if curve else model.hold)
        if data.integrator == "euler" and data.allows_euler(system):
            model = replace(model, integrator="euler")
        switches = None if model.guards else switches
        stimulus = Stimulus(t, u, curve, x0, modes, switches, int(chain.integers(2**31)))
        run = run_of(model, stimulus)
        if is_sampled := isinstance(system, System) and system.is_sampled:
            run = run._replace(y=arx_outputs(system, u, modes, np.zeros(len(t))))
        y_clean = run.y
        if data.process_noise and np.all(np.abs(y_clean) < _LARGEST_OUTPUT):
            run = disturbed(model, stimulus, run, data.process_noise, kicks)
    if not np.all(np.abs(run.y) < _LARGEST_OUTPUT):
        raise InputError(
            f"system {system.name!r} diverges with data.integrator={data.integrator} and "
            f"system.dt={system.dt:g}: its output overflows"
        )
    size = np.sqrt(np.mean(y_clean**2, axis=0))
    noise_std = data.noise_std if data.snr_db is None else size * 10 ** (-data.snr_db / 20)
    errors = noise.standard_normal(y_clean.shape) * np.asarray(noise_std)
    y = arx_outputs(system, u, modes, errors[:, 0]) if is_sampled else run.y + errors
    y[gaps.random(y.shape) < data.missing] = np.nan
    return Dataset(
        Record(t, u, y),
        model,
        run.modes,
        y_clean,
        switches=switches,
        is_disturbed=data.process_noise > 0,
    )


def true_model(system: System, data: Data | None = None) -> Model:
    if system.is_sampled:
        return arx_model(system)
    if system.written is not None:
        model, chance = guessed_model(system.written), data.switch_probability if data else 0
        # Without guards the modes are drawn beforehand, and the model needs no chain.
        return (
            guessed_model(system.written, system.dt / chance) if model.guards and chance else model
        )
    guards = []
    for each in system.guards:
        weights = np.array(each.weights)
        reset = None if each.reset is None else np.array(each.reset)
        guards.append(Guard(each.source, each.target, np.array([weights, *each.also]), reset=reset))
        if each.both_ways:
            guards.append(Guard(each.target, each.source, -weights))
    names = ("A", "B", "C", "D", "state_offset", "output_offset")
    return Model(**{name: getattr(system, name) for name in names}, guards=tuple(guards))


def sample_times(samples: int, dt: float, jitter: float, rng: np.random.Generator) -> Floats:
    drift = np.cumsum(rng.uniform(-jitter, jitter, samples - 1))
    return np.asarray(dt * (np.arange(samples) + np.concatenate([[0.0], drift])))


def _drawn_modes(
    t: Floats, count: int, data: Data, dt: float, rng: np.random.Generator
) -> tuple[Ints, SwitchTimes | None]:
    if data.switching == "samples":
        return markov_modes(len(t), count, data.switch_probability, rng, data.least_stay), None
    switches = markov_switches(
        t[-1], count, data.switch_probability / dt, data.least_stay * dt, rng
    )
    return np.append(0, switches.target)[np.searchsorted(switches.time, t)], switches


def markov_modes(
    samples: int, count: int, probability: float, rng: np.random.Generator, least_stay: float = 0
) -> Ints:
    """Draw modes that each sample leaves with ``probability``, for any other mode alike.

    None is left before it has lasted ``least_stay`` samples.
    """
    switches, last = rng.random(samples - 1) < probability, -1
    for row in np.flatnonzero(switches).tolist() if least_stay > 1 else ():
        switches[row] = row - last >= least_stay
        last = row if switches[row] else last
    strides = rng.integers(1, max(count, 2), samples - 1) * switches
    return np.concatenate([[0], np.cumsum(strides) % count]).astype(np.int64)


def markov_switches(
    duration: float, count: int, rate: float, least_stay: float, rng: np.random.Generator
) -> SwitchTimes:
    """Draw a chain in continuous time. A stay is ``least_stay``, then exponential at ``rate``.

    The same stream gives the same switches, however the record is sampled.
    """
    draws, time = [np.empty((0, 2))], np.zeros(1)
    while rate and count > 1 and time[-1] < duration:
        draws.append(rng.random((_SWITCHES_AT_ONCE, 2)))
        time = np.append(time, time[-1] + np.cumsum(least_stay - np.log1p(-draws[-1][:, 0]) / rate))
    strides = 1 + (np.vstack(draws)[:, 1] * (count - 1)).astype(np.int64)
    modes = np.append(0, np.cumsum(strides) % count)
    return SwitchTimes(time[1:], 0 * time[1:], modes[:-1], modes[1:]).between(0, duration)


def smooth_inputs(
    duration: float, held: float, channels: int, rng: np.random.Generator
) -> Callable[[Floats], Floats]:
    """Cubic splines through Gaussian values, of unit variance. ``held`` sets their time scale."""
    from scipy.interpolate import CubicSpline

    knots = _KNOT_SPACING * held * np.arange(-2, duration / (_KNOT_SPACING * held) + 3)
    spline: Callable[[Floats], Floats] = CubicSpline(
        knots, rng.standard_normal((len(knots), channels)) / _SPLINE_STD
    )
    return spline


def excitation(data: Data, channels: int, rng: np.random.Generator) -> Floats:
    """Independent inputs of zero mean and unit variance, each value held for ``data.hold``."""
    count = -(-data.samples // data.hold)
    signal = {"gaussian": _gaussian, "prbs": _prbs, "multisine": _multisine}[data.input]
    values = np.array([signal(count, rng) for _ in range(channels)]).reshape(channels, count).T
    return np.repeat(values, data.hold, axis=0)[: data.samples]


def _gaussian(count: int, rng: np.random.Generator) -> Floats:
    return rng.standard_normal(count)


def _prbs(count: int, rng: np.random.Generator) -> Floats:
    """A random stretch of a maximum-length sequence, so long that two channels do not overlap."""
    from scipy.signal import max_len_seq

    bits = 32
    state = rng.integers(0, 2, bits)
    state[0] |= not state.any()
    return np.asarray(2.0 * max_len_seq(bits, state, count)[0] - 1)


def _multisine(count: int, rng: np.random.Generator) -> Floats:
    """Equal amplitudes and random phases, on every harmonic up to half the Nyquist frequency."""
    spectrum = np.zeros(count // 2 + 1, dtype=complex)
    lines = count // 4
    spectrum[1 : lines + 1] = np.exp(2j * np.pi * rng.random(lines))
    wave = np.fft.irfft(spectrum, count)
    return np.asarray(wave / wave.std())
