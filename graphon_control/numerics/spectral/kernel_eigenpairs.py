"""Eigenpairs of a kernel on [0, 1]², by Galerkin projection on piecewise polynomials.

    ∫ k(x, y) f(y) dy = λ f(x),    for a bounded, symmetric k.

Panels end where the kernel jumps along an axis, and diagonal blocks are integrated over their two
triangles, so block models and kinks such as min(x, y) converge as fast as smooth kernels do.
`breakpoints` finds those ends: it interpolates slices k(x, ·) adaptively, and keeps the singular
points that do not move with x.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ...errors import AccuracyWarning, InputError, warn
from ...support.checks import Array, frozen
from ...support.progress import progress_bar
from ..quadrature import gauss_rule, interpolate, locate
from .bases import FunctionBasis
from .eigenpairs import Eigenpairs, Uncertainty, round_off, significant

Kernel = Callable[[Array, Array], Array]

TERMS_ON_A_PANEL = 8
FIRST_KERNEL_PANELS = 8
MOST_KERNEL_PANELS = 256
# A jump converges slowly and unevenly, so the last change understates the error that is left.
JUMP_SAFETY = 2
# So many leading eigenvalues share their worst error estimate.
POOLED = 16
# Asymmetry below this share of the largest value is round-off in the user's function.
SYMMETRY_TOL = 1e-10
# An eigenfunction's sign makes its panel means add up to a positive sum, unless that is round-off.
NO_SIGN = 1e-9
# A break is known only so well, and must not add a panel by that share of one.
PANEL_SLACK = 1e-6

# The search for breakpoints gives up past so many, and starts with so many slices.
MOST_BREAKS = 128
SLICES = 32
# Singular points closer than the first are one. Refinement below the second marks one.
SAME_POINT = 1e-5
NARROW_PANEL = 1e-6
# A break along an axis stays in place when the slice moves by this much.
SLICE_SHIFT = 1e-4
# A slice is interpolated to round-off, so that even a kink draws narrow panels.
SLICE_TOL = 1e-15
# A kernel is unbounded at a point if it is so many times larger at the first distance from it than
# at the second. A logarithm grows 1.8 times.
DISTANCES = (1e-11, 1e-6)
UNBOUNDED_GROWTH = 1.5
# A jump exactly on an edge goes unseen, so search on edges that nobody would choose.
_ODD_EDGES = np.linspace(0, 1, 30) ** 1.0472


def kernel_eigenpairs(kernel: Kernel, tol: float) -> Eigenpairs:
    """Double the panels until the eigenvalues are within `tol` times the kernel's largest value."""
    edges = _panels(breakpoints(kernel))
    previous = np.linalg.eigvalsh(_project(kernel, edges)[0])
    with progress_bar("Refining the kernel's eigenpairs", " levels") as bar:
        while True:
            edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
            matrix, squared_norm, largest = _project(kernel, edges)
            values, vectors = np.linalg.eigh(matrix)
            errors = JUMP_SAFETY * abs(values - np.sort(np.r_[previous, np.zeros(len(previous))]))
            if errors.max() <= tol * largest or len(edges) > MOST_KERNEL_PANELS * 3 / 4:
                break
            previous = values
            bar.update()
    if errors.max() > tol * largest:
        warn(
            f"The kernel's eigenvalues are accurate to {errors.max() / largest:.1e}, not "
            f"tol={tol:g}: it has fine detail, or a jump or kink off the axes. Accept that with a "
            "larger tol, or use a named family or FiniteRankGraphon, whose spectra are exact.",
            AccuracyWarning,
        )
    resolution = round_off(len(values)) * abs(values).max()
    kept, order = significant(values, resolution)
    # One eigenvalue may be unchanged by chance, so each takes the worst error of the larger ones.
    held = np.maximum.accumulate(np.maximum(errors[order], errors[order[:POOLED]].max(initial=0)))
    # Eigenvalues below their error are quadrature noise, and may even have the wrong sign.
    count = int((abs(kept) > held).sum())
    tail = float(max(abs(kept[count:]).max(initial=0), errors.max() * (errors.max() > resolution)))
    kept = kept[:count]
    order = order[:count]
    held = held[:count]
    tail_l2 = np.sqrt(max(squared_norm - (kept**2).sum(), 0)) if tail else 0.0
    series = vectors[:, order] * np.where(
        vectors[::TERMS_ON_A_PANEL, order].sum(axis=0) < -NO_SIGN, -1, 1
    )
    basis = FunctionBasis(partial(_sum_series, edges, series), edges)
    return Eigenpairs(
        frozen(kept), basis, resolution, True, 0, Uncertainty(held, (-tail, tail), tail_l2)
    )


def _panels(breaks: Array) -> Array:
    """The edges of the first panels: even ones between the breaks."""
    counts = np.ceil(np.diff(breaks) * FIRST_KERNEL_PANELS - PANEL_SLACK).astype(int)
    pieces = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(breaks, breaks[1:], counts)]
    return np.r_[np.concatenate(pieces), 1]


def _legendre(local: Array) -> Array:
    """Legendre polynomials on [-1, 1] with mean square 1."""
    return legendre.legvander(local, TERMS_ON_A_PANEL - 1) * np.sqrt(
        2 * np.arange(TERMS_ON_A_PANEL) + 1
    )


