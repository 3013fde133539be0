"""The adjacency matrix as a picture, in which no edge of a large network falls between pixels."""

from typing import Any

import numpy as np
from matplotlib.image import AxesImage
from scipy import sparse

from ..numerics.spectral.operators import Factored
from ..plotting.heat_maps import adjacency_map
from ..support.checks import Array
from ..support.functions import cell_of, midpoints
from .base import PIXELS
from .topology import Network

# Few enough for a lone edge to show on a screen.
SPARSE_PIXELS = 200
# A picture with a smaller share of nonzero pixels is drawn as dots on white.
SPARSE_SHARE = 0.4
# What the columns and the rows stand for.
AXES = {
    None: ("node", "node"),
    "drives": ("driven node", "driving node"),
    "listens": ("driving node", "listening node"),
}


def adjacency_picture(network: Network, ax: Any) -> AxesImage:
    """A pixel shows the mean of its block of entries, or of a sparse network the strongest."""
    values = _means(network)
    name = "weight" if network.n_nodes <= PIXELS else "mean weight"
    is_sparse = bool(np.count_nonzero(values) < SPARSE_SHARE * values.size)
    if is_sparse and network.n_nodes > SPARSE_PIXELS and not network.factors:
        values = _strongest(network)
        name = "strongest weight"
    return adjacency_map(values, network.labels, (*AXES[network.directed], name), is_sparse, ax)


def _means(network: Network) -> Array:
    size = network.n_nodes
    pixel = cell_of(midpoints(size), min(size, PIXELS))
    mean = sparse.csr_array((1 / np.bincount(pixel)[pixel], (pixel, np.arange(size))))
    if factored := network.factors:
        return Factored(mean @ factored[0], factored[1]).matrix()
    picture = mean @ network.entries() @ mean.T
    return picture.toarray() if sparse.issparse(picture) else picture


def _strongest(network: Network) -> Array:
    size = network.n_nodes
    count = -(-size // -(-size // SPARSE_PIXELS))  # so that the blocks are of about one size
    pixel = cell_of(midpoints(size), count)
    entries = sparse.coo_array(network.entries())
    low, high = np.zeros((2, count, count))
    np.minimum.at(low, (pixel[entries.row], pixel[entries.col]), entries.data)
    np.maximum.at(high, (pixel[entries.row], pixel[entries.col]), entries.data)
    return np.where(high >= -low, high, low)
