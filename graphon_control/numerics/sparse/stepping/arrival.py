"""Where an input takes a large plant: the check of `modal.transitions.arrival`, by products."""

import numpy as np

from ....support.checks import Array
from ....support.products import Product
from ...dense.two_point.arrival import MOST_GROWTH, TERMS, short_step
from ...panels import Panels, in_time
from ...problem import CoupledProblem
from ..power_method import norm_estimate, random_column

# Products with each state that a check may take. Stiff plants need more: ‖a‖ T times `TERMS`.
MOST_PRODUCTS = 20_000
# The power method comes within a factor of two of ‖a‖ in so many steps.
POWER_STEPS = 8


def arrival_by_products(
    problem: CoupledProblem, mesh: Panels, series: Array, x0: Array, most_products: float
) -> Array | None:
    """x(T), (states, c), for the series of x above u; None if it would take too many products."""
    timeline = problem.timeline
    product = Product(problem.a)
    states, inputs = np.split(series, [len(x0)])
    probe = random_column(len(x0))
    # The estimate of ‖a‖ is from below, so it is raised.
    rate = 1.0 if timeline.discrete else 1.2 * norm_estimate(problem.a, POWER_STEPS)
    if timeline.span * (1 if timeline.discrete else rate * TERMS) > most_products:
        return None
    excess = max(_log_growth(problem, probe, rate) - np.log(MOST_GROWTH), 0) / timeline.span

    def pull(x: Array) -> Array | float:
        if not excess:
            return 0.0
        return -np.expm1(-excess) * _sparse(product, x) if timeline.discrete else excess * x

    def multiply(x: Array) -> Array:
        return _sparse(product, x) - pull(x)

    x = x0[..., None]
    for panel, part in zip(mesh.panels, mesh.slices):
        forces = _sparse(Product(problem.b), inputs[..., part]) + pull(states[..., part])
        count = max(int(np.ceil(panel.length * (1 if panel.discrete else rate + excess))), 1)
        step = panel.length / count
        for start in step * np.arange(count)[:, None]:
            if panel.discrete:
                x = multiply(x) + in_time(panel.values(start), forces)
            else:
                x = short_step(multiply, panel, start, step, forces, x)
    return x[..., 0]


def _log_growth(problem: CoupledProblem, probe: Array, rate: float) -> float:
    """The logarithm of the factor by which a random state grows over the horizon."""
    timeline = problem.timeline
    total = 0.0
    count = max(int(np.ceil(timeline.span * rate)), 1)
    for _ in range(count):
        probe = term = probe / np.linalg.norm(probe)
        if timeline.discrete:
            probe = problem.a @ probe
        else:
            for order in range(1, TERMS // 2):
                term = problem.a @ term * (timeline.span / count / order)
                probe = probe + term
        if not probe.any():
            return -np.inf
        total += np.log(np.linalg.norm(probe))
    return total


def _sparse(product: Product, values: Array) -> Array:
    """Apply a matrix to the first axis."""
    return product(values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
