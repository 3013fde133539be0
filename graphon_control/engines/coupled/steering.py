"""Steer a coupled plant: by dense matrices where it is small, and by products where it is large.

On dense matrices the network is a stack of one plant for `two_point.steering`. By products it takes
one Galerkin trajectory with a terminal constraint. Where both are open, products may work for as
long as the dense path would take, and must then reach the target or give way.
"""

from contextlib import suppress

import numpy as np

from ...errors import ConvergenceError
from ...numerics import costs
from ...numerics.choice import Path, dense_or_products
from ...numerics.dense.two_point.steering import STRAIGHT, Plants, Schedule
from ...numerics.dense.two_point.transitions import SmallTransitions, Transition, relative_misses
from ...numerics.panels import Panels, in_time
from ...numerics.problem import CoupledProblem, DenseMatrices
from ...numerics.sparse.galerkin.conditions import PiecewiseLinear
from ...numerics.sparse.galerkin.trajectory import optimal_trajectory
from ...numerics.sparse.stepping.arrival import MOST_CHECK_PRODUCTS, arrival_by_products
from ...numerics.sparse.weights import check_weights
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ...support.progress import progress_bar
from ...support.tolerances import REACHED, TIME_ROUND_OFF
from ...support.vocabulary import advice


def steer_coupled(
    problem: CoupledProblem, data: Array, schedule: Schedule, tol: float
) -> Transition:
    """The transitions for `data`, (2 + r, states, c): x0, xf and the shapes of the reference."""
    check_weights(problem)
    size = problem.dense_size
    dense_seconds = costs.dense_two_point(size)
    product_seconds = costs.steering_trajectories(problem, data.shape[-1])
    # With few inputs the Gramian is ill-conditioned, which an iteration would be slow to find.
    # One input for each two states, as in a mechanical plant, is still enough.
    price = 0.0 if 2 * problem.n_inputs < problem.n_states else dense_seconds
    paths = dense_or_products("auto", size, price, product_seconds)
    if Path.DENSE not in paths:
        return by_products(problem, data, schedule, tol, np.inf)
    if paths[0] is Path.PRODUCTS:
        with suppress(ConvergenceError):
            budget = dense_seconds / costs.product(problem)
            found = by_products(problem, data, schedule, tol, budget)
            reached = relative_misses(found.misses, data, schedule).max() <= REACHED
            if reached and found.diagnostics.error_estimate <= tol:
                return found
    return by_dense_matrices(problem, data, schedule)


def by_dense_matrices(problem: CoupledProblem, data: Array, schedule: Schedule) -> Transition:
    """The whole network as one small plant. All columns share the work that is cubic."""
    a, b, q, r = (matrix[None] for matrix in DenseMatrices.of(problem)[:4])
    with progress_bar("Steering by dense matrices", " plants", 1):
        found = SmallTransitions(Plants(a, b, q, r, problem.timeline), data[None], schedule)
        totals = np.einsum("krcf,krcf->c", *found.cost_terms())
        gaps = np.array([found.gaps()[0], found.final[0] - data[1]])
        misses = np.hypot.reduce(gaps, axis=1).max(axis=0)
    diagnostics = Diagnostics("dense", found.error, 0)
    return Transition(found.mesh, found.series()[0], found.final[0], totals, misses, diagnostics)


def by_products(
    problem: CoupledProblem, data: Array, schedule: Schedule, tol: float, most_products: float
) -> Transition:
    """The transitions by Galerkin projection, checked by steps of the plant if affordable."""
    x0 = data[0]
    xf = data[1]
    discrete = problem.timeline.discrete
    reference = _reference(data[2:], schedule, discrete) if len(data) > 2 else None
    try:
        found = optimal_trajectory(
            problem, x0, tol, reference=reference, target=xf, most_products=most_products
        )
    except ConvergenceError as error:
        raise ConvergenceError(
            "No way to the target was found by sparse products, and the plant is too large for "
            "dense matrices. "
            + advice(problem.words.more_nodes, "shorten the horizon", "choose another target")
        ) from error
    assert found.basis.panels
    panels = found.basis.panels.panels
    mesh = Panels(panels[:-1] if discrete else panels)  # there the last panel is x(T) alone
    series = np.concatenate([found.state_coefficients, found.input_coefficients])[..., : mesh.size]
    affordable = max(MOST_CHECK_PRODUCTS, found.diagnostics.products / x0.shape[1])
    reached = arrival_by_products(problem, mesh, series, x0, affordable)
    misses = found.miss if reached is None else np.hypot.reduce(reached - xf, axis=0)
    final = in_time(found.basis.end, found.state_coefficients)
    return Transition(mesh, series, final, found.cost, misses, found.diagnostics)


def _reference(shapes: Array, schedule: Schedule, discrete: bool) -> PiecewiseLinear:
    """Samples at the corners. A jump becomes a ramp over one step, or over next to no time."""
    edges, values, slopes = schedule
    before = values[:-1] + np.diff(edges)[:-1, None] * slopes[:-1]
    jumps = (abs(values[1:] - before) > STRAIGHT * abs(values).max()).any(axis=1)
    ticks = np.union1d(edges, edges[1:-1][jumps] - (discrete or TIME_ROUND_OFF * edges[-1]))
    return PiecewiseLinear(np.tensordot(shapes, schedule.at(ticks), (0, 0)), ticks)
