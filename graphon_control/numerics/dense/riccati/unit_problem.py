"""A dense problem in balanced units, with r = 1 and no cross term."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ....support.checks import Array
from ....support.tolerances import CANCELLED
from ...problem import DenseMatrices
from ..balancing import balancing
from ..stacks import symmetric_part


class UnitProblem(NamedTuple):
    """The equivalent problem in the states x / units, and the input rootᵀu + cross x.

    The `_terms` are the sizes of what was added up to a and q, which set their round-off.
    """

    a: Array
    b: Array
    q: Array
    z: Array
    units: Array
    root: Array  # r = root @ root.T
    cross: Array  # root⁻¹ nᵀ
    a_terms: Array
    q_terms: Array

    @staticmethod
    def of(data: DenseMatrices) -> "UnitProblem":
        root = np.linalg.cholesky(data.r)
        b, cross = (solve_triangular(root, x.T, lower=True) for x in (data.b, data.n))
        a = data.a - b.T @ cross
        q = symmetric_part(data.q - cross.T @ cross)
        a_terms = abs(data.a) + abs(b.T) @ abs(cross)
        q_terms = abs(data.q) + abs(cross.T) @ abs(cross)
        a[abs(a) <= CANCELLED * a_terms] = 0
        q[abs(q) <= CANCELLED * q_terms] = 0
        units = balancing(a[None], (b.T @ b)[None], q[None])[0]
        outer = np.outer(units, units)
        ratios = units / units[:, None]
        scaled = a * ratios, (b / units).T, q * outer, data.z * outer
        return UnitProblem(*scaled, units, root, cross, a_terms * ratios, q_terms * outer)

    def gain(self, riccati: Array, discrete: bool) -> Array:
        """The original problem's gain, from this one's solution; if sampled, of the next step."""
        gain = self.b.T @ riccati
        if discrete:
            gain = np.linalg.solve(np.eye(len(gain)) + gain @ self.b, gain @ self.a)
        gain = gain / self.units + self.cross
        return solve_triangular(self.root, gain, lower=True, trans="T", check_finite=False)

    def riccati(self, riccati: Array) -> Array:
        """The original problem's solution, from this one's."""
        return riccati / np.outer(self.units, self.units)
