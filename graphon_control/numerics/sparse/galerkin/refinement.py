"""Solve the optimality conditions on ever larger bases, until the answer stops changing.

Each level starts from the last one's solution, and shows where the next basis needs more functions.
If it changes the answer by c, it is itself wrong by about c², so it iterates no further than that.
The error estimate is the largest of:

- the changes between levels that are still to come, summed as a geometric series
- the iteration's own error: the change of the answer over the last digit of the residual
- what the basis is seen to miss: the last terms on each panel, and the remainder
- 1, meaning no digit, while the remainder grows, or has a cost that does not halve in a level

On an infinite horizon the remainder is free at first, so that a costless mode on the stability
boundary stays there. But the cheapest trajectory would also let a costless mode grow. If one does,
all starts again with a penalty on the remainder.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....errors import ConvergenceError
from ....support.checks import Array, quiet
from ....support.memory import fits_in_memory, require_memory
from ....support.tolerances import EPS, TINY
from .conditions import Conditions
from .linear_solver import WORKING_VECTORS, LinearSolver, OutOfWork
from .time_basis import Shortfall

# Round-off in a sum of many terms of size 1.
ANSWER_ROUND_OFF = 100 * EPS
# The time matrix is dense, and its Schur form takes seconds at this size.
MOST_FUNCTIONS = 2000
MOST_LEVELS = 24

# A level is solved at least this well, so that its Ritz values and last terms mean something.
ROUGHEST_LEVEL = 1e-3
# Each level shrinks its residual at least by this factor, so that its new functions take effect.
LEAST_REDUCTION = 0.01
# Where a costless remainder dominates the first residual, up to this factor is asked for.
COSTLESS_REDUCTION = 1e-10
# Below this factor, the residual that a Krylov iteration reports is no longer the true one.
GREATEST_REDUCTION = 1e-16

# The change between levels is the error of the coarser one. This allows for slow convergence.
CHANGE_SAFETY = 2.0
# Changes that do not shrink are taken to shrink by this ratio, which makes their sum finite.
SLOWEST_CONVERGENCE = 0.9
# Levels in a row whose changes are only noise, after which more would not help.
MOST_NOISY_LEVELS = 3
# One level may stall or grow for want of functions. A second one points to the plant.
MOST_FAILED_LEVELS = 2
# Each level reaches a hundred times further in time, so after these a mode does not decay.
MOST_STUCK_LEVELS = 5
# A remainder this much larger than its unexplained part is a mode, and not round-off.
DISTINCT_MODE = 100
# A Ritz value that grows this much faster than the plant moves the remainder is spurious.
SPURIOUS_GROWTH = 100


class GoalValue(NamedTuple):
    """One answer, such as the states at some ticks, in a form that is cheap to compare.

    Attributes
    ----------
    coefficients : (rows, batch, functions)
    values : the functions at the ticks asked for, (ticks, functions)
    scale : the size of the terms that make it up. It may cancel to far less, even to zero, and is
        then known only to their round-off.
    """

    coefficients: Array
    values: Array
    scale: float

    @staticmethod
    def at_one_tick(columns: Array, scale: float) -> "GoalValue":
        """An answer (rows, batch) that does not vary in time."""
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
    """What the caller wants of a trajectory. Only the error of these answers is controlled.

    `answers` reads them from a vector of the conditions. `order` is 2 if their error is the square
    of the trajectory's, as for a cost or the first costate, and else 1.
    """

    answers: Callable[[Conditions, Array], Sequence[GoalValue]]
    order: int


def relative_change(before: Sequence[GoalValue], after: Sequence[GoalValue], tol: float) -> float:
    """The largest relative change in any answer, for any state of the batch."""
    changes = [0.0]
    for old, new in zip(before, after):
        sizes = np.maximum(
            new.largest_norms(new.coefficients), ANSWER_ROUND_OFF * new.scale / tol + TINY
        )
        changes.append((new.largest_norms(new.coefficients - old.coefficients) / sizes).max())
    return float(np.max(changes))


def states_and_inputs(ticks: Array, conditions: Conditions, vector: Array) -> list[GoalValue]:
    """The answers of a simulation at these ticks."""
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
    shortfall: Shortfall
    error: float


class _Level(NamedTuple):
    """A solution whose `error` is that of the iteration alone.

    `change` is that of its answers from the coarser level, and `residual` the last residual's norm.
    """

    solution: GalerkinSolution
    change: float
    stalled: bool
    residual: float


@quiet
def solve(conditions: Conditions, goal: Goal, tol: float, solver: LinearSolver) -> GalerkinSolution:
    """The best solution found, from the basis of `conditions` on."""
    floats = WORKING_VECTORS * conditions.size
    require_memory(floats, "The optimal trajectory", "Use a smaller network, or a shorter time.")
    try:
        best = _refine(conditions, goal, tol, solver)
    except _CostlessGrowth:
        penalised = replace(conditions, penalty=conditions.hamiltonian.steering_cost)
        best = _refine(penalised, goal, tol, solver)
    if best is None:
        raise ConvergenceError(
            f"No optimal trajectory was found in {solver.products:,} products. Check that the "
            'inputs can stabilise the plant, or use method="dense".'
        )
    return best


class _CostlessGrowth(Exception):
    """A mode may be growing at no cost."""


def _refine(
    conditions: Conditions, goal: Goal, tol: float, solver: LinearSolver
) -> GalerkinSolution | None:
    """The best solution of all levels; None if not even the first could be solved."""
    remainder_is_free = bool(conditions.basis.tail) and not conditions.penalty
    if remainder_is_free and conditions.hamiltonian.has_costless_growth:
        raise _CostlessGrowth
    vector = np.zeros(conditions.size)
    last_size = conditions.basis.size
    history = _History(tol, goal.order)
    best: GalerkinSolution | None = None
    level: _Level | None = None
    for _ in range(MOST_LEVELS):
        try:
            level = _solve_level(conditions, vector, goal, tol, solver, level)
        except (OutOfWork, np.linalg.LinAlgError):
            break
        growing = _is_growing(level.solution, remainder_is_free)
        if remainder_is_free and (level.stalled or growing):
            raise _CostlessGrowth
        error = history.add(level, growing)
        # A change beyond the best one's error shows that its estimate was wrong.
        if best is None or error <= best.error or level.change > best.error:
            best = level.solution._replace(error=error)
        if error <= tol or history.is_hopeless:
            break
        basis = conditions.basis
        # The error of this level, if its digits have grown in proportion to its functions.
        expected = min(level.change, 1) ** (basis.size / last_size)
        last_size = basis.size
        refined = basis.refined(level.solution.shortfall, tol, goal.order, expected)
        finer = replace(conditions, basis=refined)
        if refined.size > MOST_FUNCTIONS or not fits_in_memory(WORKING_VECTORS * finer.size):
            break
        vector = finer.carried(vector, conditions)
        conditions = finer
    return best


def _is_growing(solution: GalerkinSolution, remainder_is_free: bool) -> bool:
    """Whether the remainder holds a growing mode. Under a penalty only its size can show one."""
    conditions = solution.conditions
    grows = partial(conditions.basis.grows, solution.shortfall, solution.error)
    if not grows():
        return False
    rate = conditions.remainder_rate(solution.vector) if remainder_is_free else 0.0
    return grows(fastest=SPURIOUS_GROWTH * rate)


class _History:
    """What the levels so far say of the error, and of the hope that more would lower it."""

    def __init__(self, tol: float, order: int) -> None:
        self._tol = tol
        self._order = order
        self._changes: list[float] = []
        # The least cost of a remainder, over the latest levels in which it exceeded `tol`.
        self._least_cost = np.inf
        self._stuck = 0
        self._noisy = 0
        self._failed = 0

    @property
    def is_hopeless(self) -> bool:
        return (
            self._stuck == MOST_STUCK_LEVELS
            or self._noisy == MOST_NOISY_LEVELS
            or self._failed == MOST_FAILED_LEVELS
        )

    def add(self, level: _Level, growing: bool) -> float:
        """Record the next level, and return the estimate of its error."""
        conditions, vector, _, shortfall, iteration_error = level.solution
        self._changes.append(level.change)
        self._failed += level.stalled or growing

        # A remainder that has a cost and does not shrink may add any amount: an error of 1.
        cost = conditions.remainder_cost(vector)
        is_stuck = cost > max(self._tol, self._least_cost / 2)
        self._stuck = self._stuck + 1 if is_stuck else 0
        self._least_cost = min(self._least_cost, cost) if cost > self._tol else np.inf
        missed = max(shortfall.error(self._order), cost, 1.0 if is_stuck else 0.0)

        # A mode that outlasts the penalty may lie on the boundary, where it should be left alone.
        # Then the costate ν that the penalty puts on it is all error.
        fit = shortfall.fit
        multiplier = conditions.penalty * fit.remainder if fit else 0.0
        if fit and fit.remainder > DISTINCT_MODE * fit.unexplained:
            missed = max(missed, multiplier)

        # Changes are noise if the basis misses far less, and yet they are as large as before.
        at_most_missed = max(shortfall.error_if_costly(self._order), multiplier)
        is_resolved = at_most_missed < ROUGHEST_LEVEL * min(level.change, 1)
        is_steady = 2 * level.change > min(self._changes[-3:-1], default=np.inf)
        self._noisy = self._noisy + 1 if is_resolved and is_steady else 0
        return float(max(self._changes_to_come(), iteration_error, missed, 1.0 if growing else 0.0))

    def _changes_to_come(self) -> float:
        """Their sum, if they shrink as the last one did."""
        changes = self._changes
        if len(changes) == 1:
            return max(changes[0], 1.0)
        ratio = min(changes[-1] / (changes[-2] or np.inf), SLOWEST_CONVERGENCE)
        return CHANGE_SAFETY * changes[-1] * max(1, ratio / (1 - ratio))


def _solve_level(
    conditions: Conditions,
    vector: Array,
    goal: Goal,
    tol: float,
    solver: LinearSolver,
    coarser: _Level | None,
) -> _Level:
    """Iterate until the answers change by less than `tol`, or than this basis can be trusted."""
    start = answers = goal.answers(conditions, vector)
    # Near the end, the next change between levels must not be the iteration's own error.
    enough = tol / 10 if coarser and coarser.change <= 100 * tol else tol
    error = 0.0
    own_error = 0.0
    last_reduction = 1.0
    residual = 0.0
    stalled = False
    # A costless remainder makes most of the first residual, and a step or two remove that part.
    # This says nothing of the other part, so the residual must reach that of the coarser level.
    fit = coarser and coarser.solution.shortfall.fit
    needed_residual = coarser.residual if coarser and fit and fit.costless.any() else np.inf
    for reduction, residual in solver.improve(conditions, vector):
        if goal.order == 1:
            solver.update_states(vector)
        before = answers
        answers = goal.answers(conditions, vector)
        # The answers may stand still by chance, so the error shrinks no faster than the residual.
        carried = own_error * min(reduction / last_reduction, 1)
        last_reduction = reduction
        error = own_error = (
            max(relative_change(before, answers, tol), carried) if reduction else 0.0
        )
        # The coarser level showed what error goes with a residual: assume at least that ratio.
        if coarser and coarser.residual and not coarser.stalled:
            error = max(error, coarser.solution.error * min(residual / coarser.residual, 1))
        if reduction <= GREATEST_REDUCTION:
            stalled = error > max(ROUGHEST_LEVEL, tol)  # the system is singular
            break
        # A level has at most about twice the digits of the one before.
        attainable = min(relative_change(start, answers, tol) ** 2 / 10, ROUGHEST_LEVEL)
        required = LEAST_REDUCTION if residual <= needed_residual else COSTLESS_REDUCTION
        if reduction <= required and error <= max(enough, attainable):
            break
    else:  # every method has stalled
        error = 1.0
        stalled = True
    solver.update_states(vector)
    if stalled:
        answers = goal.answers(conditions, vector)
    change = relative_change(start, answers, tol)
    if not np.isfinite(change):
        raise np.linalg.LinAlgError("The iteration overflowed.")
    shortfall = conditions.basis.shortfall(*conditions.parts(vector)[:2], conditions.data.x0)
    solution = GalerkinSolution(conditions, vector, answers, shortfall, error)
    return _Level(solution, change, stalled, residual)
