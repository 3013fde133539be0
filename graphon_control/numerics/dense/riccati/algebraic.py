"""The algebraic Riccati equation, on stacks. With R = I and no cross term it is

    AᵀS + SA - SBBᵀS + Q = 0,    or in discrete time    S = Q + AᵀS(I + BBᵀS)⁻¹A.

Q is positive semidefinite. The solution sought makes the closed loop asymptotically stable, but for
marginally stable modes that Q does not observe, which it leaves alone. It exists if and only if
every other mode that does not decay is controllable (Lancaster and Rodman, Algebraic Riccati
Equations, 1995). Detectability is not needed: an unobservable unstable mode is stabilised.

Each equation is solved by `doubling`, and refined by `newton` unless that is provably accurate.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_are, solve_discrete_are

from ....support.checks import Array
from ..balancing import outer
from ..compensated import Compensated
from ..lyapunov import BySchur, LyapunovSolver, by_squaring
from ..stability import is_unstable
from ..stacks import product, size, transpose
from ..unobservable import is_unstabilisable, without_free_modes
from .doubling import limit
from .equation import Equation, relative_size
from .newton import Refinement, error_bound, linearise

# A solution known to be this accurate is not refined, or tried again from another start.
ACCURATE = 1e-11
# A mode that only round-off controls gives errors near 1. Controllability is tested from here on.
DOUBTFUL = 1e-6
# Past this the first-order estimates no longer hold, and no digit is guaranteed.
FIRST_ORDER = 0.25
# Without an error estimate, a matrix counts as a solution only up to this relative residual.
LARGEST_RESIDUAL = 1e-8
# The sampled doubling step inverts I + GS, so a start keeps G S below this.
LARGEST_COUPLING = 1e4
# The extra decay of a discounted start, beside the dynamics: far above the root of round-off, and
# below most rates that need a gain.
DISCOUNT = 1e-6
# With more states than this, a Schur form solves a stiff Lyapunov equation faster than squaring.
LARGEST_FOR_SQUARING = 40
# With more states than this, the search for a long first step pays for itself.
LARGEST_UNHURRIED = 40


class Solution(NamedTuple):
    """Solutions and their estimated relative errors, inf if no digit is guaranteed.

    A solution is NaN where none was found. `unstabilisable` says where none exists.
    """

    riccati: Array
    error: Array
    unstabilisable: Array


def stabilising_solution(equation: Equation, discrete: bool) -> Solution:
    """Solve by doubling, and by Newton's method wherever that cannot be shown to be accurate."""
    equation, units = equation.balanced()
    return balanced_solution(_deflated(equation, discrete), units, discrete)


def balanced_solution(equation: Equation, units: Array, discrete: bool) -> Solution:
    """The same, for an equation in the state x / units that has no marginal, unobservable mode."""
    hurried = units.shape[-1] > LARGEST_UNHURRIED
    riccati = limit(equation.a, equation.g, equation.q, discrete, hurried)
    error = error_bound(equation, riccati, discrete, ACCURATE)
    unstabilisable = np.zeros(len(error), bool)
    hard = error > ACCURATE
    if hard.any():
        refined = _refined(equation.select(hard), riccati[hard], units[hard], discrete)
        riccati[hard], error[hard], unstabilisable[hard] = refined
    return Solution(riccati / outer(units), error, unstabilisable)


def _deflated(equation: Equation, discrete: bool) -> Equation:
    """The equation with its marginally stable, unobservable modes decoupled and made to decay."""
    a, rest = without_free_modes(equation.a, equation.q, discrete)
    if (rest == np.eye(a.shape[-1])).all():
        return equation
    b = product(rest, equation.b)
    q = product(product(rest, equation.q), rest)
    mix = abs(rest)
    terms = mix @ equation.a_terms @ mix, mix @ equation.b_terms, mix @ equation.q_terms @ mix
    return Equation(a, b, q, terms[0], terms[1] * (b != 0), terms[2] * (q != 0))


