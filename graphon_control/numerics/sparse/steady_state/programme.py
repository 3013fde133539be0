"""The cheapest steady state as a quadratic programme in w, the grounded state stacked on the input:

    minimise (w - wanted)ᵀ H (w - wanted)    subject to    C w + load = 0,

with H = [q n; nᵀ r] and C = [ā b]. Here ā is a, or a - 1 in discrete time. Of several solutions,
that with the state nearest to the reference is taken.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.matrices import product, to_dense
from ...grounding import Grounding, drift_along, drift_matrix, groups_of
from ...problem import CoupledProblem, Matrix

# A common value is slow if the dynamics move it by less than this share of their terms.
SLOW = 1e-3


class SteadySolution(NamedTuple):
    """x stacked on u, and the share of the load that nothing balances."""

    values: Array
    diagnostics: Diagnostics
    imbalance: float


class SteadyProblem(NamedTuple):
    """The blocks of H and C. `a` is the plant's own, before it was grounded."""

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
            moved = abs(drift_along(a, groups, discrete)).sum(axis=0)
            terms = (abs(drift) @ groups).sum(axis=0)
            groups = groups[:, np.flatnonzero((moved > 0) & (moved <= SLOW * terms))]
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
        """A change of w beside w or the reference, in these units and in the user's."""
        sizes = []
        for measure in (self.states, lambda w: w / units):
            moved, *scales = (np.linalg.norm(measure(w)) for w in (change, values, self.wanted))
            sizes.append(moved / (max(scales) or 1))
        return float(np.nan_to_num(np.max(sizes), nan=np.inf, posinf=np.inf))
