"""Measure states from a reference node, where the cost weighs only their differences.

A weight such as a Laplacian vanishes on the states that are equal over a group of nodes, but its
rounded entries do not quite. A Riccati equation takes the root of that round-off, and a steady
state divides it by the square of any leak. So one state of the group, its ground, comes to stand
for the common value, and the others for their differences from it. The ground's weight is then
exactly zero, and what the dynamics do to it is a sum of entries that can be judged by its terms.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..support.checks import Array
from ..support.matrices import Entries, total
from ..support.tolerances import EPS
from .problem import CoupledProblem, DenseMatrices, Matrix
from .rounding import rounding_bounds

# A sum of k terms is zero if it is within this plus √k roundings of their total size.
ROUNDINGS = 6
# The cost of a leak is its square, so an iteration takes one below this for none.
FAINT_LEAK = 1e-7
# Its effect adds up over the time constants of the other modes, which are about this many.
LEAK_MARGIN = 30


class Grounding(NamedTuple):
    """x = expand @ y, and y = contract @ x. The states at `grounds` are the common values."""

    expand: sparse.csr_array
    contract: sparse.csr_array
    grounds: Array

    @staticmethod
    def of(groups: sparse.csr_array, a: sparse.csr_array) -> "Grounding":
        """For the columns of `costless_groups`.

        The ground's row of `a` is subtracted from the others, so the slowest state is taken.
        """
        size = groups.shape[0]
        members = groups.tocoo()
        speeds = (abs(a) @ np.ones(size))[members.row]
        order = np.lexsort((speeds, members.col))
        first = np.unique(members.col[order], return_index=True)[1]
        grounds = members.row[order[first]]
        others = members.row != grounds[members.col]
        places = members.row[others], grounds[members.col[others]]
        links = sparse.csr_array((np.ones(others.sum()), places), shape=(size, size))
        identity = sparse.eye_array(size, format="csr")
        return Grounding(identity + links, identity - links, grounds)

    @staticmethod
    def none(size: int) -> "Grounding":
        """With no ground, so that y = x."""
        identity = sparse.eye_array(size, format="csr")
        return Grounding(identity, identity, np.zeros(0, dtype=int))

    @property
    def differences(self) -> sparse.csr_array:
        """The diagonal matrix that clears the grounds, as the cost does."""
        diagonal = np.ones(self.expand.shape[0])
        diagonal[self.grounds] = 0
        return sparse.diags_array(diagonal, format="csr")

    def dynamics(self, a: sparse.csr_array, discrete: bool) -> Array:
        """The dense matrix that moves y."""
        drift = clean_product(self.contract, drift_along(a, self.expand, discrete))
        return drift.toarray() + discrete * np.eye(a.shape[0])

    def inputs(self, b: Array) -> Array:
        """The matrix by which the inputs move y."""
        return clean_product(self.contract, sparse.csr_array(b)).toarray()

    def gain(self, gain: Array) -> Array:
        """The gain that acts on y."""
        return clean_product(sparse.csr_array(gain), self.expand).toarray()

    def applied(self, data: DenseMatrices, discrete: bool) -> DenseMatrices:
        """The problem of an infinite horizon, for the state y."""
        if not self.grounds.size:
            return data
        a = self.dynamics(sparse.csr_array(data.a), discrete)
        clear = self.differences
        return data._replace(a=a, b=self.inputs(data.b), q=clear @ data.q @ clear, n=clear @ data.n)


def grounding_of(a: Entries, q: Entries, states_per_node: int) -> Grounding:
    """With a ground in every group."""
    groups = costless_groups(sparse.csr_array(q), states_per_node)
    return Grounding.of(groups, sparse.csr_array(a))


def costless_groups(q: sparse.csr_array, states_per_node: int) -> sparse.csr_array:
    """Columns of ones on which q vanishes: each on one state of several nodes that q links."""
    size = q.shape[0]
    entries = q.tocoo()
    if (entries.row == entries.col).all():
        return sparse.csr_array((size, 0))
    alike = (entries.row - entries.col) % states_per_node == 0
    alike &= entries.data != 0
    links = sparse.csr_array(
        (entries.data[alike], (entries.row[alike], entries.col[alike])), q.shape
    )
    count, labels = connected_components(links, directed=False)
    groups = sparse.csr_array((np.ones(size), (np.arange(size), labels)), shape=(size, count))
    groups = groups[:, np.flatnonzero(np.bincount(labels) > 1)]
    costs = abs(clean_product(q, groups)).T @ np.ones(size)
    return groups[:, np.flatnonzero(costs == 0)]


def groups_of(problem: CoupledProblem) -> sparse.csr_array:
    """Its costless groups; none are known without the entries of a and q."""
    if sparse.issparse(problem.a) and sparse.issparse(problem.q):
        return costless_groups(problem.q, problem.states_per_node)
    return sparse.csr_array((problem.n_states, 0))


def free_groups(problem: CoupledProblem) -> sparse.csr_array:
    """The costless groups that rest, or drive only such groups, as a platoon's speed does.

    No optimal gain of an infinite horizon acts on them.
    """
    groups = groups_of(problem)
    if not groups.shape[1]:
        return groups
    drift = drift_along(problem.a, groups, problem.timeline.discrete)
    free = groups[:, :0]
    for _ in range(problem.states_per_node):
        grounding = Grounding.of(free, problem.a)
        outside = grounding.differences @ clean_product(grounding.contract, drift)
        free = groups[:, np.flatnonzero(abs(outside).sum(axis=0) == 0)]
    return free


def less_group_means(groups: sparse.csr_array, columns: Array) -> Array:
    """The columns, with their mean over each group taken out."""
    return columns - groups @ (groups.T @ columns / groups.sum(axis=0)[:, None])


def leak_shares(problem: CoupledProblem, groups: sparse.csr_array, order: int) -> Array:
    """‖ā 1‖ / ‖|ā| 1‖ for each group's column 1 of ones, in the norm of this order.

    That is how fast the group's common value moves, beside the terms that cancel in its motion.
    """
    discrete = problem.timeline.discrete
    terms = (abs(drift_matrix(problem.a, discrete)) @ groups).power(order).sum(axis=0)
    leaks = abs(drift_along(problem.a, groups, discrete)).power(order).sum(axis=0)
    return (leaks / np.where(terms > 0, terms, np.inf)) ** (1 / order)


def faint_leak(problem: CoupledProblem) -> float:
    """The relative error of ignoring each costless group's leak whose cost is below round-off."""
    groups = groups_of(problem)
    if not groups.shape[1]:
        return 0.0
    shares = leak_shares(problem, groups, 2)
    return LEAK_MARGIN * float(shares[shares < FAINT_LEAK].max(initial=0))


