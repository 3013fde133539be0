"""The coefficients of a batch of Riccati equations, and the round-off that they carry."""

from typing import NamedTuple

import numpy as np

from ....support.checks import EPS, Array
from ..balancing import in_units, outer
from ..lq_data import LQStack
from ..stacks import size, solve, symmetric_part, transpose

# Sensitivity is sampled with random relative changes of this standard deviation, some twenty times
# that of one rounding. Three such samples seldom all fall below the effect of real round-off.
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
        return Equation(a, b, q, abs(a), abs(b), abs(q))

    @staticmethod
    def normalised(data: LQStack) -> "Equation":
        """With R = LLᵀ, the equivalent problem in the input v = Lᵀ(u + R⁻¹Nᵀx)."""
        a, _, q = data.reduced
        factor = np.linalg.cholesky(data.r)
        b = transpose(solve(factor, transpose(data.b)))
        inverse = abs(solve(factor, np.broadcast_to(np.eye(b.shape[-1]), factor.shape)))
        through_r = abs(b) @ inverse @ abs(data.r)
        a_terms = abs(a)
        q_terms = abs(q)
        if data.n.any():  # an entry that has cancelled to zero counts as exact
            offset = abs(solve(data.r, transpose(data.n)))
            a_terms = a_terms + (a != 0) * (through_r @ offset)
            q_terms = q_terms + (q != 0) * (transpose(offset) @ abs(data.r) @ offset)
        return Equation(a, b, q, a_terms, through_r @ transpose(inverse), q_terms)

    @property
    def g(self) -> Array:
        return self.b @ transpose(self.b)

    def select(self, index: Array) -> "Equation":
        return Equation(*(part[index] for part in self))

    def in_units(self, units: Array) -> "Equation":
        """The equation for the state x / units. Its solution is S times `outer(units)`."""
        a, a_terms = (in_units(x, units) for x in (self.a, self.a_terms))
        b, b_terms = (x / units[:, :, None] for x in (self.b, self.b_terms))
        return Equation(a, b, self.q * outer(units), a_terms, b_terms, self.q_terms * outer(units))

    def perturbations(self, seed: int) -> tuple[Array, Array, Array]:
        """Random changes in A, B and Q, a little larger than their round-off."""
        random = np.random.default_rng(seed)
        a, b, q = (
            PERTURBATION * random.standard_normal(terms.shape[1:]) * terms
            for terms in (self.a_terms, self.b_terms, self.q_terms)
        )
        return a, b, symmetric_part(q)

    def feedback(self, riccati: Array, discrete: bool) -> tuple[Array, Array]:
        """The gain K that goes with a solution, and the closed loop A - BK."""
        gain = transpose(self.b) @ riccati
        if discrete:
            gain = solve(np.eye(self.b.shape[-1]) + gain @ self.b, gain @ self.a)
        return gain, self.a - self.b @ gain


def relative_size(change: Array, riccati: Array) -> Array:
    """The largest entry of a change over that of the solution; inf if either is not finite."""
    ratio = np.where(size(change) == 0, 0.0, size(change) / size(riccati))
    return np.where(np.isfinite(ratio + size(riccati)), ratio, np.inf)
