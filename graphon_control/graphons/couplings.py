"""The operator W that each coupling makes of a network, and warnings if that is next to zero.

With adjacency A, degrees D = diag(A 1) and a diagonal scaling S, both Laplacians are S (D - A) S:
S = I gives the plain one, and S = D^(-1/2) the normalized one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..errors import InputError, warn
from ..numerics.spectral.operators import Divided, Matrix, Operator, Products
from ..support.checks import Array
from .crowded_spectrum import symmetric_radius

# What W is under each coupling.
COUPLINGS = {
    "graphon": "adjacency / {n_nodes:,}",
    "adjacency": "adjacency",
    "spectral": "adjacency / its spectral radius",
    "laplacian": "the Laplacian",
    "normalized_laplacian": "the normalized Laplacian",
}
# A network is sparse if it has less than this share of the edges, or of the weight, that a
# complete one with its largest weight has.
SPARSE_NETWORK_SHARE = 0.1
# The default coupling gets a warning on a sparse network if the norm of W is below these. The limit
# is higher where only the weights are sparse, since no zeros then show that to the user.
WEAK_BY_EDGES = 0.05
WEAK_BY_WEIGHT = 0.1
# A sum of weights this small beside the weights themselves is zero.
ZERO_SUM = 1e-12


def coupled(adjacency: Operator, coupling: str) -> Operator:
    """The operator W for one of `COUPLINGS`."""
    if coupling == "adjacency":
        return adjacency
    if coupling == "graphon":
        return Divided(adjacency, adjacency.size)
    if coupling == "spectral":
        return Divided(adjacency, None, symmetric_radius)
    ones = np.ones((adjacency.size, 1))
    scale = ones[:, 0] if coupling == "laplacian" else _inverse_root_degrees(adjacency)
    if not adjacency.has_entries:
        s = scale[:, None]
        diagonal = adjacency.multiply(ones) * s**2
        known = (0.0, 2 * diagonal.max()) if adjacency.is_nonnegative else None
        multiply = partial(_laplacian_product, adjacency, s, diagonal)
        return Products(multiply, adjacency.size, bounds=known)
    # Self-loops cancel in D - A. Leave them out, or their round-off would move the eigenvalue 0.
    matrix = adjacency.matrix()
    scaling = sparse.diags_array(scale)
    links = matrix - sparse.diags_array(matrix.diagonal())
    diagonal = (links @ ones)[:, 0] * scale**2
    laplacian = sparse.diags_array(diagonal) - scaling @ links @ scaling
    # Without negative weights a Laplacian is semidefinite, so Q = W needs no further check.
    is_semidefinite = links.size == 0 or links.min() >= 0
    bounds = (0.0, 2 * diagonal.max()) if is_semidefinite else (-np.inf, np.inf)
    return Matrix(sparse.csr_array(laplacian) if adjacency.is_sparse else laplacian, bounds)


def _laplacian_product(adjacency: Operator, scale: Array, diagonal: Array, x: Array) -> Array:
    return diagonal * x - scale * adjacency.multiply(scale * x)


def _inverse_root_degrees(adjacency: Operator) -> Array:
    # A product with a random positive vector is zero only at a node without edges.
    probes = np.c_[np.ones(adjacency.size), np.random.default_rng(0).uniform(1, 2, adjacency.size)]
    degrees, image = adjacency.multiply(probes).T
    connected = (image != 0) | (degrees != 0)
    return inverse_roots(degrees, abs(image), connected, "of the node at index {}".format)


def inverse_roots(
    degrees: Array, sizes: Array, connected: Array, whose: Callable[[int], str]
) -> Array:
    """1 / √degree at the `connected` nodes, and 0 at the others.

    A degree must be positive beside the `sizes` of the weights that it sums. If one is not, `whose`
    describes the weights of the node at that index.
    """
    faulty = connected & (degrees <= ZERO_SUM * sizes)
    if faulty.any():
        node = int(faulty.argmax())
        raise InputError(
            "The normalized Laplacian divides by the root of each degree, and the weights "
            f'{whose(node)} add up to {degrees[node]:.3g}. Use coupling="laplacian".'
        )
    return connected / np.sqrt(np.where(connected, degrees, 1))


def warn_if_uncoupled(adjacency: Operator, coupling: str | None, name: str) -> None:
    """Say so if the coupling leaves nothing, or next to nothing, of the network called `name`."""
    norm = _weak_norm(adjacency) if coupling is None else 0
    if norm:
        warn(
            f"The default coupling is adjacency / n_nodes, which leaves this sparse {name} all "
            f'but uncoupled: ‖W‖ ≈ {norm:.2g}. Choose coupling="spectral", "adjacency" or '
            '"laplacian", or pass coupling="graphon" to confirm it.'
        )
    if coupling in ("laplacian", "normalized_laplacian") and _is_diagonal(adjacency):
        warn(
            f"The {name} has self-loops only, so its Laplacian is zero and every term in its W "
            "vanishes. For a value on each node use per_node(values), and for inputs at chosen "
            "nodes pass actuated=[nodes]."
        )


def _weak_norm(adjacency: Operator) -> float:
    """‖adjacency / n_nodes‖ if that is small because the network is sparse, and otherwise 0."""
    size = adjacency.size
    limit = WEAK_BY_EDGES
    degrees = adjacency.multiply(np.ones((size, 1)))
    if np.linalg.norm(degrees) / size**1.5 >= WEAK_BY_WEIGHT:  # a lower bound on ‖W‖
        return 0.0
    if adjacency.has_entries:
        matrix = adjacency.matrix()
        weights = abs(matrix if isinstance(matrix, np.ndarray) else matrix.data)
        if not 0 < weights.sum() <= SPARSE_NETWORK_SHARE * size**2 * weights.max(initial=0):
            return 0.0
        if np.count_nonzero(weights) > SPARSE_NETWORK_SHARE * size**2:
            limit = WEAK_BY_WEIGHT
    norm = abs(adjacency.probe.after(12).extremes).max() / size
    return float(norm) if norm < limit else 0.0


def _is_diagonal(adjacency: Operator) -> bool:
    """Whether several nodes have nothing but self-loops, judged by two products."""
    size = adjacency.size
    if size == 1 or (adjacency.is_sparse and adjacency.entries > size):
        return False
    probe = np.random.default_rng(0).uniform(1, 2, size)
    degrees, image = adjacency.multiply(np.c_[np.ones(size), probe]).T
    return bool(image.any() and np.allclose(image, degrees * probe, ZERO_SUM, 0))