def drift_matrix(a: Matrix, discrete: bool) -> Matrix:
    """ā: what moves the state."""
    return total([a, -sparse.eye_array(a.shape[0], format="csr")]) if discrete else a


def drift_along(a: sparse.csr_array, states: sparse.csr_array, discrete: bool) -> sparse.csr_array:
    """How these columns move: a @ states, less the states themselves in discrete time."""
    delay = discrete * sparse.eye_array(a.shape[0], format="csr")
    return clean_product(a - delay, states, abs(a) + delay)


def clean_product(
    left: sparse.csr_array, right: sparse.csr_array, terms: sparse.csr_array | None = None
) -> sparse.csr_array:
    """left @ right, without the entries that are only the round-off of terms that cancel.

    `terms` bounds what was added up to the entries of `left`, if that is more than they are.
    """
    terms = abs(left) if terms is None else terms
    product = sparse.csr_array(left @ right)
    # Beside exact entries, a single rounded one can be wrong by its own last place only.
    rounded = (rounding_bounds(terms) > 0).sum(axis=1) + 2 * rounding_bounds(right).data.any()
    roundings = np.where(rounded > 1, ROUNDINGS + np.sqrt(np.diff(terms.indptr)), 0.5)
    noise = sparse.diags_array(EPS * roundings) @ terms @ abs(right)
    return sparse.csr_array(product.multiply(abs(product) > noise))
