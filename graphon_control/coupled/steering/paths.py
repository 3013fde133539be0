"""Steer a coupled plant: by dense matrices where it is small, and by products where it is large."""

from contextlib import suppress

import numpy as np

from ...errors import ConvergenceError
from ...modal.targets.steering import Plants, Schedule
from ...modal.transitions.small import REACHED, SmallTransitions, relative_misses
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ...support.progress import progress_bar
from ..effort import Effort
from ..matrices import DenseMatrices, dense_is_sensible, dense_size
from ..problem import CoupledProblem
from ..weights import check_weights
from .by_products import by_products
from .transition import Transition

# The dense path takes about this many seconds for each state cubed; compare `effort`.
DENSE_PER_CUBE = 1e-8


def steer_coupled(
    problem: CoupledProblem, data: Array, schedule: Schedule, tol: float
) -> Transition:
    """The transitions for `data`, (2 + r, states, c): x0, xf and the shapes of the reference."""
    check_weights(problem)
    if not dense_is_sensible(problem):
        return by_products(problem, data, schedule, tol, np.inf)
    effort, dense_seconds = Effort(problem), DENSE_PER_CUBE * dense_size(problem) ** 3
    # With few inputs the Gramian is ill-conditioned, which an iteration would be slow to find.
    if problem.n_inputs >= problem.n_states / 2 and data.shape[-1] * effort.trajectory < (
        dense_seconds / 4
    ):
        with suppress(ConvergenceError):
            found = by_products(problem, data, schedule, tol, dense_seconds / effort.product)
            reached = relative_misses(found.misses, data, schedule).max() <= REACHED
            if reached and found.diagnostics.error_estimate <= tol:
                return found
    return by_dense_matrices(problem, data, schedule)


def by_dense_matrices(problem: CoupledProblem, data: Array, schedule: Schedule) -> Transition:
    """The whole network as one small plant. All columns share the work that is cubic."""
    a, b, q, r = (matrix[None] for matrix in DenseMatrices.of(problem)[:4])
    with progress_bar("Steering by dense matrices", " plants", 1):
        found = SmallTransitions(Plants(a, b, q, r, problem.timeline), data[None], schedule)
        costs = np.einsum("krcf,krcf->c", *found.cost_terms())
        gaps = np.array([found.gaps()[0], found.final[0] - data[1]])
        misses = np.hypot.reduce(gaps, axis=1).max(axis=0)
    diagnostics = Diagnostics("dense", found.error, 0)
    return Transition(found.mesh, found.series()[0], found.final[0], costs, misses, diagnostics)
