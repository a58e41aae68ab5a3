"""The compiled run of a model that switches by itself, from a given state and mode."""

from typing import NamedTuple

import numpy as np

from switchid.compiled import kernel
from switchid.core.arrays import Floats, Ints
from switchid.dynamics.running.automaton import Automaton
from switchid.dynamics.running.events import WORK_ROWS, advance, row_times, settled

# A guard that was crossed less than this share of a step ago has not changed the reported mode.
ON_THE_PLANE = 1e-8
# After this many draws in one step, the chain has forgotten where it began.
_MOST_DRAWS = 40


class Drive(NamedTuple):
    """The inputs and a 1, and the duration after each row."""

    rows: Floats
    durations: Floats

    def head(self, samples: int) -> "Drive":
        return Drive(self.rows[:samples], self.durations[:samples])


class Chance(NamedTuple):
    """After row k the mode is redrawn ``counts[k]`` times, from its row of ``cumulative``."""

    counts: Ints
    uniform: Floats
    cumulative: Floats


class Path(NamedTuple):
    states: Floats
    outputs: Floats
    modes: Ints


NO_CHANCE = Chance(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0)))


def drive_of(t: Floats, u: Floats) -> tuple[Drive, float]:
    """The drive, and the usual step that is its unit of time."""
    steps = np.diff(t)
    # Not the median: rows added for a delay can make half of the steps tiny.
    step = float(np.quantile(steps, 0.75, method="higher"))
    return Drive(np.column_stack([u, np.ones(len(t))]), np.append(steps / step, 0.0)), step


def chance_of(rates: Floats, durations: Floats, rng: np.random.Generator) -> Chance:
    """The chain by uniformisation, which is exact for any step."""
    if not (pace := float(-rates.diagonal().min())) > 0:
        return NO_CHANCE
    # A margin keeps a two-mode chain from alternating with every draw.
    counts = rng.poisson(np.minimum(2 * pace * durations, _MOST_DRAWS))
    cumulative = np.cumsum(np.eye(len(rates)) + rates / (2 * pace), axis=1)
    return Chance(counts, rng.random(counts.sum()), cumulative)


def run_from(
    automaton: Automaton, drive: Drive, x0: Floats, mode: int, chance: Chance = NO_CHANCE
) -> Path:
    N, p = len(drive.rows), automaton.outputs.shape[1]
    path = Path(np.empty((N, len(x0))), np.empty((N, p)), np.empty(N, np.int64))
    path.states[0], path.modes[0] = x0, mode
    _run(automaton, drive, chance, path)
    return path


@kernel
def _run(automaton: Automaton, drive: Drive, chance: Chance, path: Path) -> None:
    (N, n), width, mode, drawn = path.states.shape, automaton.slopes.shape[2], path.modes[0], 0
    z, work = np.zeros(width), np.zeros((WORK_ROWS, width))
    for i in range(n):
        z[i] = path.states[0, i]
    for k in range(N):
        for j in range(n, width):
            z[j] = drive.rows[k, j - n]
        path.modes[k] = mode = settled(automaton, z, mode, ON_THE_PLANE)
        for i in range(n):
            path.states[k, i] = z[i]
        for o in range(path.outputs.shape[1]):
            path.outputs[k, o] = row_times(automaton.outputs[mode], o, z)
        mode = advance(automaton, z, mode, drive.durations[k], work)
        for _ in range(chance.counts[k] if len(chance.counts) else 0):
            before, mode, drawn = mode, 0, drawn + 1
            while mode + 1 < len(chance.cumulative):
                if chance.uniform[drawn - 1] < chance.cumulative[before, mode]:
                    break
                mode += 1
