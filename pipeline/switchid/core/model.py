"""The continuous-time switched model. The first axis of every per-mode array is the mode."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from switchid.core import response
from switchid.core.arrays import Floats, copy_as_floats, whole_number
from switchid.core.between_samples import (
    Hold,
    Switching,
    checked_hold,
    checked_switching,
    hold_of,
    straight_inputs,
)
from switchid.core.errors import InputError
from switchid.core.guard import Guard, checked_guards
from switchid.core.guard_wording import sentences
from switchid.core.nonlinear import Nonlinear
from switchid.core.parameter import Parameter
from switchid.core.record import Channel, Record, as_channels
from switchid.core.start import checked_formulas
from switchid.core.time_units import checked_time_unit
from switchid.core.validation import ExpectedError

if TYPE_CHECKING:
    from switchid.core.results import Estimate, FreeRun
    from switchid.dynamics.inference.online import Filter
    from switchid.dynamics.running.simulator import Simulator

Integrator = Literal["exact", "euler", "trapezoid"]

# Stands for an array whose shape, and so whose default, follows from A, B and C.
_DERIVED: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """K modes of order n, with m inputs and p outputs. In mode s::

        dx/dt = A[s] x + B[s] u + state_offset[s] + w
            y = C[s] x + D[s] u + output_offset[s] + v

    ``process_noise`` (n, n) is the spectral density of w, and ``noise_std`` (p,) the standard
    deviation of v; in mode s, both w and v are multiplied by ``noise_scale[s]``.
    ``transition_rates`` (K, K) generates the Markov chain of modes: entry [i, j] is the rate from
    i to j, and rows sum to zero. ``state_mean`` and ``state_covariance`` say where a new record
    may begin. ``integrator`` is the rule that steps the model from sample to sample. Arrays that
    are left out are zero, and ``noise_scale`` one.

    ``guards`` switch the modes by the state and the inputs. A transition that has a guard is not
    drawn from the chain. Input j acts ``delay[j]`` late. Between samples an input keeps its
    value, or with ``hold="linear"`` runs straight to the next; a list gives each input's shape. A
    switch by chance waits for the next sample, unless ``switching="anytime"``. ``mode_names`` are
    for printing.
    A fit records what its data covered: ``data_range`` (2, n + m + p) is the least and the
    greatest of [x, u, y], ``mode_shares`` (K,) each mode's share of the samples, and
    ``longest_holds`` (2, m) the longest time that each input stayed low, and high. A written
    or learned automaton names its ``states``, and lists its ``parameters``. The states at the
    places ``given_start`` begin every record at their ``state_mean``, or at their entry of
    ``start_formulas``, such as ``"2 * u1"`` for twice the first input. ``start_mode`` is the mode
    in which every record begins, if there is one. ``time_unit`` is empty unless the data or the
    structure stated one. A fit that held rows out states its ``expected_error`` on new data.

    A structure that is not piecewise affine has its equations in ``nonlinear``, and its guards
    weigh those terms too. A, B, C, D and the offsets are then its tangents at the
    ``operating_point``. The states at the places ``per_record`` are constant within a record, and
    the one at ``time_state`` is the time since that began.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats = _DERIVED
    state_offset: Floats = field(default=_DERIVED, kw_only=True)
    output_offset: Floats = field(default=_DERIVED, kw_only=True)
    noise_std: Floats = field(default=_DERIVED, kw_only=True)
    process_noise: Floats = field(default=_DERIVED, kw_only=True)
    noise_scale: Floats = field(default=_DERIVED, kw_only=True)
    transition_rates: Floats = field(default=_DERIVED, kw_only=True)
    state_mean: Floats = field(default=_DERIVED, kw_only=True)
    state_covariance: Floats = field(default=_DERIVED, kw_only=True)
    integrator: Integrator = field(default="exact", kw_only=True)
    inputs: tuple[Channel, ...] = field(default=(), kw_only=True)
    outputs: tuple[Channel, ...] = field(default=(), kw_only=True)
    guards: tuple[Guard, ...] = field(default=(), kw_only=True)
    delay: Floats = field(default=_DERIVED, kw_only=True)
    hold: Hold = field(default="zero", kw_only=True)
    switching: Switching = field(default="samples", kw_only=True)
    mode_names: tuple[str, ...] = field(default=(), kw_only=True)
    data_range: Floats | None = field(default=None, kw_only=True)
    mode_shares: Floats | None = field(default=None, kw_only=True)
    longest_holds: Floats | None = field(default=None, kw_only=True)
    states: tuple[Channel, ...] = field(default=(), kw_only=True)
    given_start: tuple[int, ...] = field(default=(), kw_only=True)
    start_formulas: tuple[str, ...] = field(default=(), kw_only=True)
    start_mode: int | None = field(default=None, kw_only=True)
    parameters: tuple[Parameter, ...] = field(default=(), kw_only=True)
    time_unit: str = field(default="", kw_only=True)
    expected_error: ExpectedError | None = field(default=None, kw_only=True)
    nonlinear: Nonlinear | None = field(default=None, kw_only=True)
    per_record: tuple[int, ...] = field(default=(), kw_only=True)
    time_state: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        B, C = copy_as_floats("B", self.B), copy_as_floats("C", self.C)
        if B.ndim != 3 or C.ndim != 3 or 0 in C.shape:
            raise InputError(
                "B and C must have shapes (modes, order, inputs) and (modes, outputs, order), "
                f"not {B.shape} and {C.shape}"
            )
        (K, n, m), p = B.shape, C.shape[1]
        if self.nonlinear:
            self.nonlinear.check(K, n, m, p)
            vars(self).update(self.nonlinear.matrices)
        optional = {"data_range": (2, n + m + p), "mode_shares": (K,), "longest_holds": (2, m)}
        for name, shape in (array_shapes(K, n, m, p) | optional | {"delay": (m,)}).items():
            if (given := getattr(self, name)) is None and name in optional:
                continue
            default = np.full(shape, 1.0 if name == "noise_scale" else 0.0)
            array = default if given is None else copy_as_floats(name, given)
            if array.shape != shape:
                raise InputError(f"{name} must have shape {shape}, not {array.shape}")
            if not np.isfinite(array).all():
                raise InputError(f"{name} holds a value that is not finite")
            vars(self)[name] = array
        if (self.delay < 0).any():
            raise InputError(f"delay must not be negative, not {self.delay.tolist()}")
        if self.integrator not in (rules := get_args(Integrator)):
            raise InputError(
                f"integrator must be one of {', '.join(rules)}, not {self.integrator!r}"
            )
        vars(self)["hold"] = hold_of(straight_inputs(checked_hold(self.hold), m))
        for name, plain in (("hold", "zero"), ("switching", "samples")):
            if (value := getattr(self, name)) != plain and self.integrator != "exact":
                raise InputError(
                    f"{name}={value!r} needs the integrator 'exact', not {self.integrator!r}"
                )
        checked_switching(self.switching)
        # The rates between modes say all, so a diagonal that was left out or is wrong follows them.
        excess, size = self.transition_rates.sum(axis=1), np.abs(self.transition_rates).sum(axis=1)
        vars(self)["transition_rates"] -= np.diag(np.where(np.abs(excess) > 1e-9 * size, excess, 0))
        vars(self).update(
            inputs=as_channels("u", self.inputs, m), outputs=as_channels("y", self.outputs, p)
        )
        vars(self).update(
            states=as_channels("x", self.states, n) if self.states or self.nonlinear else (),
            given_start=tuple(whole_number("given_start", i, 0, n - 1) for i in self.given_start),
            start_formulas=checked_formulas(self.start_formulas, n, m),
            per_record=tuple(whole_number("per_record", i, 0, n - 1) for i in self.per_record),
            parameters=tuple(self.parameters),
            time_unit=checked_time_unit(self.time_unit),
        )
        if (own := self.expected_error) and {len(own.free_run.rmse), len(own.one_step.rmse)} != {p}:
            raise InputError(f"expected_error must have an rmse for each of {p} output(s)")
        if self.start_mode is not None:
            vars(self)["start_mode"] = whole_number("start_mode", self.start_mode, 0, K - 1)
        if self.time_state is not None:
            vars(self)["time_state"] = whole_number("time_state", self.time_state, 0, n - 1)
        names = self.mode_names
        if not isinstance(names, list | tuple) or [type(a) for a in names] not in ([], [str] * K):
            raise InputError(f"mode_names must be a text for each of {K} mode(s), not {names!r}")
        vars(self)["mode_names"] = tuple(names)
        terms = len(self.nonlinear.terms) if self.nonlinear else 0
        guards = checked_guards(self.guards, K, n, n + m + terms + 1)
        if (guards or self.nonlinear) and self.integrator != "exact":
            what = "guards" if guards else "nonlinear equations"
            raise InputError(f"{what} need the integrator 'exact', not {self.integrator!r}")
        vars(self)["guards"] = guards
        worded = zip(guards, sentences(self), strict=True)
        vars(self)["guards"] = tuple(replace(g, sentence=text) for g, text in worded)

    @property
    def n_modes(self) -> int:
        return len(self.A)

    @property
    def order(self) -> int:
        return int(self.A.shape[1])

    @property
    def added_states(self) -> tuple[int, ...]:
        """The places of the states that carry a ``per_record`` parameter, or the time."""
        return self.per_record if self.time_state is None else (*self.per_record, self.time_state)

    @property
    def operating_point(self) -> tuple[Floats, Floats]:
        """The state and the inputs at which a nonlinear model has its A, B, C and D.

        After a fit they are the means over its data.
        """
        if self.nonlinear:
            return self.nonlinear.point[: self.order], self.nonlinear.point[self.order :]
        return self.state_mean, np.zeros(len(self.inputs))

    def linearize(self, x: Any = None, u: Any = None) -> "Model":
        """The affine model that is tangent to this one at a point, which need not be at rest.

        It has the modes that no guard leads out of there, and no guards or limits. The time and
        any ``per_record`` parameters are held at their values, and are no states of it.

        Args:
            x: (n,) the state, or some states by their names. The default is the
                ``operating_point``'s.
            u: (m,) the inputs, likewise.

        Example:
            >>> pendulum = switchid.load_model("pendulum")
            >>> bool(pendulum.linearize([3.14, 0.0], [0.0]).poles().real.max() > 0)
            True
        """
        from switchid.dynamics.running.linearising import linearised

        return linearised(self, x, u)

    def poles(self) -> Any:
        """The eigenvalues of each mode's A.

        Returns:
            (K, n) complex poles, slowest first, a pair's upper half before its lower.

        Example:
            >>> system.poles().real.tolist()
            [[-0.5], [-3.0]]
        """
        return response.poles(self.A)

    def transfer_function(self) -> tuple[Floats, Floats]:
        """Each mode's C (sI - A)⁻¹ B + D as polynomials, highest power first, less any delay.

        Returns:
            Numerators (K, p, m, n + 1) and monic denominators (K, n + 1).

        Example:
            >>> numerators, denominators = system.transfer_function()
            >>> numerators[1, 0, 0], denominators[1]
            (array([0., 4.]), array([1., 3.]))
        """
        return response.transfer_function(self.A, self.B, self.C, self.D)

    def frequency_response(self, omega: Any) -> Any:
        """Each mode's C (jωI - A)⁻¹ B + D, with the phase of any delay.

        Args:
            omega: (F,) angular frequencies, in radians per unit of time.

        Returns:
            (K, F, p, m) complex gains.

        Example:
            >>> complex(system.frequency_response([0.5])[0, 0, 0, 0])
            (1-1j)
        """
        gains = response.frequency_response(self.A, self.B, self.C, self.D, omega)
        return gains * np.exp(-1j * np.multiply.outer(np.ravel(omega), self.delay))[:, None]

    def simulate(
        self, t: Any, u: Any, modes: Any, x0: Any = None, *, u_before: Any = None
    ) -> Floats:
        """The noise-free outputs along modes that you give.

        Guards to other modes do not fire, but a change of mode gets its guard's reset.

        Args:
            t: (N,) increasing times.
            u: (N,) or (N, m) inputs; None if there are none.
            modes: (N,) integers; ``modes[k]`` acts from ``t[k]`` to ``t[k + 1]``.
            x0: (n,) the first state. The default is a structure's ``start``, and else zero.
            u_before: The inputs before ``t[0]``, which a delay brings in. The default is ``u[0]``.

        Returns:
            (N, p) outputs. A run that overflows holds infinities or NaN.

        Example:
            >>> system.simulate([0, 100], [1, 1], [0, 0]).round(6).tolist()
            [[0.0], [2.0]]
        """
        from switchid.dynamics.running.simulate import simulate

        return simulate(self, t, u, modes, x0, u_before)[1]

    def free_run(
        self,
        t: Any,
        u: Any = None,
        y_start: Any = None,
        *,
        seed: int = 0,
        x0: Any = None,
        mode: int | None = None,
        u_before: Any = None,
    ) -> "FreeRun":
        """Simulate from the inputs alone, without noise. The model switches by itself.

        Guards fire in continuous time, between samples too. Other switches are drawn from the
        chain, and take effect as ``switching`` says.

        Args:
            t: (N,) increasing times.
            u: (N,) or (N, m) inputs; None if there are none.
            y_start: The first few measured outputs, (L,) or (L, p), to set the first state and
                mode. NaN marks a missing one. A structure's ``start`` still holds.
            seed: Fixes the switches that are drawn from the chain.
            x0: (n,) the first state, in place of ``y_start``. The default is a structure's
                ``start``, and else ``state_mean``. A mapping gives some states or ``per_record``
                parameters by name, and leaves the rest to those.
            mode: The first mode, unless a guard leads out of it at once.
            u_before: The inputs before ``t[0]``, which a delay brings in. The default is ``u[0]``.

        Returns:
            A ``FreeRun``, with a row for each of ``t``.

        Example:
            >>> run = fit.model.free_run(t, u, y_start=y[:10], seed=1)
            >>> run.y_sim.shape, run.modes.shape
            ((600, 1), (600,))
        """
        from switchid.dynamics.running.free_run import free_run

        return free_run(self, t, u, y_start, seed, x0, mode, u_before)

    def simulator(
        self, x0: Any = None, mode: int | None = None, seed: int = 0, *, u_before: Any = None
    ) -> "Simulator":
        """The free run one sample at a time, as the plant in a loop.

        Args:
            x0, mode, seed, u_before: As for ``free_run``.

        Returns:
            A ``Simulator``, whose ``step(u, dt)`` gives the outputs now and then lets ``dt`` pass.

        Example:
            >>> plant = system.simulator(mode=0)
            >>> [plant.step(1.0, 100).round(6).tolist() for _ in range(2)]
            [[0.0], [2.0]]
        """
        from switchid.dynamics.running.simulator import Simulator

        return Simulator(self, x0, mode, seed, u_before)

    def filter(self) -> "Filter":
        """Follow a live signal, in constant time and memory for each sample.

        Returns:
            A ``Filter``, whose ``update(t, u, y)`` takes each sample as it comes.

        Example:
            >>> monitor = fit.model.filter()
            >>> seen = [monitor.update(*sample).mode for sample in zip(t, u, y)]
            >>> switchid.mode_fit(modes, seen) > 95
            True
        """
        from switchid.dynamics.inference.online import Filter

        return Filter(self)

    def decode(self, t: Any, u: Any = None, y: Any = None, known_modes: Any = None) -> "Estimate":
        """Find the modes and states of new data, from all of its outputs.

        Args:
            t: (N,) increasing times; or a ``Record``, in place of all the arguments.
            u: (N,) or (N, m) inputs, or None.
            y: (N,) or (N, p) outputs, with NaN where one is missing.
            known_modes: (N,) modes that you know, with -1 or NaN elsewhere.

        Returns:
            An ``Estimate``.

        Example:
            >>> switchid.mode_fit(modes, fit.model.decode(t, u, y).modes) > 98
            True
        """
        from switchid.dynamics.inference.estimates import decode

        return decode(self, t if isinstance(t, Record) else Record(t, u, y, known_modes))

    def predict(self, t: Any, u: Any = None, y: Any = None, steps: int = 1) -> Floats:
        """The expected outputs, given only the earlier ones.

        Args:
            t: (N,) increasing times; or a ``Record``, in place of ``t``, ``u`` and ``y``.
            u: (N,) or (N, m) inputs, or None.
            y: (N,) or (N, p) outputs, with NaN where one is missing.
            steps: Row k uses the outputs up to row ``k - steps``.

        Returns:
            (N, p) predictions.

        Example:
            >>> fit.model.predict(t, u, y, steps=5).shape
            (600, 1)
        """
        from switchid.dynamics.inference.estimates import predict

        return predict(self, t if isinstance(t, Record) else Record(t, u, y), steps)

    def to_scipy(self, mode: int) -> Any:
        """One mode, without its offsets, as a ``scipy.signal.StateSpace``.

        Each delay adds five states, for its Padé approximation.

        Args:
            mode: From 0 to K - 1.

        Example:
            >>> system.to_scipy(1).A
            array([[-3.]])
        """
        from switchid.export.linear import scipy_system

        return scipy_system(self, mode)

    def to_control(self, mode: int | None = None, *, dt: float | None = None) -> Any:
        """One mode as a python-control ``StateSpace``, or the whole model as a nonlinear system.

        With several modes and no guards, the whole model takes the mode as a last input. Switches
        that have no guard are left out. The model's own states come first, and any that the export
        adds may start from zero.

        Args:
            mode: From 0 to K - 1, for that mode without its offsets. None for the whole model.
            dt: The step of a discrete-time system, which is exact. Without it the system is in
                continuous time, approximates delays and switches, and can have no resets.

        Example:
            >>> float(system.to_control(0).dcgain())
            2.0
            >>> system.to_control(dt=0.1).input_labels
            ['u', 'mode']
        """
        from switchid.export.python_control import control_system

        return control_system(self, mode, dt)

    def relabelled(self, order: Any) -> "Model":
        """The same model, with its modes numbered anew.

        Args:
            order: (K,) each mode once. Old mode ``order[i]`` becomes mode i.

        Example:
            >>> system.relabelled([1, 0]).A[0]
            array([[-3.]])
        """
        if sorted(order) != list(range(self.n_modes)):
            raise InputError(f"order must list each of {self.n_modes} modes once, not {order!r}")
        order = list(order)
        per_mode = ("A", "B", "C", "D", "state_offset", "output_offset", "noise_scale")
        moved = {name: getattr(self, name)[order] for name in per_mode}
        if own := self.nonlinear:
            moved["nonlinear"] = replace(
                own, dynamics=own.dynamics[order], outputs=own.outputs[order]
            )
        new = order.index
        return replace(
            self,
            **moved,
            transition_rates=self.transition_rates[np.ix_(order, order)],
            guards=tuple(
                replace(g, source=new(g.source), target=new(g.target)) for g in self.guards
            ),
            mode_names=self.mode_names and tuple(self.mode_names[old] for old in order),
            mode_shares=None if self.mode_shares is None else self.mode_shares[order],
            start_mode=None if self.start_mode is None else new(self.start_mode),
        )

    def __repr__(self) -> str:
        inputs, outputs = ([c.name for c in side] for side in (self.inputs, self.outputs))
        guards = f"{len(self.guards)} guards, " if self.guards else ""
        guards += "nonlinear, " if self.nonlinear else ""
        return f"Model({self.n_modes} modes, order {self.order}, {guards}{inputs=}, {outputs=})"


def array_shapes(K: int, n: int, m: int, p: int) -> dict[str, tuple[int, ...]]:
    """Every array of a model, with its shape."""
    return {
        "A": (K, n, n),
        "B": (K, n, m),
        "C": (K, p, n),
        "D": (K, p, m),
        "state_offset": (K, n),
        "output_offset": (K, p),
        "noise_std": (p,),
        "process_noise": (n, n),
        "noise_scale": (K,),
        "transition_rates": (K, K),
        "state_mean": (n,),
        "state_covariance": (n, n),
    }
