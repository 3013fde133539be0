"""Eigenpairs of a kernel on [0, 1]², by Galerkin projection on piecewise polynomials.

Panels end where the kernel jumps along an axis, and diagonal blocks are integrated over their two
triangles, so block models and kinks such as min(x, y) converge as fast as smooth kernels do.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ..checks import Array, frozen
from ..errors import AccuracyWarning, InputError, warn
from ..progress import progress_bar
from ..quadrature import gauss_rule, interpolate, locate
from .bases import FunctionBasis
from .eigenpairs import Eigenpairs, round_off, significant

Kernel = Callable[[Array, Array], Array]

TERMS = 8
FEWEST_PANELS, MOST_PANELS = 8, 256
MOST_BREAKS = 64
# A jump exactly on an edge goes unseen, so search on edges that nobody would choose.
_ODD_EDGES = np.linspace(0, 1, 14) ** 1.0472


def kernel_eigenpairs(kernel: Kernel, tol: float) -> Eigenpairs:
    """Double the panels until no eigenvalue moves by `tol` times the kernel's largest value."""
    breaks = _breakpoints(kernel)
    edges = _panels(breaks)
    previous, error = None, np.inf
    with progress_bar("Refining the kernel's eigenpairs", " levels") as bar:
        while True:
            matrix, squared_norm, largest = _project(kernel, edges)
            values, vectors = np.linalg.eigh(matrix)
            if previous is not None:
                padded = np.sort(np.r_[previous, np.zeros(len(values) - len(previous))])
                error = float(abs(values - padded).max()) / (largest or 1)
            if error <= tol or (previous is not None and len(edges) > MOST_PANELS):
                break
            previous, edges = values, np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
            bar.update()
    if error > tol:
        warn(
            f"The kernel's eigenvalues are accurate to {error:.1e}, not tol={tol:g}: it has a jump "
            "or a kink off the axes, or fine detail. Accept that with a larger tol, or use a named "
            "family or FiniteRankGraphon, whose spectra are exact.",
            AccuracyWarning,
        )
    resolution = round_off(len(values)) * abs(values).max()
    # Eigenvalues well below the error are quadrature noise, and may even have the wrong sign.
    noise = abs(values) <= max(error * largest / 2, resolution)
    kept, order = significant(np.where(noise, 0.0, values), resolution)
    series = vectors[:, order] * np.where(vectors[::TERMS, order].sum(axis=0) < -1e-9, -1, 1)
    basis = FunctionBasis(lambda points: _design(edges, points) @ series, edges)
    omitted = abs(values[noise]).max(initial=0) > resolution or not noise.any()
    tail = max(error * largest, resolution) if omitted else 0.0
    tail_l2 = np.sqrt(max(squared_norm - (kept**2).sum(), tail**2)) if omitted else 0.0
    return Eigenpairs(frozen(kept), basis, resolution, True, 0, tail, tail_l2, error)


def _breakpoints(kernel: Kernel) -> Array:
    """Points where several slices of the kernel jump or kink at once."""
    found = []
    for x in (np.arange(1, 12) * 0.6180339887498949) % 1:

        def piece(y: Array, x: float = x) -> Array:
            return kernel(np.full_like(y, x), y)[:, None, None]

        edges = interpolate(piece, _ODD_EDGES, tol=1e-15).edges
        widths = np.diff(edges)
        # Refinement piles up at a singular point: take the narrowest panel of each pile.
        narrow = np.flatnonzero(widths < 1e-6)
        piles = np.split(narrow, np.flatnonzero(np.diff(edges[narrow]) > 1e-5) + 1)
        found += [edges[pile[widths[pile].argmin()]] for pile in piles if pile.size]
    points = np.sort(found)
    groups = np.split(points, np.flatnonzero(np.diff(points) > 1e-6) + 1)
    shared = np.array([np.median(group) for group in groups if len(group) > 1])
    shared = shared[(shared > 1e-5) & (shared < 1 - 1e-5)]
    return np.r_[0, shared if len(shared) <= MOST_BREAKS else [], 1]


def _panels(breaks: Array) -> Array:
    counts = np.ceil(np.diff(breaks) * FEWEST_PANELS - 1e-6).astype(int)
    pieces = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(breaks, breaks[1:], counts)]
    return np.r_[np.concatenate(pieces), 1]


def _legendre(local: Array) -> Array:
    """Legendre polynomials on [-1, 1] with mean square 1."""
    return legendre.legvander(local, TERMS - 1) * np.sqrt(2 * np.arange(TERMS) + 1)


def _design(edges: Array, points: Array) -> sparse.csr_array:
    """The orthonormal basis at the points; each lies in one panel."""
    panel, local = locate(edges, points)
    values = _legendre(local) / np.sqrt(np.diff(edges))[panel, None]
    columns = TERMS * panel[:, None] + np.arange(TERMS)
    layout = (values.ravel(), columns.ravel(), TERMS * np.arange(len(points) + 1))
    return sparse.csr_array(layout, shape=(len(points), TERMS * (len(edges) - 1)))


def _project(kernel: Kernel, edges: Array) -> tuple[Array, float, float]:
    """The kernel's matrix in the basis, its squared L² norm, and its largest magnitude."""
    points, weights = gauss_rule(edges, TERMS)
    values = kernel(*(axis.ravel() for axis in np.meshgrid(points, points, indexing="ij")))
    values = values.reshape(len(points), len(points))
    require_symmetric(values, points)
    largest, count = float(abs(values).max()), len(edges) - 1
    np.einsum("pipj->pij", values.reshape(count, TERMS, count, TERMS))[...] = 0
    weighted = sparse.diags_array(weights) @ _design(edges, points)
    matrix = np.ascontiguousarray(weighted.T @ (weighted.T @ values).T)

    # Map the unit square to the triangle y < x of each diagonal block.
    nodes, unit_weights = gauss_rule(np.array([0.0, 1.0]), 2 * TERMS)
    x, y = np.repeat(nodes, len(nodes)), np.outer(nodes, nodes).ravel()
    area = np.outer(unit_weights * nodes, unit_weights).ravel()
    left, width = edges[:-1, None], np.diff(edges)[:, None]
    below = kernel((left + width * x).ravel(), (left + width * y).ravel()).reshape(count, -1)
    half = np.einsum(
        "pq,qi,qj->pij", below * area * width, _legendre(2 * x - 1), _legendre(2 * y - 1)
    )
    blocks = np.einsum("pipj->pij", matrix.reshape(count, TERMS, count, TERMS))
    blocks[...] = half + half.swapaxes(1, 2)
    squared_norm = weights @ values**2 @ weights + 2 * (below**2 * area * width**2).sum()
    return matrix, float(squared_norm), largest


def require_symmetric(values: Array, points: Array) -> None:
    """Refuse a kernel, given its values on the grid of `points`, unless it is symmetric."""
    gap = abs(values - values.T)
    if gap.max() > 1e-10 * abs(values).max():
        i, j = divmod(int(gap.argmax()), len(points))
        raise InputError(
            f"The kernel is not symmetric: at ({points[i]:.6g}, {points[j]:.6g}) it is "
            f"{values[i, j]:.6g}, and with the arguments swapped {values[j, i]:.6g}. "
            "Use (f(x, y) + f(y, x)) / 2."
        )
