"""Gramians of a coupled plant. Both are the cost of a plant that has no input:

    ∫ exp(aᵀt) q exp(a t) dt over the horizon,    or Σ (aᵀ)ᵏ q aᵏ over its steps.

On an infinite horizon the modes that do not decay must be unseen by q.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import matrix_balance

from ...errors import ConvergenceError, InputError, NotStabilizableError
from ...numerics.dense.costless import ANYWHERE, Weighted, without_costless
from ...numerics.dense.gain_cost import DenseCosts
from ...numerics.grounding import grounding_of
from ...numerics.problem import CoupledProblem, DenseMatrices
from ...support.checks import Array
from ...support.diagnostics import judge
from ...support.timeline import Timeline
from ...support.tolerances import DEFAULT_TOL, EPS, HOLDS
from ..decoupled.gramians import INFINITE
from .regulator import Regulator

BARELY_DECAYS = "A mode barely decays. Pass a finite horizon, or add damping to A."


def dense_gramian(a: Array, b: Array, timeline: Timeline, states_per_node: int) -> Array:
    """The controllability Gramian."""
    return _integral(a.T, b @ b.T, timeline, states_per_node)


def impulse_energies(a: Array, b: Array, timeline: Timeline, states_per_node: int) -> Array:
    """The diagonal of bᵀ X b, where X is the integral for q = I."""
    weight = np.eye(len(a))
    if not timeline.finite:
        a, b, reached = _reached_part(a, b, timeline.discrete, states_per_node)
        weight = reached.T @ reached
    if not a.size:
        return np.zeros(b.shape[1])
    integral = _integral(a, weight, timeline, 1)
    energies = (b * (integral @ b)).sum(axis=0)
    terms = (abs(b) * (abs(integral) @ abs(b))).sum(axis=0)
    judge("The Gramian", EPS * terms.max() / (energies.max() or 1), DEFAULT_TOL, BARELY_DECAYS)
    return energies


def _reached_part(
    a: Array, b: Array, discrete: bool, states_per_node: int
) -> tuple[Array, Array, Array]:
    """The plant without the modes that b misses: a and b for a state y, and C with x = C y.

    Those modes are the costless modes of aᵀ under the weight b bᵀ.
    """
    reach = b @ b.T
    grounding = grounding_of(a.T, reach, states_per_node)
    flipped = grounding.dynamics(sparse.csr_array(a.T), discrete)
    b = grounding.differences @ b
    units = matrix_balance(flipped, permute=False, separate=True)[1][0]
    dual = Weighted(flipped, b @ b.T, abs(flipped), abs(b) @ abs(b.T), discrete).in_units(units)
    quotient = without_costless(dual, ANYWHERE, HOLDS)
    reached = quotient.rows.toarray() / units @ grounding.contract
    return quotient.reduced(dual).a.T, (units[:, None] * b)[quotient.kept], reached.T


def _integral(a: Array, q: Array, timeline: Timeline, states_per_node: int) -> Array:
    """The integral above; an error if it is infinite."""
    none = np.zeros((len(a), 0))
    data = DenseMatrices(a, none, q, np.zeros((0, 0)), none, np.zeros_like(a))
    costs = DenseCosts(data, none.T, timeline, states_per_node, ANYWHERE)
    if not costs.stable:
        raise InputError(INFINITE.format("the least stable mode of A"))
    judge("The Gramian", costs.error, DEFAULT_TOL, BARELY_DECAYS)
    return costs.matrix


class InputGramian:
    """Multiplies by bᵀ X b, where X is the integral for q = I, by sparse products."""

    def __init__(self, problem: CoupledProblem, tol: float) -> None:
        size = problem.n_states
        self._b = problem.b
        none = sparse.csr_array((size, 1))
        one = sparse.eye_array(1, format="csr")
        free = replace(problem, b=none, n=none, r=one, q=sparse.eye_array(size, format="csr"))
        self._free = Regulator(free, "matrix-free", tol)

    def __call__(self, inputs: Array) -> Array:
        try:
            costates = self._free.costate(self._b @ inputs, np.zeros(1)).values
        except NotStabilizableError as error:
            raise InputError(INFINITE.format(error.where or "the least stable mode of A")) from None
        except ConvergenceError as error:
            raise ConvergenceError(
                "The Gramian was not found by products. It is infinite if a mode of A does not "
                "decay and there is no horizon. Pass a short horizon, or make A more stable."
            ) from error
        return self._b.T @ costates
