"""Solve the optimality conditions on ever larger bases, until the answer stops changing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....errors import ConvergenceError
from ....support.checks import EPS, TINY, Array, fits_in_memory, quiet, require_memory
from .conditions import Conditions
from .linear_solver import WORKING_VECTORS, LinearSolver, OutOfWork
from .time_basis import Truncation

# Round-off in a sum of many terms of size 1.
NOISE = 100 * EPS
# The time matrix is dense, and its Schur form takes seconds at this size.
MOST_FUNCTIONS = 2000
MOST_LEVELS = 24
# A level is solved at least this well, so that its Ritz values and last terms mean something.
ROUGHEST = 1e-3
# The residual falls at least this far on each level, so that its new functions take effect.
LEAST_FALL = 0.01
# Beside a costless remainder it may have to fall this far.
COSTLESS_FALL = 1e-10
# Below this the residual of a Krylov iteration is no longer the true one.
GREATEST_FALL = 1e-16
# The change between levels is the error of the coarser one. This allows for slow convergence.
SAFETY = 2.0
# Changes that do not fall are taken to fall by this ratio, which makes their sum finite.
SLOWEST_RATIO = 0.9
# Levels in a row without progress, after which more would not help.
MOST_IDLE_LEVELS = 3
# One level may stall or grow for want of functions. A second one points to the plant.
MOST_FAILURES = 2
# Each level reaches a hundred times further in time, so after these a mode does not decay.
MOST_STUCK_LEVELS = 5
# A remainder this much larger than its unexplained part is a mode, and not round-off.
DISTINCT = 100
# No mode that matters grows this much faster than the remainder moves.
PLAUSIBLE = 100


class GoalValue(NamedTuple):
    """`coefficients` (rows, batch, functions) with the functions' `values` at the ticks asked for.

    `scale` is the size of the terms that make it up. It may cancel to far less, even to zero, and
    is then known only to their round-off.
    """

    coefficients: Array
    values: Array
    scale: float

    @staticmethod
    def at_one_tick(columns: Array, scale: float) -> "GoalValue":
        return GoalValue(columns[..., None], np.ones((1, 1)), scale)

    def largest_norms(self, coefficients: Array) -> Array:
        """For each column of the batch, the largest norm over the ticks."""
        if coefficients.shape[-1] == 1:
            return np.sqrt(np.einsum("ijk,ijk->j", coefficients, coefficients))
        by_column = coefficients.transpose(1, 0, 2)
        if len(coefficients) > coefficients.shape[-1]:
            by_column = np.asarray(np.linalg.qr(by_column, mode="r"))
        return np.linalg.norm(by_column @ self.values.T, axis=1).max(axis=1)


class Goal(NamedTuple):
    """`order` is 2 if the errors of the answers are the square of the trajectory's, else 1."""

    answers: Callable[[Conditions, Array], Sequence[GoalValue]]
    order: int


def relative_change(before: Sequence[GoalValue], after: Sequence[GoalValue], tol: float) -> float:
    """The largest relative change in any quantity, for any state of the batch."""
    changes = [0.0]
    for old, new in zip(before, after):
        sizes = np.maximum(new.largest_norms(new.coefficients), NOISE * new.scale / tol + TINY)
        changes.append((new.largest_norms(new.coefficients - old.coefficients) / sizes).max())
    return float(np.max(changes))


def states_and_inputs(ticks: Array, conditions: Conditions, vector: Array) -> list[GoalValue]:
    basis = conditions.basis
    scale = conditions.hamiltonian.input_scale
    values = basis.values(ticks)
    inputs = conditions.input_coefficients(vector)
    return [
        GoalValue(conditions.parts(vector)[0].copy(), values, 0.0),
        GoalValue(inputs, values, scale),
    ]


class GalerkinSolution(NamedTuple):
    """The vector that solves these conditions, with the estimated error of the answers."""

    conditions: Conditions
    vector: Array
    answers: Sequence[GoalValue]
    truncation: Truncation
    error: float


class _Level(NamedTuple):
    """A solution whose `error` is that of the iteration alone, and its change from the start."""

    solution: GalerkinSolution
    change: float
    stalled: bool
    residual: float


@quiet
def solve(
    conditions: Conditions, goal: Goal, tol: float, iteration: LinearSolver
) -> GalerkinSolution:
    """The best solution found, from the basis of `conditions` on."""
    floats = WORKING_VECTORS * conditions.size
    require_memory(floats, "The optimal trajectory", "Use a smaller network, or a shorter time.")
    try:
        best = _refine(conditions, goal, tol, iteration)
    except _CostlessGrowth:
        # The cheapest trajectory lets such a mode grow. A weight on the remainder stabilises it.
        weighted = replace(conditions, penalty=conditions.hamiltonian.steering_cost)
        best = _refine(weighted, goal, tol, iteration)
    if best is None:
        raise ConvergenceError(
            f"No optimal trajectory was found in {iteration.products:,} products. Check that the "
            'inputs can stabilise the plant, or use method="dense".'
        )
    return best


class _CostlessGrowth(Exception):
    """A mode may be growing at no cost."""


