"""Steer a large coupled plant: solve for its optimal trajectory, then try the input on it."""

import numpy as np

from ...errors import ConvergenceError
from ...modal.targets.steering import STRAIGHT, Schedule
from ...modal.transitions.series import Mesh
from ...support.checks import Array
from ...support.panels import in_time
from ...support.timeline import TIME_ROUND_OFF
from ...support.vocabulary import advice
from ..problem import CoupledProblem
from ..trajectory import Signal, optimal_trajectory
from .arrival import MOST_PRODUCTS, arrival_by_products
from .transition import Transition


def by_products(
    problem: CoupledProblem, data: Array, schedule: Schedule, tol: float, most_products: float
) -> Transition:
    """The transitions for `data`, (2 + r, states, c): x0, xf and the shapes of the reference."""
    x0, xf, discrete = data[0], data[1], problem.timeline.discrete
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
    mesh = Mesh(panels[:-1] if discrete else panels)  # there the last panel is x(T) alone
    series = np.concatenate([found.state_coefficients, found.input_coefficients])[..., : mesh.size]
    affordable = max(MOST_PRODUCTS, found.diagnostics.products / x0.shape[1])
    reached = arrival_by_products(problem, mesh, series, x0, affordable)
    misses = found.miss if reached is None else np.hypot.reduce(reached - xf, axis=0)
    final = in_time(found.basis.end, found.state_coefficients)
    return Transition(mesh, series, final, found.cost, misses, found.diagnostics)


def _reference(shapes: Array, schedule: Schedule, discrete: bool) -> Signal:
    """Samples at the corners. A jump becomes a ramp over one step, or over next to no time."""
    edges, values, slopes = schedule
    before = values[:-1] + np.diff(edges)[:-1, None] * slopes[:-1]
    jumps = (abs(values[1:] - before) > STRAIGHT * abs(values).max()).any(axis=1)
    ticks = np.union1d(edges, edges[1:-1][jumps] - (discrete or TIME_ROUND_OFF * edges[-1]))
    return Signal(np.tensordot(shapes, schedule.at(ticks), (0, 0)), ticks)
