"""The cheapest steady state as a quadratic programme in w, the grounded state stacked on the input:

    minimise (w - wanted)ᵀ H (w - wanted)    subject to    C w + load = 0,

with H = [q n; nᵀ r] and C = [ā b]. Here ā is a, or a - 1 in discrete time. Of several solutions,
that with the state nearest to the reference is taken. `numerics.grounding` explains the grounds.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.matrices import product, to_dense
from ...grounding import Grounding, drift_along, drift_matrix, groups_of, leak_shares
from ...problem import CoupledProblem, Matrix

# A common value is slow if the dynamics move it by less than this share of their terms.
SLOW_LEAK = 1e-3


class SteadySolution(NamedTuple):
    """x stacked on u, and the share of the load that nothing balances.

    If it `is_final`, its error is that of the data, and no other solver would do better.
    """

    values: Array
    diagnostics: Diagnostics
    imbalance: float
    is_final: bool = False

    @property
    def error(self) -> float:
        return max(self.diagnostics.error_estimate, self.imbalance)


class SteadyProblem(NamedTuple):
    """The blocks of H and C, with ā as `drift`. `a` is the plant's own, before it was grounded."""

    q: Matrix
    n: Matrix
    r: Matrix
    drift: Matrix
    b: Matrix
    a: Matrix
    grounding: Grounding
    wanted: Array
    load: Array

    @staticmethod
    def of(
        problem: CoupledProblem, reference: Array, load: Array, leaky_only: bool = False
    ) -> "SteadyProblem":
        """With `leaky_only`, a group is grounded only if its common value moves, but slowly."""
        discrete = problem.timeline.discrete
        a = problem.a
        q = problem.q
        cross = problem.n
        drift = drift_matrix(a, discrete)
        grounding = Grounding.none(problem.n_states)
        groups = groups_of(problem)
        if leaky_only and groups.shape[1]:
            shares = leak_shares(problem, groups, 1)
            groups = groups[:, np.flatnonzero((shares > 0) & (shares <= SLOW_LEAK))]
        if groups.shape[1]:
            grounding = Grounding.of(groups, a)
            drift = drift_along(a, grounding.expand, discrete)
            clear = grounding.differences
            q = clear @ q @ clear
            cross = product(clear, cross)
        wanted = np.r_[grounding.contract @ reference, np.zeros(problem.n_inputs)]
        return SteadyProblem(q, cross, problem.r, drift, problem.b, a, grounding, wanted, load)

    @property
    def has_entries(self) -> bool:
        """Whether no matrix is an operator."""
        return all(map(sparse.issparse, self[:6]))

    def with_entries(self) -> "SteadyProblem":
        """With every operator multiplied out."""
        matrices = (m if sparse.issparse(m) else sparse.csr_array(to_dense(m)) for m in self[:6])
        return self._replace(**dict(zip(self._fields, matrices)))

    def states(self, values: Array) -> Array:
        """x for each w."""
        return self.grounding.expand @ values[: len(self.load)]

    def ungrounded(self, values: Array) -> Array:
        """x stacked on u."""
        return np.r_[self.states(values), values[len(self.load) :]]

    def nearest(self, values: Array, empty: Array, columns: Array) -> Array:
        """Move w along costless steady states, until x is nearest to the reference.

        They are the unit vectors at `empty`, whose x do not overlap, and the `columns`.
        """
        empty = empty[empty < len(self.load)]
        groups = self.grounding.expand[:, empty]
        sizes = groups.T @ np.ones(groups.shape[0])
        moved = np.column_stack([values - self.wanted, columns])
        moved[empty] -= groups.T @ self.states(moved) / sizes[:, None]
        error = moved[:, 0]
        columns = moved[:, 1:]
        if columns.size:
            basis, triangle = np.linalg.qr(self.states(columns))
            error = error - columns @ np.linalg.solve(triangle, basis.T @ self.states(error))
        return self.wanted + error

    def relative(self, change: Array, values: Array, units: Array) -> float:
        """The norm of a change over that of w or `wanted`: the worse of two measures.

        One takes x as the user gave it, and the other all of w in these `units`.
        """
        sizes = []
        for measure in (self.states, lambda w: w / units):
            moved, *scales = (np.linalg.norm(measure(w)) for w in (change, values, self.wanted))
            sizes.append(moved / (max(scales) or 1))
        return float(np.nan_to_num(np.max(sizes), nan=np.inf, posinf=np.inf))
