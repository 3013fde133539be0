"""What each path to the optimum would take, in seconds on one core. Only the ratios matter."""

import numpy as np
from scipy import sparse

from ...numerics.problem import CoupledProblem, dense_is_sensible, dense_size
from ...numerics.sparse.factorisation import factorisation_fits
from ...numerics.sparse.newton_adi.first_gain import LEAST_BLOCKS
from ...support.caching import cached_property
from ...support.checks import fits_in_memory

# Fitted to random digraphs, a heated rod and a power grid; see docs/method-coupled.md.
DENSE_OVERHEAD, DENSE_PER_SQUARE, DENSE_PER_CUBE = 0.01, 4e-6, 4e-8
# One product or sparse solve of an iteration, with the vector work that goes with it.
PRODUCT_OVERHEAD, PRODUCT_PER_ENTRY = 5e-5, 8e-9
# An operator's product is taken to cost as much as this many entries a row.
OPERATOR_ENTRIES = 20
# Products for one trajectory, when most states have an input and when few do.
TRAJECTORY_PRODUCTS, UNDERACTUATED_PRODUCTS = 1000, 5000
# Products for each row of the whole gain, with solves by factors (or none needed) and by GMRES.
DIRECT_PRODUCTS, ITERATIVE_PRODUCTS = 500, 2000
# Inputs are few up to this number, if they are at most this share of the states.
MOST_INPUTS, MOST_SHARE = 200, 0.5
# The projection and the sweeps keep about this many vectors for each input.
VECTORS_PER_INPUT = 60


class Effort:
    """Predicted times for one problem; inf for a path that is closed to it."""

    def __init__(self, problem: CoupledProblem) -> None:
        self._problem, size, inputs = problem, problem.n_states, problem.n_inputs
        entries = problem.a.nnz if sparse.issparse(problem.a) else OPERATOR_ENTRIES * size
        self.product = PRODUCT_OVERHEAD + PRODUCT_PER_ENTRY * (entries + size)
        self.dense = _riccati(dense_size(problem)) if dense_is_sensible(problem) else np.inf
        few = inputs <= MOST_SHARE * size
        self.trajectory = self.product * (UNDERACTUATED_PRODUCTS if few else TRAJECTORY_PRODUCTS)
        self.few_inputs = (
            few and inputs <= MOST_INPUTS and fits_in_memory(VECTORS_PER_INPUT * inputs * size)
        )

    @cached_property
    def whole_gain(self) -> float:
        """By projection and sweeps."""
        problem = self._problem
        if problem.timeline.finite or not self.few_inputs:
            return np.inf
        direct = problem.timeline.discrete or factorisation_fits(problem.a, problem.states_per_node)
        products = (problem.n_inputs + 1) * (DIRECT_PRODUCTS if direct else ITERATIVE_PRODUCTS)
        projected = min(LEAST_BLOCKS * problem.n_inputs, problem.n_states)
        return products * self.product + _riccati(projected)


def _riccati(size: int) -> float:
    return DENSE_OVERHEAD + DENSE_PER_SQUARE * size**2 + DENSE_PER_CUBE * size**3