def _basis_at(edges: Array, points: Array) -> sparse.csr_array:
    """The orthonormal basis at the points; each lies in one panel."""
    panel, local = locate(edges, points)
    values = _legendre(local) / np.sqrt(np.diff(edges))[panel, None]
    columns = TERMS_ON_A_PANEL * panel[:, None] + np.arange(TERMS_ON_A_PANEL)
    layout = (values.ravel(), columns.ravel(), TERMS_ON_A_PANEL * np.arange(len(points) + 1))
    return sparse.csr_array(layout, shape=(len(points), TERMS_ON_A_PANEL * (len(edges) - 1)))


def _sum_series(edges: Array, series: Array, points: Array) -> Array:
    return _basis_at(edges, points) @ series


def _project(kernel: Kernel, edges: Array) -> tuple[Array, float, float]:
    """The kernel's matrix in the basis, its squared L² norm, and its largest magnitude."""
    points, weights = gauss_rule(edges, TERMS_ON_A_PANEL)
    values = kernel(*(axis.ravel() for axis in np.meshgrid(points, points, indexing="ij")))
    values = values.reshape(len(points), len(points))
    require_symmetric(values, points)
    largest = float(abs(values).max())
    count = len(edges) - 1
    np.einsum("pipj->pij", values.reshape(count, TERMS_ON_A_PANEL, count, TERMS_ON_A_PANEL))[
        ...
    ] = 0
    weighted = sparse.diags_array(weights) @ _basis_at(edges, points)
    matrix = np.ascontiguousarray(weighted.T @ (weighted.T @ values).T)

    # Map the unit square to the triangle y < x of each diagonal block.
    nodes, unit_weights = gauss_rule(np.array([0.0, 1.0]), 2 * TERMS_ON_A_PANEL)
    x = np.repeat(nodes, len(nodes))
    y = np.outer(nodes, nodes).ravel()
    area = np.outer(unit_weights * nodes, unit_weights).ravel()
    left = edges[:-1, None]
    width = np.diff(edges)[:, None]
    below = kernel((left + width * x).ravel(), (left + width * y).ravel()).reshape(count, -1)
    half = np.einsum(
        "pq,qi,qj->pij", below * area * width, _legendre(2 * x - 1), _legendre(2 * y - 1)
    )
    blocks = np.einsum(
        "pipj->pij", matrix.reshape(count, TERMS_ON_A_PANEL, count, TERMS_ON_A_PANEL)
    )
    blocks[...] = half + half.swapaxes(1, 2)
    squared_norm = weights @ values**2 @ weights + 2 * (below**2 * area * width**2).sum()
    return matrix, float(squared_norm), largest


def require_symmetric(values: Array, points: Array) -> None:
    """Refuse a kernel, given its values on the grid of `points`, unless it is symmetric."""
    gap = abs(values - values.T)
    if gap.max() > SYMMETRY_TOL * abs(values).max():
        i, j = divmod(int(gap.argmax()), len(points))
        raise InputError(
            f"The kernel is not symmetric: at ({points[i]:.6g}, {points[j]:.6g}) it is "
            f"{values[i, j]:.6g}, and with the arguments swapped {values[j, i]:.6g}. "
            "Use (f(x, y) + f(y, x)) / 2."
        )


def breakpoints(kernel: Kernel) -> Array:
    """The points, with 0 and 1, where two nearby slices of the kernel are both singular."""
    breaks = np.array([0.0, 1.0])
    # Slices lie at odd positions, where no break is likely to be.
    slices = np.r_[0.00137, (np.arange(SLICES) + 0.4142) / SLICES, 0.99863]
    tried = np.zeros(0)
    while slices.size:
        for x in slices:
            new = _apart(_singular_points(kernel, x), np.r_[breaks, x])
            if new.size:
                moved = _apart(new, _singular_points(kernel, x + SLICE_SHIFT))
                breaks = np.union1d(breaks, np.setdiff1d(new, moved))
            if len(breaks) > MOST_BREAKS:
                return breaks[[0, -1]]
        # A community that no slice has crossed may have breaks of its own.
        tried = np.r_[tried, slices]
        uncrossed = (np.histogram(tried, breaks)[0] == 0) & (np.diff(breaks) > 3 * SLICE_SHIFT)
        slices = (breaks[:-1] + 0.4142 * np.diff(breaks))[uncrossed]
    return breaks


def _apart(points: Array, others: Array) -> Array:
    """The points that are none of the others."""
    return points[abs(points[:, None] - others).min(axis=1, initial=1) > SAME_POINT]


def _singular_points(kernel: Kernel, x: float) -> Array:
    """Where the slice k(x, ·) jumps or kinks. Raises if it is unbounded there."""

    def section(y: Array) -> Array:
        return kernel(np.full_like(y, x), np.clip(y, 0, 1))[:, None, None]

    edges = interpolate(section, _ODD_EDGES, tol=SLICE_TOL).edges
    widths = np.diff(edges)
    # Narrow panels cluster at a singular point: take the narrowest of each cluster.
    narrow = np.flatnonzero(widths < NARROW_PANEL)
    clusters = np.split(narrow, np.flatnonzero(np.diff(edges[narrow]) > SAME_POINT) + 1)
    points = np.array(
        [edges[panels[widths[panels].argmin()]] for panels in clusters if panels.size]
    )
    for y in points:
        near, far = (abs(section(y + np.array([-step, step]))).max() for step in DISTANCES)
        if near > UNBOUNDED_GROWTH * far and near > abs(section(_ODD_EDGES[1:-1])).max():
            raise InputError(
                f"The kernel is unbounded near ({x:.6g}, {y:.6g}), and a graphon must be bounded. "
                "Cap it, as in min(f(x, y), 100)."
            )
    return points
