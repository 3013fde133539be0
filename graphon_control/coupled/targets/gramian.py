"""Gramians of a coupled plant. Both are the cost of a plant that has no input:

    ∫ exp(aᵀt) q exp(a t) dt over the horizon,    or Σ (aᵀ)ᵏ q aᵏ over its steps.

On an infinite horizon no mode may grow, and those that do not decay must be unseen by q.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...errors import ConvergenceError, InputError, NotStabilizableError
from ...modal.batched import symmetric_part
from ...modal.targets.gramian import INFINITE
from ...support.checks import Array
from ...support.timeline import Timeline
from ..fixed_costs import DenseCosts
from ..matrices import DenseMatrices
from ..modes import costly_basis
from ..problem import CoupledProblem
from ..regulator import Regulator


def dense_integral(a: Array, q: Array, timeline: Timeline) -> Array:
    """The whole matrix."""
    none = np.zeros((len(a), 0))
    data = DenseMatrices(a, none, q, np.zeros((0, 0)), none, np.zeros_like(a))
    costs = DenseCosts(data, none.T, timeline.span, timeline.discrete)
    if not costs.stable:
        raise InputError(INFINITE.format("a mode of A"))
    return symmetric_part(costs.matrix)


def impulse_energies(a: Array, b: Array, timeline: Timeline) -> Array:
    """The diagonal of bᵀ X b, where X is the integral for q = I."""
    if not timeline.finite:  # marginal modes that no input reaches play no part
        norm = float(np.linalg.norm(a, np.inf))
        kept = costly_basis(a.T, b @ b.T, timeline.discrete, abs(b) @ abs(b.T), norm)
        a, b = (a, b) if kept is None else (kept.T @ a @ kept, kept.T @ b)
    return (b * (dense_integral(a, np.eye(len(a)), timeline) @ b if a.size else 0)).sum(axis=0)


class InputGramian:
    """Multiplies by bᵀ X b, where X is the integral for q = I, by sparse products."""

    def __init__(self, problem: CoupledProblem, tol: float) -> None:
        size, self._b = problem.n_states, problem.b
        none, one = sparse.csr_array((size, 1)), sparse.eye_array(1, format="csr")
        free = replace(problem, b=none, n=none, r=one, q=sparse.eye_array(size, format="csr"))
        self._free = Regulator(free, "matrix-free", tol)

    def __call__(self, inputs: Array) -> Array:
        try:
            costates = self._free.costate(self._b @ inputs, np.zeros(1)).values
        except NotStabilizableError as error:
            raise InputError(INFINITE.format(error.where or "a mode of A")) from None
        except ConvergenceError as error:
            raise ConvergenceError(
                "The Gramian was not found by products. It is infinite if a mode of A does not "
                "decay and there is no horizon. Pass a short horizon, or make A more stable."
            ) from error
        return self._b.T @ costates
