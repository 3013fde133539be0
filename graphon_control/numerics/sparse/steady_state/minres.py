"""The cheapest steady state by products alone. With w = wanted + d, its conditions are

    [H  Cᵀ] [d]   [0                 ]
    [C  0 ] [y] = [-C wanted - load].

They may be singular, and MINRES (Paige and Saunders, SIAM J. Numer. Anal. 12, 1975) tends to the
solution with the smallest d. It is asked for ever smaller residuals, until that changes nothing.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import minres

from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.matrices import in_blocks, is_dominant
from ....support.products import ProductOperator
from ....support.progress import progress_bar
from ...problem import Matrix
from .programme import SteadyProblem, SteadySolution

# The backward error that each round asks for. The change in a round shows the error before it.
ROUNDS = (1e-9, 1e-12, 1e-14, 1e-16)
# A slow mode may hide below the first two, so they alone prove nothing.
LEAST_ROUNDS = 3
# Random products that estimate the size of each row.
ROW_PROBES = 8


def by_minres(problem: SteadyProblem, tol: float, most_iterations: int) -> SteadySolution:
    """The solution after at most so many iterations in each round. Only leaks are grounded."""
    system = _ScaledConditions(problem)
    size = len(problem.wanted)
    states, inputs = np.split(problem.wanted, [len(problem.load)])
    right = -system.units * np.r_[np.zeros(size), problem.drift @ states + problem.load]
    scale = np.linalg.norm(right) or 1  # SciPy's stopping rule depends on it
    values = problem.wanted
    error = np.inf
    for count, (solution, cut_short) in enumerate(system.rounds(right / scale, most_iterations), 1):
        better = problem.wanted + scale * (system.units * solution)[:size]
        change = problem.relative(better - values, better, system.units[:size])
        values = better
        # A round that was cut short may have stalled, and so proves no progress.
        error = max(error, change) if cut_short else change
        if error <= tol and count >= LEAST_ROUNDS:
            break
    states, inputs = np.split(values, [len(problem.load)])
    reference = problem.wanted[: len(states)]
    share = imbalance(problem.drift, problem.b, states, inputs, problem.load, reference)
    if cut_short:  # the imbalance may then be the solver's fault, and not the load's
        error = max(error, share)
        share = 0.0
    diagnostics = Diagnostics("matrix-free", error, system.products)
    return SteadySolution(problem.ungrounded(values), diagnostics, share)


def imbalance(drift: Matrix, b: Matrix, x: Array, u: Array, load: Array, reference: Array) -> float:
    """How far x is from steady under this input and load, beside the terms of that balance."""
    state = max(np.linalg.norm(x), np.linalg.norm(reference))
    terms = _row_sizes(drift).max() * state + _row_sizes(b).max() * np.linalg.norm(u)
    return float(np.linalg.norm(drift @ x + b @ u + load) / (terms + np.linalg.norm(load) or 1))


def _row_sizes(matrix: Matrix, units: Array | float = 1.0) -> Array:
    """About the norm of each row, once the columns are multiplied by `units`."""
    rng = np.random.default_rng(0)
    squares = np.zeros(matrix.shape[0])
    for _ in range(ROW_PROBES):
        squares += (matrix @ (units * rng.standard_normal(matrix.shape[1]))) ** 2
    return np.sqrt(squares / ROW_PROBES)


def _inverse(sizes: Array) -> Array:
    return 1 / np.where(sizes > 0, sizes, 1)


class _ScaledConditions:
    """The conditions above, scaled by `units` to rows of size 1."""

    def __init__(self, problem: SteadyProblem) -> None:
        q, cross, r, drift, b = problem[:5]
        self._matrix = in_blocks([[q, cross, drift.T], [cross.T, r, b.T], [drift, b, None]])
        self.products = 0
        inputs = np.sqrt(_inverse(_row_sizes(r)))
        weights = _row_sizes(q)
        reach = _row_sizes(b, inputs)
        # Where q may be singular all states share one unit, or the smallest d would depend on them.
        if not is_dominant(q):
            balanced = (_row_sizes(drift).mean() / (reach.mean() or 1)) ** 2
            weights = np.full(len(weights), weights.mean() or balanced)
        states = np.sqrt(_inverse(weights))
        rows = _inverse(np.hypot(_row_sizes(drift, states), reach))
        # A ground has no weight, and only a leak moves it. So its column sets its unit.
        if (grounds := problem.grounding.grounds).size:
            states[grounds] = _inverse(_row_sizes(drift.T, rows))[grounds]
        self.units = np.r_[states, inputs, rows]

    def _times(self, columns: Array) -> Array:
        self.products += 2
        units = self.units[:, None]
        return units * (self._matrix @ (units * columns))

    def rounds(self, right: Array, most_iterations: int) -> Iterator[tuple[Array, bool]]:
        """Ever better solutions, and whether each was cut short. Such a one is the last."""
        operator = ProductOperator((len(right),) * 2, self._times, self._times)
        solution = np.zeros(len(right))
        with progress_bar("Finding the steady state") as bar:
            options = {"maxiter": most_iterations, "callback": lambda _: bar.update()}
            for rtol in ROUNDS:
                solution, cut_short = minres(operator, right, solution, rtol=rtol, **options)
                yield solution, bool(cut_short)
                if cut_short:
                    return
