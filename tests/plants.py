"""Small plants with guards, and their runs by an ODE solver that shares no code with ours."""

import numpy as np
from scipy.integrate import solve_ivp

from switchid import Channel, Guard, Model


def plane(below, above, weights):
    return [Guard(below, above, weights), Guard(above, below, -np.array(weights, dtype=float))]


def thermostat(**fields):
    """A room kept between 36 and 38 °C by a radiator. The input is the temperature outdoors."""
    return Model(
        A=[[[-0.05, 0], [0.01, -0.01]]] * 2,
        B=[[[0], [0.01]]] * 2,
        C=[[[0, 1]]] * 2,
        state_offset=[[2.0, 0], [0, 0]],
        guards=[Guard(0, 1, [0, 1, 0, -38]), Guard(1, 0, [0, -1, 0, 36])],
        inputs=[Channel("outdoors", "°C")],
        outputs=[Channel("temperature", "°C")],
        **{"mode_names": ("heating", "idle"), "state_mean": [20, 37]} | fields,
    )


def end_stop(stiffness=30.0, **fields):
    """A mass on a spring, which meets a stiffer one at 0.5."""
    return Model(
        A=[[[0, 1], [-1, -0.4]], [[0, 1], [-1 - stiffness, -0.4]]],
        B=[[[0], [1]]] * 2,
        C=[[[1, 0]]] * 2,
        state_offset=[[0, 0], [0, 0.5 * stiffness]],
        guards=plane(0, 1, [1, 0, 0, -0.5]),
        **fields,
    )


def dry_friction(force=0.4, **fields):
    return Model(
        A=[[[0, 1], [-1, -0.2]]] * 2,
        B=[[[0], [1]]] * 2,
        C=[[[1, 0]]] * 2,
        state_offset=[[0, force], [0, -force]],
        guards=plane(0, 1, [0, 1, 0, 0]),
        **fields,
    )


def held_noise(rng, samples, hold):
    return np.repeat(rng.normal(size=samples // hold + 1), hold)[:samples]


def solved(model, t, u, x0, mode):
    """The states and modes by scipy's event location. The run must not slide."""
    states, modes, x = [], [], np.array(x0, dtype=float)
    for k in range(len(t)):
        drive, now = np.append(u[k], 1.0), t[k]
        for _ in range(model.n_modes):
            own = [g for g in model.guards if g.source == mode]
            mode = next((g.target for g in own if g.weights @ [*x, *drive] > 1e-12), mode)
        states.append(x)
        modes.append(mode)
        while k + 1 < len(t) and now < t[k + 1]:
            own = [g for g in model.guards if g.source == mode]
            events = [lambda _, x, g=g, drive=drive: g.weights @ [*x, *drive] for g in own]
            for event in events:
                event.terminal, event.direction = True, 1
            force = model.B[mode] @ drive[:-1] + model.state_offset[mode]
            run = solve_ivp(
                lambda _, x, A=model.A[mode], force=force: A @ x + force,
                (now, t[k + 1]),
                x,
                "DOP853",
                events=events,
                rtol=1e-11,
                atol=1e-12,
                max_step=(t[k + 1] - t[k]) / 8,
            )
            now, x = run.t[-1], run.y[:, -1]
            mode = next(
                (g.target for g, at in zip(own, run.t_events, strict=True) if len(at)), mode
            )
    return np.array(states), np.array(modes)
