"""The cheapest steady state of a coupled problem: choose a path, and judge its result.

The equations and their solvers are in `numerics.sparse.steady_state`.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import ConvergenceError, InputError
from ...numerics import costs
from ...numerics.choice import Path, dense_or_products, first_within, ranked
from ...numerics.grounding import drift_matrix
from ...numerics.problem import CoupledProblem
from ...numerics.sparse.steady_state.direct import by_factors, factors_fit
from ...numerics.sparse.steady_state.minres import by_minres
from ...numerics.sparse.steady_state.positions import positions, with_free_inputs
from ...numerics.sparse.steady_state.programme import SteadyProblem, SteadySolution
from ...support.checks import Array, quiet
from ...support.diagnostics import Diagnostics, Result, judge
from ...support.matrices import NetworkMatrix, product
from ...support.tolerances import USELESS

# Iterations in a round of MINRES while factors are still to be tried, and after that.
TRIAL_MINRES_STEPS = 400
MOST_MINRES_STEPS = 20_000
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
    own: Array,
    mass: NetworkMatrix | None,
    method: str,
    tol: float,
) -> Result:
    """x, then u, then the rate at which the state moves. `own` masks the integrators out.

    The weights are checked already. With a `mass`, a and b are those of mass dx/dt = a x + b u.
    """
    drift = drift_matrix(problem.a, problem.timeline.discrete)
    algebraic = np.zeros_like(own)
    if mass is not None:
        algebraic = own & (mass @ np.random.default_rng(0).uniform(1, 2, len(own)) == 0)
    moving = positions(problem, drift, own, algebraic)
    pushed = moving if mass is None else product(mass, moving)
    solvers = _solvers(with_free_inputs(problem, pushed), reference, load, method, tol)
    best = first_within(
        tol, _solutions(solvers), lambda found: 0 if found.is_final else found.error
    )
    best = best or SteadySolution(reference, Diagnostics("matrix-free", np.inf, 0), 0.0)
    # An imbalance is evidence against the load, unless it comes from factors that failed.
    if load.any() and (best.diagnostics.products or best.diagnostics.error_estimate < USELESS):
        require_balance(best.imbalance, tol)
    judge("The steady state", best.error, tol, problem.words.ill_conditioned_steady_state)
    at_rest, rates = np.split(best.values, [problem.n_states + problem.n_inputs])
    values = np.r_[at_rest, -(moving @ rates)]
    return Result(values, replace(best.diagnostics, error_estimate=best.error))


def require_balance(imbalance: float, tol: float) -> None:
    """Refuse a state that is further from steady than the solver's error explains."""
    if not imbalance <= min(IMBALANCE * tol, np.sqrt(tol)):
        raise InputError(UNBALANCED)


def _solutions(solvers: Iterable[Callable[[], SteadySolution]]) -> Iterator[SteadySolution]:
    """The result of each solver that finds one, computed when it is asked for."""
    for solve in solvers:
        with suppress(ConvergenceError):
            yield solve()


def _solvers(
    problem: CoupledProblem, reference: Array, load: Array, method: str, tol: float
) -> Iterator[Callable[[], SteadySolution]]:
    """Those that are open, in the order that `method` and their prices favour."""
    grounded = SteadyProblem.of(problem, reference, load)
    dense = partial(by_factors, grounded, "dense")
    by_products = costs.STEADY_MINRES_SECONDS
    by_dense = costs.steady_factors(problem, dense=True)
    paths = dense_or_products(method, problem.dense_size, by_dense, by_products)
    if paths[0] is Path.DENSE:
        yield dense
        return
    # Grounding a group at rest would leave a slow mode among its other nodes, and slow MINRES down.
    iterate = partial(by_minres, SteadyProblem.of(problem, reference, load, leaky_only=True), tol)
    seconds = {Path.FACTORS: costs.steady_factors(problem, dense=False), Path.PRODUCTS: by_products}
    if ranked(method, seconds)[0] is Path.PRODUCTS:
        yield partial(iterate, TRIAL_MINRES_STEPS)
    if is_sparse := factors_fit(grounded):
        yield partial(by_factors, grounded, "matrix-free")
    yield partial(iterate, MOST_MINRES_STEPS)
    if Path.DENSE in paths and not is_sparse:
        yield dense
