"""The cheapest steady state by a sparse LU factorisation of its optimality conditions,

    [H  Cᵀ] [w]   [H wanted]
    [C  0 ] [y] = [-load   ].

They square the plant's conditioning, so a slow mode would pass for a costless one there. Those are
found first, in matrices that square nothing: the costless steady states are the null space of C
stacked on H, and the conserved quantities that of Cᵀ. One unknown for each is held fixed. The rest
is refined with residuals in twice the precision, and the last step is its error.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....errors import AccuracyWarning, ConvergenceError, warn
from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.matrices import is_dominant, led_to
from ....support.tolerances import EPS, MODE_NOISE, USELESS
from ...dense.compensated import accurate_product
from ...rounding import SAMPLES, SAMPLING_MARGIN, rounding_bounds, rounding_errors
from ..factorisation import Solver, factorisation_fits, pivoting_solver
from ..null_space import NULL, NullSpace, equilibration, null_space
from .programme import SteadyProblem, SteadySolution

# H is tried at these sizes beside C. A small one makes the pivots come from C, which resolves a
# mode that the inputs barely reach (Björck, Numerical Methods for Least Squares Problems, 1996).
COST_SCALES = (1.0, 2.0**-20, 2.0**-40)
# Refinement goes on while each step is at most this share of the last, down to round-off.
LEAST_CONTRACTION = 0.5
MOST_REFINEMENTS = 60
FULLY_REFINED = 4 * EPS
# So many inputs fill in no more than their own rows and columns.
FEW_INPUTS = 50

FAINTLY_REACHED = (
    "The inputs reach a quantity that does not decay, but too faintly for double precision. The "
    "steady state takes it to be out of their reach, and may have no correct digit if it is not. "
    "Put an input nearer to where that quantity lives, or add damping to A."
)


def factors_fit(problem: SteadyProblem) -> bool:
    """Whether this method is affordable."""
    if not problem.has_entries:
        return False
    # A few inputs that each push many states make the conditions only seem to fill in.
    is_mesh = problem.b.shape[1] <= FEW_INPUTS and factorisation_fits(
        abs(problem.drift) + abs(problem.q)
    )
    return is_mesh or factorisation_fits(_conditions(*_matrices(problem)))


def by_factors(problem: SteadyProblem, method: str) -> SteadySolution:
    """The solution, with this name for its path."""
    system = _Conditions(problem.with_entries())
    attempts = []
    for scale in COST_SCALES:
        with suppress(RuntimeError):  # SuperLU met a zero pivot
            attempts.append(system.solve(scale))
            if attempts[-1].error <= FULLY_REFINED:
                break
    if not attempts:
        raise ConvergenceError("The conditions of the steady state are singular to round-off.")
    solution, error, solver = min(attempts, key=lambda attempt: attempt.error)
    values = solution[: len(problem.wanted)]
    costless = system.costless
    nearest = problem.nearest(values, costless.empty, costless.columns)
    error += costless.error * system.relative(nearest - values, nearest)
    error += system.sensitivity(solution, solver)
    if system.reach_fades():
        warn(FAINTLY_REACHED, AccuracyWarning)
    diagnostics = Diagnostics(method, error, 0)
    # Factors find every conserved quantity, and their error is that of the data.
    is_final = error < USELESS
    imbalance = system.imbalance(values)
    return SteadySolution(problem.ungrounded(nearest), diagnostics, imbalance, is_final)


def _matrices(problem: SteadyProblem) -> tuple[sparse.csr_array, sparse.csr_array]:
    """H and C."""
    weight = sparse.bmat([[problem.q, problem.n], [problem.n.T, problem.r]])
    return sparse.csr_array(weight), sparse.csr_array(sparse.hstack([problem.drift, problem.b]))


def _conditions(weight: sparse.csr_array, balance: sparse.csr_array) -> sparse.csr_array:
    """The matrix above, from H and C."""
    return sparse.csr_array(sparse.bmat([[weight, balance.T], [balance, None]]))


class _Attempt(NamedTuple):
    """A solution, its error, and the factors that it took."""

    solution: Array
    error: float
    solver: Solver


class _Conditions:
    """The conditions above. A solution is w stacked on y."""

    def __init__(self, problem: SteadyProblem) -> None:
        self._problem = problem
        weight, balance = _matrices(problem)
        self._weight = weight
        self._balance = balance
        size = weight.shape[0]
        none = np.zeros(0, dtype=int)
        # In discrete time a small drift carries the round-off of the 1 that it was added to.
        own_terms = abs(problem.a) @ problem.grounding.differences
        terms = abs(balance).maximum(sparse.hstack([own_terms, abs(problem.b)]))
        self.costless = NullSpace(none, np.zeros((size, 0)), none, 0.0)
        if not is_dominant(weight):
            stacks = sparse.vstack([weight, balance]), sparse.vstack([abs(weight), terms])
            self.costless = null_space(*map(sparse.csr_array, stacks))
        self._conserved = null_space(sparse.csr_array(balance.T), sparse.csr_array(terms.T))
        self._terms = terms
        self._matrix = _conditions(weight, balance)
        fixed = np.r_[self.costless.pivots, size + self._conserved.pivots]
        self._free = np.setdiff1d(np.arange(self._matrix.shape[0]), fixed)
        self._scaling = equilibration(self._matrix)[0]
        self._units = self._scaling[:size]

    def relative(self, change: Array, solution: Array) -> float:
        """The size of a change to w, relative to w."""
        size = len(self._units)
        return self._problem.relative(change[:size], solution[:size], self._units)

    def solve(self, scale: float) -> _Attempt:
        """Iterative refinement, with factors in which H has this size beside C."""
        problem = self._problem
        solver = self._solver(scale)
        size = len(problem.wanted)
        count = len(problem.load)
        # The reference and the load join the product, so that nothing is rounded before it cancels.
        known = sparse.block_diag([-self._weight, sparse.eye_array(count)])
        whole = sparse.csr_array(sparse.hstack([self._matrix, known]))
        solution = np.zeros(size + count)
        error = np.inf
        solution[:size] = problem.wanted
        for number in range(MOST_REFINEMENTS):
            step = solver(-accurate_product(whole, np.r_[solution, problem.wanted, problem.load]))
            solution = solution + step
            previous = error
            error = self.relative(step, solution)
            if error <= FULLY_REFINED:
                break
            if number > 1 and not error < LEAST_CONTRACTION * previous:
                # Steps that shrink this slowly may have any sum, unless they are only round-off.
                error = max(error, previous) if error < np.sqrt(EPS) else np.inf
                break
        return _Attempt(solution, error, solver)

    def _solver(self, scale: float) -> Solver:
        """Solves the conditions with the fixed unknowns at 0."""
        free = self._free
        size = len(self._units)
        scaling = self._scaling[free] * np.where(free < size, scale**0.5, scale**-0.5)
        diagonal = sparse.diags_array(scaling)
        scaled = pivoting_solver(
            sparse.csr_array(diagonal @ self._matrix[free][:, free] @ diagonal)
        )

        def solve(right: Array) -> Array:
            solution = np.zeros(len(right))
            solution[free] = scaling * scaled(scaling * right[free])
            return solution

        return solve

    def sensitivity(self, solution: Array, solver: Solver) -> float:
        """How far random errors, as large as those of rounding the data, move the solution."""
        problem = self._problem
        rng = np.random.default_rng(0)
        worst = 0.0
        values, multipliers = np.split(solution, [len(self._units)])
        grounding = problem.grounding
        # A leak is rounded alike at every node, so its errors add up. One that cancelled to zero
        # is taken to be exactly that.
        leaks = rounding_bounds(problem.a) @ (
            grounding.expand - grounding.expand @ grounding.differences
        )
        leaks = leaks.multiply(problem.drift != 0) / SAMPLING_MARGIN
        for _ in range(SAMPLES):
            drift = rounding_errors(problem.a, rng) @ grounding.differences + leaks
            balance = sparse.hstack([drift, rounding_errors(problem.b, rng)])
            pull = rounding_errors(self._weight, rng) @ (values - problem.wanted)
            push = rounding_errors(sparse.csr_array(problem.load[None]), rng).toarray()[0]
            change = solver(np.r_[pull + balance.T @ multipliers, balance @ values + push])
            worst = max(worst, self.relative(change, solution))
        return SAMPLING_MARGIN * worst

    def reach_fades(self) -> bool:
        """Whether a quantity seems conserved only because it fades along the paths from the inputs.

        One that is really conserved has terms that cancel, or lives where no path leads.
        """
        problem = self._problem
        columns = self._conserved.columns
        if not columns.size:
            return False
        pushes = abs(problem.b).sum(axis=1)
        columns = columns * led_to(problem.a, pushes > 0)[:, None] / abs(columns).max(axis=0)
        has_one_sign = (columns.max(axis=0) > 0.1) != (columns.min(axis=0) < -0.1)
        return bool((has_one_sign & (pushes @ abs(columns) < MODE_NOISE * pushes.max())).any())

    def imbalance(self, values: Array) -> float:
        """The share of the load on a conserved quantity that is left over, beyond round-off."""
        problem = self._problem
        conserved = self._conserved
        whole = sparse.csr_array(
            sparse.hstack([self._balance, sparse.eye_array(len(problem.load))])
        )
        residual = accurate_product(whole, np.r_[values, problem.load])
        if problem.load[conserved.empty].any():
            return 1.0
        terms = self._terms @ (abs(values) + abs(problem.wanted)) + abs(problem.load)
        excess = abs(conserved.columns.T @ residual) - NULL * (abs(conserved.columns.T) @ terms)
        loads = abs(conserved.columns.T) @ abs(problem.load)
        return float(np.max(excess / np.where(loads > 0, loads, np.inf), initial=0))
