"""One run of Algorithm 1 from a given starting point, until it has a reason to stop."""

import numpy as np

from switchid.core.arrays import Floats
from switchid.methods.paper.elements import Pull, choose_states, fit_dynamics, sample, state_errors
from switchid.methods.paper.options import PaperOptions
from switchid.methods.paper.problem import Objective, Unknowns
from switchid.methods.paper.scheme import Polynomials, Scheme
from switchid.methods.paper.smoothing import choose_smooth_states, variation
from switchid.methods.paper.steps import ALL_STEPS, MODES, OUTPUTS, iterate

CONVERGED = "converged: J changed by no more than the tolerance"
ITERATION_LIMIT = "reached the iteration limit"
DIVERGED = "diverged: J is not finite; lower the order or rescale the data"

_TERMS = ("J", "J_y", "J_x", "mode_loss")
# Compiled code cannot be interrupted, so a call is kept to a fraction of a second.
_WORK_PER_CALL = 40_000_000


def descend(
    problem: Objective,
    unknowns: Unknowns,
    options: PaperOptions,
    general: tuple[Scheme, Polynomials] | None = None,
) -> tuple[dict[str, Floats], str]:
    """Improve ``unknowns`` in place. Returns J and its terms by iteration, and the stop reason.

    Without a ``general`` scheme and its state, the whole loop is the compiled one for the samples.
    """
    names = (*_TERMS, "variation") if options.smoothness else _TERMS
    history = np.empty((options.max_iterations, len(names)))
    per_call = max(_WORK_PER_CALL // (unknowns.xu.size * unknowns.AB.shape[1] ** 2), 1)
    done, last, reason = 0, np.inf, ITERATION_LIMIT
    while done < len(history) and reason == ITERATION_LIMIT:
        if general:
            # A run that diverges shows it in J.
            with np.errstate(all="ignore"):
                _iterate(problem, *general, unknowns, options.smoothness, history[done : done + 1])
            done += 1
        else:
            rows = history[done : done + per_call]
            done += iterate(problem, unknowns, ALL_STEPS, options.tolerance, last, rows)
        last = history[done - 1, 0]
        if not np.isfinite(last):
            reason = DIVERGED
        elif done > 1 and abs(last - history[done - 2, 0]) <= options.tolerance:
            reason = CONVERGED
    return dict(zip(names, history[:done].T.copy(), strict=True)), reason


def _iterate(
    problem: Objective,
    scheme: Scheme,
    state: Polynomials,
    unknowns: Unknowns,
    smoothness: float,
    row: Floats,
) -> None:
    fit_dynamics(scheme, state, unknowns)
    iterate(problem, unknowns, OUTPUTS | MODES, 0.0, np.inf, row)
    if smoothness:
        choose_smooth_states(problem, scheme, unknowns, smoothness, state)
    else:
        choose_states(problem, scheme, unknowns, Pull(np.empty((0, 0)), np.empty((0, 0))), state)
    sample(scheme, state, unknowns)
    iterate(problem, unknowns, 0, 0.0, np.inf, row)
    (_, J_y, _, loss), J_x = row[0, :4], np.sum(state_errors(scheme, state, unknowns)[1] ** 2)
    row[0, 0], row[0, 2] = J_y + problem.alpha * J_x + problem.beta * loss, J_x
    if smoothness:
        row[0, -1] = variation(state)
        row[0, 0] += smoothness * row[0, -1]
