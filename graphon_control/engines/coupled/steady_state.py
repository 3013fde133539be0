"""The cheapest steady state of a coupled problem: choose a path, and judge its result."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import ConvergenceError, InputError
from ...numerics.choice import Path, dense_or_products
from ...numerics.grounding import drift_matrix
from ...numerics.problem import CoupledProblem
from ...numerics.sparse.steady_state.direct import by_factors, factors_fit
from ...numerics.sparse.steady_state.minres import by_minres
from ...numerics.sparse.steady_state.positions import positions, with_free_inputs
from ...numerics.sparse.steady_state.programme import SteadyProblem, SteadySolution
from ...numerics.sparse.weights import check_weights
from ...support.accuracy import judge
from ...support.checks import Array, quiet
from ...support.diagnostics import USELESS, Diagnostics, Result

# Up to this many unknowns even full factors take a fraction of a second.
MOST_DENSE = 900
# Up to this many, sparse factors take a second or so. They miss no slow mode, and so go first.
FEW_UNKNOWNS = 100_000
# Iterations in a round of MINRES while another path is open, and where none is.
PATIENCE = 400
MOST_ITERATIONS = 20_000
# An imbalance this many times the tolerance is no error of the solver's.
IMBALANCE = 1e3

UNBALANCED = (
    "No steady state exists: the load pushes a quantity that does not decay, and that no input "
    "acts on (or too weakly to be resolved). Remove that part of the load, such as its mean "
    "on a consensus network; add inputs; or use a finite horizon."
)


@quiet
def steady_state(
    problem: CoupledProblem,
    reference: Array,
    load: Array,
    integrators: int,
    method: str,
    tol: float,
) -> Result:
    """x, then u, then the rate at which the state moves. Each node has so many `integrators`."""
    check_weights(problem)
    moving = positions(problem, drift_matrix(problem.a, problem.timeline.discrete), integrators)
    best = SteadySolution(reference, Diagnostics("matrix-free", np.inf, 0), 0.0)
    for solve in _paths(with_free_inputs(problem, moving), reference, load, method, tol):
        with suppress(ConvergenceError):
            found = solve()
            if _error(found) <= _error(best):
                best = found
            # Factors find every conserved quantity, and their error is that of the data.
            is_final = solve.func is by_factors and found.diagnostics.error_estimate < USELESS
            if is_final or _error(found) <= tol:
                best = found
                break
    if load.any() and (best.diagnostics.products or best.diagnostics.error_estimate < USELESS):
        require_balance(best.imbalance, tol)
    judge("The steady state", _error(best), tol, problem.words.ill_conditioned_steady_state)
    at_rest, rates = np.split(best.values, [problem.n_states + problem.n_inputs])
    values = np.r_[at_rest, -(moving @ rates)]
    return Result(values, replace(best.diagnostics, error_estimate=_error(best)))


def require_balance(imbalance: float, tol: float) -> None:
    """Refuse a state that is further from steady than the solver's error explains."""
    if not imbalance <= min(IMBALANCE * tol, np.sqrt(tol)):
        raise InputError(UNBALANCED)


def _error(solution: SteadySolution) -> float:
    return max(solution.diagnostics.error_estimate, solution.imbalance)


def _paths(
    problem: CoupledProblem, reference: Array, load: Array, method: str, tol: float
) -> Iterator[partial[SteadySolution]]:
    """Those that are open, in the order that `method` and the size favour."""
    grounded = SteadyProblem.of(problem, reference, load)
    dense = partial(by_factors, grounded, "dense")
    unknowns = 2 * problem.n_states + problem.n_inputs
    # Both are counted in unknowns: up to `MOST_DENSE` of them, nothing is faster than full factors.
    paths = dense_or_products(method, problem.dense_size, unknowns, MOST_DENSE)
    if paths[0] is Path.DENSE:
        yield dense
        return
    # A ground that is held fixed makes a slow mode of the rest, which would slow an iteration.
    iterate = partial(by_minres, SteadyProblem.of(problem, reference, load, leaky_only=True), tol)
    if unknowns > FEW_UNKNOWNS:
        yield partial(iterate, PATIENCE)
    if is_sparse := factors_fit(grounded):
        yield partial(by_factors, grounded, "matrix-free")
    yield partial(iterate, MOST_ITERATIONS)
    if Path.DENSE in paths and not is_sparse:
        yield dense
