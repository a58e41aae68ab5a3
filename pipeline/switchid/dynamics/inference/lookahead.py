"""Carry predictions further ahead through a model's guards, and the chain of its other switches.

Each mode's mean state runs on by itself. States that end a step in the same mode are merged.
"""

import math

import numpy as np

from switchid.compiled import kernel
from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.running.automaton import Automaton, automaton, unguarded_rates
from switchid.dynamics.running.events import WORK_ROWS, advance, settled
from switchid.dynamics.running.runs import ON_THE_PLANE, Drive, drive_of

_NEGLIGIBLE = 1e-9


def carried(model: Model, record: Record, moments: Floats, ahead: int) -> Floats:
    """E[(x, 1) in mode s] for each row, from the ``moments`` of ``ahead`` rows before."""
    drive, step = drive_of(record.t, record.u)
    later = moments.copy()
    _carry(automaton(model, step), drive, unguarded_rates(model) * step, ahead, moments, later)
    return later


@kernel
def _carry(
    tables: Automaton, drive: Drive, rates: Floats, ahead: int, moments: Floats, later: Floats
) -> None:
    N, (K, n, width) = len(moments), tables.slopes.shape
    z, work, both = np.zeros(width), np.zeros((WORK_ROWS, width)), np.zeros((2, K, n + 1))
    for origin in range(N - ahead):
        now, then = both[0], both[1]
        for s in range(K):
            for i in range(n + 1):
                now[s, i] = moments[origin, s, i]
        for k in range(origin, origin + ahead):
            then.fill(0.0)
            for s in range(K):
                if now[s, n] < _NEGLIGIBLE:
                    continue
                for j in range(width):
                    z[j] = now[s, j] / now[s, n] if j < n else drive.rows[k, j - n]
                mode = advance(tables, z, s, drive.durations[k], work)
                for j in range(n, width):
                    z[j] = drive.rows[k + 1, j - n]
                mode = settled(tables, z, mode, ON_THE_PLANE)
                stay = math.exp(rates[mode, mode] * drive.durations[k])
                for to in range(K):
                    leave = (1 - stay) * rates[mode, to] / -rates[mode, mode] if stay < 1 else 0.0
                    weight = now[s, n] * (stay if to == mode else leave)
                    for i in range(n + 1):
                        then[to, i] += weight * (z[i] if i < n else 1.0)
            now, then = then, now
            # The first rows have nothing earlier than the record's start to go by.
            for s in range(K if origin == 0 or k == origin + ahead - 1 else 0):
                for i in range(n + 1):
                    later[k + 1, s, i] = now[s, i]