def _refined(equation: Equation, start: Array, units: Array, discrete: bool) -> Solution:
    """Newton's method from `start`, and from other starts where it does not converge."""
    solvers: list[LyapunovSolver] = [by_squaring, BySchur()]
    if start.shape[-1] > LARGEST_FOR_SQUARING:
        solvers.reverse()
    best = Refinement(equation, start, units, discrete, solvers[0]).estimate()

    def retry(find_start: Callable[[Equation, bool], Array], wanted: Array) -> None:
        """Start again where `wanted` and still inaccurate, and keep in `best` what is better."""
        for solver in solvers:
            # No start can do better than the round-off in the data allows.
            attainable = np.clip(best.sensitivity, ACCURATE, DOUBTFUL)
            index = np.flatnonzero(wanted & (best.iteration_error > attainable))
            if not index.size:
                return
            part = equation.select(index)
            other_start = find_start(part, discrete)
            again = Refinement(part, other_start, units[index], discrete, solver).estimate()
            better = again.iteration_error < best.iteration_error[index]
            better |= np.isinf(best.iteration_error[index]) & _solves(part, again.riccati, discrete)
            for kept, new in zip(best, again):
                kept[index[better]] = new[better]

    # Other starts come before the test of controllability, which takes a very slow mode for a
    # marginal one. A solution that is found overrules it.
    retry(_observable_start, np.ones(len(start), bool))
    retry(_discounted_start, np.ones(len(start), bool))
    unstabilisable = best.iteration_error + best.sensitivity > DOUBTFUL
    doubtful = equation.select(unstabilisable)
    unstabilisable[unstabilisable] = is_unstabilisable(doubtful.a, doubtful.b, discrete)
    retry(_scipy_start, ~unstabilisable)
    error = best.iteration_error + best.sensitivity
    error = np.where((error < FIRST_ORDER) & ~unstabilisable, error / (1 - error), np.inf)
    missing = np.isinf(error)
    missing[missing] = ~_solves(equation.select(missing), best.riccati[missing], discrete)
    best.riccati[missing | unstabilisable] = np.nan
    return Solution(best.riccati, error, unstabilisable)


def _solves(equation: Equation, riccati: Array, discrete: bool) -> Array:
    """Whether the residual is small beside its terms, and the closed loop is not unstable."""
    closed, residual = linearise(equation, Compensated.of(riccati), discrete)
    terms = abs(riccati) @ abs(equation.a)
    terms = transpose(abs(equation.a)) @ terms + abs(riccati) if discrete else terms
    small = relative_size(residual, terms + abs(equation.q))
    return (small < LARGEST_RESIDUAL) & ~is_unstable(closed.high, discrete)


def _observable_start(equation: Equation, discrete: bool) -> Array:
    """The solution for a positive definite Q.

    Doubling finds the smallest solution, which leaves an unobservable unstable mode unstable.
    """
    a = equation.a
    g = equation.g
    q = equation.q
    weight = size(q) + size(a) ** 2 / np.where(size(g) > 0, size(g), 1)
    if discrete:  # a gain for a larger R stabilises too
        g = g / np.maximum(1, size(g) * weight / LARGEST_COUPLING)[:, None, None]
    return limit(a, g, q + weight[:, None, None] * np.eye(a.shape[-1]), discrete)


def _discounted_start(equation: Equation, discrete: bool) -> Array:
    """The same for dynamics that decay a little faster.

    Round-off in G ruins the doubling beside a mode that is out of reach and barely decays.
    """
    a = equation.a
    shift = a if discrete else size(a)[:, None, None] * np.eye(a.shape[-1])
    return _observable_start(equation._replace(a=a - DISCOUNT * shift), discrete)


def _scipy_start(equation: Equation, discrete: bool) -> Array:
    """SciPy's solutions, one direction at a time; NaN where it finds none."""
    solver = solve_discrete_are if discrete else solve_continuous_are
    start = np.full(equation.a.shape, np.nan)
    for i, (a, b, q) in enumerate(zip(equation.a, equation.b, equation.q)):
        with suppress(np.linalg.LinAlgError, ValueError):
            start[i] = solver(a, b, (q + q.T) / 2, np.eye(b.shape[-1]))
    return start