def _refine(
    conditions: Conditions, goal: Goal, tol: float, iteration: LinearSolver
) -> GalerkinSolution | None:
    may_grow = conditions.basis.tail and not conditions.penalty
    if may_grow and conditions.hamiltonian.has_costless_growth:
        raise _CostlessGrowth
    vector = np.zeros(conditions.size)
    last_size = conditions.basis.size
    best: GalerkinSolution | None = None
    changes: list[float] = []
    level: _Level | None = None
    idle = failures = stuck = 0
    least_cost = np.inf
    for _ in range(MOST_LEVELS):
        try:
            level = _solve_level(conditions, vector, goal, tol, iteration, level)
        except (OutOfWork, np.linalg.LinAlgError):
            break
        solution, change, stalled, _ = level
        basis = conditions.basis
        truncation = solution.truncation
        growing = basis.grows(truncation, solution.error)
        if growing:  # unless round-off made those Ritz values
            fastest = PLAUSIBLE * conditions.remainder_rate(vector) if may_grow else 0.0
            growing = basis.grows(truncation, solution.error, fastest)
        if may_grow and (stalled or growing):
            raise _CostlessGrowth
        changes.append(change)
        cost = conditions.remainder_cost(vector)
        # A remainder that has a cost and does not shrink may add any amount.
        stuck = stuck + 1 if cost > max(tol, least_cost / 2) else 0
        least_cost = min(least_cost, cost) if cost > tol else np.inf
        unresolved = max(truncation.error(goal.order), cost, stuck > 0)
        pull = conditions.penalty * fit.remainder if (fit := truncation.fit) else 0.0
        if fit and fit.remainder > DISTINCT * fit.unexplained:
            # If this mode lies on the boundary it should stay, and a weight on it is all error.
            unresolved = max(unresolved, pull)
        error = float(max(_from_changes(changes), solution.error, unresolved, growing))
        if best is None or error <= best.error or change > best.error:
            best = solution._replace(error=error)
        # The basis holds the trajectory, and yet the answers change as much as before.
        noisy = max(truncation.expected(goal.order), pull) < ROUGHEST * min(change, 1)
        noisy = noisy and 2 * change > min(changes[-3:-1], default=np.inf)
        idle = idle + 1 if noisy else 0
        failures = failures + (stalled or growing)
        if error <= tol or idle == MOST_IDLE_LEVELS or failures == MOST_FAILURES:
            break
        if stuck == MOST_STUCK_LEVELS:
            break
        expected = min(change, 1) ** (basis.size / last_size)
        last_size = basis.size
        finer = replace(conditions, basis=basis.refined(truncation, tol, goal.order, expected))
        if finer.basis.size > MOST_FUNCTIONS or not fits_in_memory(WORKING_VECTORS * finer.size):
            break
        conditions, vector = finer, finer.carried(vector, conditions)
    return best


def _solve_level(
    conditions: Conditions,
    vector: Array,
    goal: Goal,
    tol: float,
    iteration: LinearSolver,
    coarser: _Level | None,
) -> _Level:
    """Iterate until the answers change by less than `tol`, or than this basis can be trusted."""
    start = answers = goal.answers(conditions, vector)
    # After a change that was nearly small enough, the iteration's own error may be all there is.
    enough = tol / 10 if coarser and coarser.change <= 100 * tol else tol
    error = 0.0
    own_error = 0.0
    last_fall = 1.0
    residual = 0.0
    stalled = False
    # A costless remainder makes most of the first residual, and is carried on in a step or two.
    # That fall says nothing of the rest, which must be solved as well as on the coarser level.
    fit = coarser and coarser.solution.truncation.fit
    needed = coarser.residual if coarser and fit and fit.costless.any() else np.inf
    for fall, residual in iteration.improve(conditions, vector):
        if goal.order == 1:
            iteration.update_states(vector)
        before = answers
        answers = goal.answers(conditions, vector)
        # The answers may stand still by chance, so the error falls no faster than the residual.
        carried = own_error * min(fall / last_fall, 1)
        last_fall = fall
        error = own_error = max(relative_change(before, answers, tol), carried) if fall else 0.0
        if coarser and coarser.residual and not coarser.stalled:
            error = max(error, coarser.solution.error * min(residual / coarser.residual, 1))
        if fall <= GREATEST_FALL:
            stalled = error > max(ROUGHEST, tol)  # the system is singular
            break
        # A level has at most about twice the digits of the one before.
        attainable = min(relative_change(start, answers, tol) ** 2 / 10, ROUGHEST)
        least_fall = LEAST_FALL if residual <= needed else COSTLESS_FALL
        if fall <= least_fall and error <= max(enough, attainable):
            break
    else:
        error = 1.0
        stalled = True
    iteration.update_states(vector)
    if stalled:
        answers = goal.answers(conditions, vector)
    change = relative_change(start, answers, tol)
    if not np.isfinite(change):
        raise np.linalg.LinAlgError("The iteration overflowed.")
    truncation = conditions.basis.truncation(*conditions.parts(vector)[:2], conditions.data.x0)
    solution = GalerkinSolution(conditions, vector, answers, truncation, error)
    return _Level(solution, change, stalled, residual)


def _from_changes(changes: list[float]) -> float:
    """The error left after these changes, if those to come fall as the last one did."""
    if len(changes) == 1:
        return max(changes[0], 1.0)
    ratio = min(changes[-1] / (changes[-2] or np.inf), SLOWEST_RATIO)
    return SAFETY * changes[-1] * max(1, ratio / (1 - ratio))
