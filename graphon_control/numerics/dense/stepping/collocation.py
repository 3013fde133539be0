"""Adaptive Radau collocation for stacks of small linear systems that vary in continuous time.

    Φ' = M(t) Φ,  Φ(0) = I,     X = ∫ Φᵀ W(t) Φ dt,  or  X = ∫ Φᵀ W(t) dt.

The method is that of `radau`, and the whole stack shares each step. It follows Φ exp(-σ t), with σ
the growth rate over the step before, so that Φ keeps its relative accuracy as it grows or decays.
`varying` reduces costs, forced responses and covariances to this problem.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ....errors import ConvergenceError
from ....support.checks import Array
from ....support.progress import progress_bar
from ....support.tolerances import CANCELLED, TINY
from ... import radau
from ..balancing import balancing, in_units
from ..stacks import Scaled, is_finite, largest_norm, size, solve, times, transpose

# The growth of an integrand is capped at exp(LARGEST_EXPONENT), which leaves room for weights.
LARGEST_EXPONENT = 600.0
# An integral this large may have met that cap, and is reported as inf.
LARGEST_INTEGRAL = np.exp(LARGEST_EXPONENT - 50)
# The last Legendre coefficients allowed in Φ and in the integrand. Both leave an error near 1e-14.
TRANSITION_TAIL = 1e-11
INTEGRAND_TAIL = 1e-7
# Up to so many states, all stages are solved for as one linear system. On stiff nodes with two
# states that takes half the time of an iteration, and on 100 states over twice the time.
MOST_JOINT_STATES = 12
# So many entries of those systems are held at once.
JOINT_ENTRIES = 500_000


class LinearEquation(NamedTuple):
    """`at` maps T ticks to M, (T, k, n, n), and to W, (T, k, n, p), or None if X is not wanted.

    X is the integral of Φᵀ W Φ if `quadratic`, and otherwise that of Φᵀ W.
    """

    at: Callable[[Array], tuple[Array, Array | None]]
    quadratic: bool = True


def collocate(
    equation: LinearEquation, ticks: Array, edges: Array, failure: str, keep_small: bool = True
) -> tuple[Scaled, Array]:
    """Φ at the ticks, (T, k, n, n), and X up to the last of them, (k, n, p).

    Parameters
    ----------
    edges : ticks that no step crosses. M and W must be smooth between them.
    failure : the message if the steps run out, with {t} for the tick that they reached.
    keep_small : whether a Φ that has decayed is held to its own size. If not, it is held to 1, and
        steps need not follow an oscillation that has died out.
    """
    closed = equation.at(np.zeros(1))[0][0]
    units = balancing(closed, 0 * closed, 0 * closed)
    end = ticks.max()
    state = Scaled.identity(closed)
    found = Scaled(*(np.repeat(part[None], len(ticks), axis=0) for part in state))
    integral = np.zeros((len(closed), 1, 1))
    growth = np.zeros(len(closed))
    time = 0.0
    wanted = 1 / np.fmax.reduce(size(in_units(closed, units)), initial=TINY)
    taken = 0
    with progress_bar("Integrating the closed loop", " steps") as bar:
        while time < end:
            later = min(time + wanted, edges[edges > time].min(initial=end), end)
            step = later - time
            taken += 1
            if not step > 0 or taken > radau.MOST_ADAPTIVE_STEPS:
                raise ConvergenceError(failure.format(t=time))
            closed, weight = equation.at(time + step * radau.NODES)
            least_size = 0.0 if keep_small else np.exp(-state.log)
            changes, excess = _stages(closed, state.unit, growth, step, units, least_size)
            stages = Scaled(state.unit + changes, state.log + np.outer(step * radau.NODES, growth))
            longer = integral
            if weight is not None:
                longer, tail = _integral_after(integral, stages, weight, step, equation.quadratic)
                excess = np.maximum(excess, tail)
            # A system whose gain has overflowed is reported with the result.
            is_lost = ~(is_finite(closed).all(axis=0) & is_finite(state.unit))
            worst = float(np.where(is_lost, 0, excess).max())
            if worst <= 1:
                inside = (time < ticks) & (ticks < later)
                if inside.any():
                    passed = ticks[inside] - time
                    found.unit[inside] = state.unit + radau.values_at(passed / step, changes)
                    found.log[inside] = state.log + np.outer(passed, growth)
                reached = Scaled.of(stages.unit[-1], stages.log[-1])
                found.unit[ticks == later], found.log[ticks == later] = reached
                growth = np.fmax((reached.log - state.log) / step, -np.inf if keep_small else 0)
                time = later
                state = reached
                integral = longer
            wanted = radau.next_step(step, wanted, radau.step_factor(worst))
            bar.update()
    return found, capped(integral)


def capped(integrals: Array) -> Array:
    """These matrices, with inf for each one that may have met the cap on growth."""
    return np.where((size(integrals) < LARGEST_INTEGRAL)[:, None, None], integrals, np.inf)


def _stages(
    closed: Array, start: Array, growth: Array, step: float, units: Array, least_size: Array | float
) -> tuple[Array, Array]:
    """How Φ exp(-σ t) has changed at each stage, and its last coefficients over those allowed.

    `closed` is M at the stages, (stages, k, n, n), and `growth` is σ, (k,). The solves are in these
    `units` of the states, since in unlike ones they would pick poor pivots.
    """
    n = closed.shape[-1]
    rows = units[..., None]
    shifted = step * (closed * (transpose(rows) / rows) - growth[:, None, None] * np.eye(n))
    # Unlike a norm, this measure of the rate ignores the units of the states.
    rate = np.sqrt(abs(closed[-1] * transpose(closed[-1])).sum(axis=(1, 2)))
    round_off = CANCELLED * step * rate
    if n <= MOST_JOINT_STATES:
        changes = rows * _solve_jointly(shifted, start / rows)
    else:
        changes = rows * _solve_by_iteration(shifted, start / rows, round_off)
    allowed = (TRANSITION_TAIL + round_off) * np.maximum(size(start + changes[-1]), least_size)
    return changes, size(radau.unresolved(changes)) / allowed


def _solve_jointly(closed: Array, start: Array) -> Array:
    """The changes over a step of length 1, from one linear system of stages × n unknowns."""
    stages, count, n, _ = closed.shape
    changes = np.tensordot(radau.INTEGRALS, times(closed, start), 1)
    width = max(1, JOINT_ENTRIES // (stages * n) ** 2)
    for first in range(0, count, width):
        batch = slice(first, first + width)
        block_row = closed[:, batch].transpose(1, 2, 0, 3).reshape(-1, 1, n, stages * n)
        left = -np.repeat(radau.INTEGRALS, n, axis=1)[:, None] * block_row
        left = left.reshape(-1, stages * n, stages * n) + np.eye(stages * n)
        right = changes[:, batch].swapaxes(0, 1).reshape(-1, stages * n, n)
        changes[:, batch] = solve(left, right).reshape(-1, stages, n, n).swapaxes(0, 1)
    return changes


def _solve_by_iteration(
    closed: Array, start: Array, round_off: Array, max_iterations: int = 18
) -> Array:
    """The same by iteration, which may stall at the relative `round_off`; NaN where it fails.

    A step within the shortest time constant takes the fixed-point iteration, which needs products
    only. A longer one takes Newton's method, with M near the middle of the step.
    """
    identity = np.eye(closed.shape[-1])
    middle = closed[radau.STAGES // 2]
    solvers = []
    if (largest_norm(middle) > 1).any():
        inverses = (solve(shift * identity - middle, identity[None]) for shift in radau.SHIFTS)
        solvers = [partial(np.matmul, inverse) for inverse in inverses]
    changes = np.zeros(closed.shape)
    earlier = np.full(len(start), np.inf)
    for _ in range(max_iterations):
        slopes = closed @ (start + changes)
        last = changes[-1]
        if solvers:
            changes = changes + radau.newton_correction(solvers, slopes, changes, 1.0)
        else:
            changes = np.tensordot(radau.INTEGRALS, slopes, 1)
        moved = size(changes[-1] - last) / size(start)
        has_stalled = (earlier / 2 < moved) & (moved <= round_off)
        is_done = ~(moved > TRANSITION_TAIL / 100) | has_stalled
        if is_done.all():
            return changes
        earlier = np.minimum(earlier, moved)
    return np.where(is_done[:, None, None], changes, np.nan)


def _integral_after(
    integral: Array, stages: Scaled, weight: Array, step: float, quadratic: bool
) -> tuple[Array, Array]:
    """X after the step, and the integrand's last coefficients over those allowed, (k,)."""
    power = 2 if quadratic else 1
    scale = step * np.exp(np.minimum(power * stages.log, LARGEST_EXPONENT))
    integrand = times(transpose(stages.unit), weight)
    if quadratic:
        integrand = times(integrand, stages.unit)
    mean, tail = radau.mean_over_step(scale[..., None, None] * integrand)
    integral = integral + mean
    round_off = CANCELLED * (scale * size(weight) * size(stages.unit) ** power).max(axis=0)
    excess = size(tail) / (INTEGRAND_TAIL * size(integral) + round_off + TINY)
    has_overflowed = (power * stages.log[0] > LARGEST_EXPONENT) | ~is_finite(integral)
    return integral, np.where(has_overflowed, 0, excess)
