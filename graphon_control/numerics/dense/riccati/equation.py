"""The coefficients of a stack of Riccati equations, and the round-off that they carry.

Every problem is brought to R = I and no cross term, which leaves A, G = BBᵀ and Q.
"""

from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ....support.tolerances import EPS
from ..balancing import balancing, diagonal_roots, in_units, outer
from ..lq_data import LQMatrices, without_cross_term
from ..stacks import diagonal, is_diagonal, size, solve, symmetric_part, transpose

# Sensitivity is sampled with random relative changes of this standard deviation, some twenty times
# that of one rounding. A few such samples seldom all fall below the effect of real round-off.
PERTURBATION = 4 * EPS


class Equation(NamedTuple):
    """Stacks of A, B and Q for R = I and no cross term.

    Each entry is uncertain by the unit round-off times the same entry of its `_terms`: the sum of
    the magnitudes from which it was computed.
    """

    a: Array
    b: Array
    q: Array
    a_terms: Array
    b_terms: Array
    q_terms: Array

    @staticmethod
    def given(a: Array, b: Array, q: Array) -> "Equation":
        """For matrices that were rounded once."""
        return Equation(a, b, q, abs(a), abs(b), abs(q))

    @staticmethod
    def normalised(data: LQMatrices) -> "Equation":
        """With R = LLᵀ, the equivalent problem in the input v = Lᵀ(u + R⁻¹Nᵀx).

        Single matrices make a stack of one.
        """
        if is_diagonal(data.r) and not data.n.any():
            b = data.b / np.sqrt(diagonal(data.r))[..., None, :]
            return Equation.given(*map(_as_stack, (data.a, b, data.q)))
        a, q = without_cross_term(data)
        scale = diagonal_roots(data.r)
        factor = np.linalg.cholesky(data.r / outer(scale))
        n, m = data.b.shape[-2:]
        right = np.concatenate([transpose(data.b), np.broadcast_to(np.eye(m), factor.shape)], -1)
        solved = solve(factor, right / scale[..., None])
        b = transpose(solved[..., :n]).copy()
        inverse = solved[..., n:]  # of L
        through_r = abs(b) @ abs(inverse) @ abs(data.r)
        a_terms = abs(a)
        q_terms = abs(q)
        if data.n.any():  # an entry that has cancelled to zero counts as exact
            offset = abs(transpose(inverse) @ (inverse @ transpose(data.n)))
            a_terms = a_terms + (a != 0) * (through_r @ offset)
            q_terms = q_terms + (q != 0) * (transpose(offset) @ abs(data.r) @ offset)
        parts = a, b, q, a_terms, through_r @ transpose(abs(inverse)), q_terms
        return Equation(*map(_as_stack, parts))

    @property
    def g(self) -> Array:
        return self.b @ transpose(self.b)

    def select(self, index: Array) -> "Equation":
        """Some equations of the stack."""
        return Equation(*(part[index] for part in self))

    def in_units(self, units: Array) -> "Equation":
        """The equation for the state x / units. Its solution is S times `outer(units)`."""
        a, a_terms = (in_units(x, units) for x in (self.a, self.a_terms))
        b, b_terms = (x / units[:, :, None] for x in (self.b, self.b_terms))
        return Equation(a, b, self.q * outer(units), a_terms, b_terms, self.q_terms * outer(units))

    def balanced(self) -> tuple["Equation", Array]:
        """The equation in units that even out its Hamiltonian, and those units, (k, n)."""
        units = balancing(self.a, self.g, self.q)
        return self.in_units(units), units

    def perturbations(self, seed: int) -> tuple[Array, Array, Array]:
        """Random changes in A, B and Q, a little larger than their round-off."""
        random = np.random.default_rng(seed)
        reach = np.sqrt(3) * PERTURBATION  # uniform numbers are drawn far faster than normal ones
        a, b, q = (
            random.uniform(-reach, reach, terms.shape[1:]) * terms
            for terms in (self.a_terms, self.b_terms, self.q_terms)
        )
        return a, b, symmetric_part(q)


def _as_stack(matrices: Array) -> Array:
    return matrices if matrices.ndim == 3 else matrices[None]


def relative_size(change: Array, riccati: Array) -> Array:
    """The largest entry of a change over that of the solution; inf if either is not finite."""
    ratio = np.where(size(change) == 0, 0.0, size(change) / size(riccati))
    return np.where(np.isfinite(ratio + size(riccati)), ratio, np.inf)
