"""A whole model as a python-control nonlinear system, in continuous time.

An ODE has no discrete state. Where the guards are planes, the mode follows from [x, u]. Hysteresis
needs a memory: a further state for each mode, which moves quickly to 1 while the guards lead to
that mode, and else to 0. The largest is the active mode.
"""

from collections import Counter
from typing import Any

import numpy as np

from switchid.core.arrays import Floats, whole_number
from switchid.core.model import Model
from switchid.core.record import Channel
from switchid.core.rows import output_rows, slope_rows
from switchid.export.pade import without_delay

# Beside the fastest pole, the memory flips this much faster, and then settles this much faster.
_FLIP, _SETTLE = 1e5, 3.0


def nonlinear_system(model: Model) -> Any:
    import control

    model = without_delay(model)
    K, (n, m) = model.n_modes, model.B.shape[1:]
    slopes, outputs = slope_rows(model), output_rows(model)
    given = K > 1 and not model.guards
    remembers = not all(any(map(guard.opposes, model.guards)) for guard in model.guards)
    fastest = np.abs(model.poles()).max() or 1.0

    def mode_and_z(x: Floats, u: Floats) -> tuple[int, Floats]:
        z = np.concatenate([x[:n], u[:m], [1.0]])
        if given:
            return whole_number("the input 'mode'", int(np.rint(u[m])), 0, K - 1), z
        return int(x[n:].argmax()) if remembers else _led(model, z, 0), z

    def update(_t: float, x: Floats, u: Floats, _parameters: Any) -> Floats:
        mode, z = mode_and_z(x, u)
        if not remembers:
            return np.asarray(slopes[mode] @ z)
        led = _led(model, z, mode)
        speed = fastest * (_SETTLE if led == mode else _FLIP)
        return np.append(slopes[mode] @ z, speed * (np.eye(K)[led] - x[n:]))

    def output(_t: float, x: Floats, u: Floats, _parameters: Any) -> Floats:
        mode, z = mode_and_z(x, u)
        return np.asarray(outputs[mode] @ z)

    return control.nlsys(
        update,
        output,
        states=[f"x[{i}]" for i in range(n)] + [f"mode[{s}]" for s in range(K * remembers)],
        inputs=_labels(model.inputs + (Channel("mode"),) * given) or 0,
        outputs=_labels(model.outputs),
        dt=0,
    )


def _led(model: Model, z: Floats, mode: int) -> int:
    for _ in range(model.n_modes):
        fired = (g.target for g in model.guards if g.source == mode and g.weights @ z > 0)
        before, mode = mode, next(fired, mode)
        if mode == before:
            break
    return mode


def _labels(channels: tuple[Channel, ...]) -> list[str]:
    """python-control keeps the full stop for itself, and needs each name once."""
    names = [channel.name.replace(".", "_") for channel in channels]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name}#{i + 1}" for i, name in enumerate(names)]
