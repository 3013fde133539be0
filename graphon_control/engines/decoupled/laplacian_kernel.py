"""Apply a function that jumps at the eigenvalue 0 of a Laplacian, as a steady state's does.

No polynomial follows a jump, so products would take as long as the gap above 0 is narrow. But that
eigenspace is known: one vector for each connected part. With P the projector on it,

    f(W) x = f(0) P x + f̃(W) (x - P x),

where f̃ is f with its limit from above at 0.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...numerics.spectral.bases import NodeState
from ...numerics.spectral.calculus import Calculus
from ...plant.model import Plant
from ...support.checks import Array
from ...support.diagnostics import Result
from ...support.directions import Directions, ModalFunction
from ...support.tolerances import CANCELLED


def laplacian_kernel(plant: Plant) -> sparse.csr_array | None:
    """Orthonormal columns that span the kernel of W; None if it is not known."""
    network = plant.frame.network
    if not (plant.coupling.endswith("laplacian") and network.has_entries) or network.factors:
        return None
    adjacency = network.entries()
    if adjacency.min() < 0:
        return None
    count, parts = connected_components(adjacency != 0, directed=False)
    squares = np.ones(network.n_nodes)
    if plant.coupling == "normalized_laplacian":
        degrees = adjacency @ squares
        squares = np.where(degrees > 0, degrees, 1)
    entries = np.sqrt(squares / np.bincount(parts, squares)[parts])
    return sparse.csr_array((entries, (np.arange(len(parts)), parts)), shape=(len(parts), count))


def apply_around_kernel(
    calculus: Calculus, kernel: sparse.csr_array, func: ModalFunction, x: Array
) -> Result:
    """As `Calculus.apply`, for one function and one state (n_nodes, n, 1)."""

    def inside(values: Array) -> Array:
        part = kernel @ (kernel.T @ values)
        return part + kernel @ (kernel.T @ (values - part))  # long sums leave round-off

    state = x[..., 0]
    on_kernel = inside(x[..., 0])
    rest = state - on_kernel
    rest[:, abs(rest).max(axis=0) <= CANCELLED * abs(state).max(axis=0)] = 0
    at_zero = func(Directions(np.zeros(1), 0.0))[0, 0]
    values, diagnostics = calculus.apply(
        partial(_from_above, func), NodeState(rest[..., None]), None
    )
    values = values[:, 0, :, 0] - inside(values[:, 0, :, 0]) + on_kernel @ at_zero.T
    return Result(values[:, None, :, None], diagnostics)


def _from_above(func: ModalFunction, directions: Directions) -> Array:
    if directions.exact:
        return func(directions)
    # Closer to 0 than its resolution, a term in W would be taken for round-off.
    values = np.maximum(directions.values, 2 * directions.resolution)
    return func(replace(directions, values=values))
