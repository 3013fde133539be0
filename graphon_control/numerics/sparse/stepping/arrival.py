"""Where an input takes a large plant, by sparse products.

This is the check of `dense.two_point.arrival`, with its pull against growth and its Taylor steps.
Without dense matrices the steps cannot be doubled, so they are taken one by one, and the growth is
that of a random state.
"""

import numpy as np

from ....support.checks import Array
from ....support.products import Product, in_space
from ...dense.two_point.arrival import STEP_TERMS, excess_growth, pulled, short_change, short_step
from ...panels import Panels, in_time
from ...problem import CoupledProblem
from ..power_method import norm_estimate, random_column

# Products with each state that a check may take. Stiff plants need more: ‖a‖ T times `STEP_TERMS`.
MOST_CHECK_PRODUCTS = 20_000
# The power method comes within a factor of two of ‖a‖ in so many steps.
POWER_STEPS = 8


def arrival_by_products(
    problem: CoupledProblem, mesh: Panels, series: Array, x0: Array, most_products: float
) -> Array | None:
    """x(T), (states, c), for the series of [x; u]; None if it would take too many products."""
    timeline = problem.timeline
    product = Product(problem.a)
    states, inputs = np.split(series, [len(x0)])
    probe = random_column(len(x0))
    # The estimate of ‖a‖ is from below, so it is raised.
    rate = 1.0 if timeline.discrete else 1.2 * norm_estimate(problem.a, POWER_STEPS)
    if timeline.span * (1 if timeline.discrete else rate * STEP_TERMS) > most_products:
        return None
    excess = excess_growth(_log_growth(problem, probe, rate) / timeline.span, timeline)

    def multiply(x: Array) -> Array:
        """(a - P) x."""
        moved = in_space(product, x)
        return moved - pulled(excess, x, moved, timeline) if excess else moved

    x = x0[..., None]
    for panel, part in zip(mesh.panels, mesh.slices):
        forces = in_space(Product(problem.b), inputs[..., part])
        if excess:
            followed = states[..., part]
            forces = forces + pulled(excess, followed, in_space(product, followed), timeline)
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
    step = timeline.span / count
    for _ in range(count):
        probe = probe / np.linalg.norm(probe)
        moved = problem.a @ probe
        if timeline.discrete:
            probe = moved
        else:  # only the magnitude matters, so half of the terms do
            probe = probe + short_change(lambda x: problem.a @ x, moved, step, STEP_TERMS // 2 - 1)
        if not probe.any():
            return -np.inf
        total += np.log(np.linalg.norm(probe))
    return total
