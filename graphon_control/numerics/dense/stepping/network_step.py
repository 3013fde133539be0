"""The step of a whole network's dense matrix a: Φ = exp(h a), and Γ = ∫₀ʰ exp(s a) ds.

Each squaring doubles the error of a mode that lasts. So in a stiff network a conserved quantity
would seem to leak, and a steady state divides by that leak. But such modes are mostly common ones:
the columns G, of ones on one state of all connected nodes, have a G = G m with a small m. Then

    Φ G = G exp(h m),

and likewise for Γ, which the entries are adjusted to meet. The same is done for the transpose.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ....support.checks import Array
from ....support.tolerances import CANCELLED
from ...grounding import clean_product
from .constant import held_step


def network_step(a: Array, states_per_node: int, period: float) -> tuple[Array, Array]:
    """Φ and Γ, for node-major states."""
    transition, integral = (part[0] for part in held_step(a[None], period))
    for dynamics, *parts in (a.T, transition.T, integral.T), (a, transition, integral):
        groups, motion = _common_modes(sparse.csr_array(dynamics), states_per_node)
        if motion.size:
            for part, small in zip(parts, held_step(motion[None], period)):
                _adjust(part, groups, groups @ small[0])
    return transition, integral


def _common_modes(a: sparse.csr_array, states_per_node: int) -> tuple[sparse.csr_array, Array]:
    """G and m."""
    size = a.shape[0]
    node, state = np.divmod(np.arange(size), states_per_node)
    rows, columns = a.nonzero()
    links = sparse.csr_array((np.ones(len(rows)), (node[rows], node[columns])), (node[-1] + 1,) * 2)
    group = connected_components(links, directed=False)[1][node] * states_per_node + state
    groups = sparse.csr_array((np.ones(size), (np.arange(size), group)))
    image = clean_product(a, groups).toarray()
    motion = image[np.unique(group, return_index=True)[1]]
    noise = CANCELLED * (abs(a) @ groups).toarray()
    kept = (np.bincount(group) > 1) & (abs(image - motion[group]) <= noise).all(axis=0)
    # A group that drives one that is left out must go too.
    for _ in range(states_per_node):
        kept &= ~motion[~kept].any(axis=0)
    return groups[:, np.flatnonzero(kept)], motion[np.ix_(kept, kept)]


def _adjust(matrix: Array, groups: sparse.csr_array, wanted: Array) -> None:
    """Make matrix @ groups equal `wanted`. Entries change in proportion, so that zeros stay."""
    sizes = abs(matrix)
    totals = sizes @ groups
    shares = (wanted - matrix @ groups) / np.where(totals > 0, totals, np.inf)
    matrix += sizes * (shares @ groups.T)
