"""Sparse LU factors: whether they would fit, and solves with them.

Paths, trees, power grids and planar meshes factorise with little fill. A random graph of the same
size fills in to a dense matrix. So the fill is predicted first, from the pattern: hubs are set
aside, nodes of low degree are eliminated, and the core that is left is taken as a band. That holds
to a small factor for SuperLU's ordering ``permc_spec="MMD_AT_PLUS_A"`` with pivots near the
diagonal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, SuperLU, splu

from ...support.checks import Array
from ...support.memory import fits_in_memory
from ..choice import Path, is_open
from ..problem import Matrix

# Factors this small take a fraction of a second, whatever their pattern.
SMALL_FILL = 1e6
# A planar mesh of a million nodes has about 20 entries in its factors for each of its own.
MOST_FILL_RATIO = 60
# A complex entry with its index, and SuperLU's room to grow.
FLOATS_PER_ENTRY = 4
# Eliminating a node with up to three neighbours adds no more edges than it removes.
LOW_DEGREE = 3
# Rounds that each remove this share of the nodes take linear time in all.
LEAST_SHARE_ELIMINATED = 0.03
# A hub's row would fill all later ones if it became a pivot early, so it is made this small.
HUB_SCALE = 2.0**-50

Solver = Callable[[Array], Array]


class Pencil(LinearOperator):
    """M = E⁻¹A on the `kept` states, without the algebraic ones; or its transpose, if `flipped`.

    `products` multiplies by M. Its shifted solves take the sparse factors of σE - A:

        (σ - M)⁻¹ x = [(σE - A)⁻¹ E X][kept],    where X is x at the kept states, and else zero.
    """

    def __init__(
        self,
        products: LinearOperator,
        a: sparse.csr_array,
        e: sparse.csr_array,
        kept: Array,
        flipped: bool = False,
    ) -> None:
        super().__init__(float, products.shape)
        self._products = products
        self.a = a
        self.e = e
        self.kept = kept
        self.flipped = flipped

    def _matmat(self, x: Array) -> Array:
        return self._products @ x

    def _adjoint(self) -> "Pencil":
        return Pencil(self._products.T, self.a, self.e, self.kept, not self.flipped)

    _transpose = _adjoint


class PencilFactors(NamedTuple):
    """Solves with σ - M as `SuperLU` does, given the `factors` of σE - A."""

    pencil: Pencil
    factors: SuperLU

    @property
    def nnz(self) -> int:
        return self.factors.nnz

    def solve(self, x: Array, trans: str = "N") -> Array:
        pencil = self.pencil
        spread = np.zeros((pencil.e.shape[0], *x.shape[1:]), x.dtype)
        spread[pencil.kept] = x
        if (trans == "N") != pencil.flipped:
            return self.factors.solve(pencil.e @ spread)[pencil.kept]
        return (pencil.e.T @ self.factors.solve(spread, "T"))[pencil.kept]


def factorisation_fits(matrix: Matrix, block: int = 1) -> bool:
    """Whether LU factors of this pattern, plus a diagonal, are cheap to find and to keep."""
    if isinstance(matrix, Pencil):
        return factorisation_fits(abs(matrix.a) + abs(matrix.e))
    if not (sparse.issparse(matrix) and is_open(Path.FACTORS)):
        return False
    return matrix.shape[0] ** 2 <= SMALL_FILL or affordable_fill(matrix, block) < np.inf


def affordable_fill(matrix: sparse.csr_array, block: int = 1) -> float:
    """The predicted fill, or inf if that is too much. Each node has `block` rows in turn.

    A node's rows are linked among themselves, which hides that it has few neighbours. So the fill
    is also predicted on the graph of the nodes, with dense blocks.
    """
    fill = predicted_fill(matrix)
    if block > 1:
        entries = matrix.tocoo()
        size = matrix.shape[0] // block
        links = entries.data != 0, (entries.row // block, entries.col // block)
        fill = min(fill, block**2 * predicted_fill(sparse.csr_array(links, shape=(size, size))))
    allowed = max(SMALL_FILL, MOST_FILL_RATIO * (matrix.nnz + matrix.shape[0]))
    return fill if fill <= allowed and fits_in_memory(FLOATS_PER_ENTRY * fill) else np.inf


def predicted_fill(matrix: sparse.csr_array) -> float:
    """About how many entries L and U have together."""
    size = matrix.shape[0]
    entries = sparse.csr_array(matrix).astype(bool)
    graph = _without_loops(entries + entries.T)
    # Hubs go last, where each fills at most its own row and column.
    ordinary = ~is_hub(graph)
    below_diagonal = float(size) * np.count_nonzero(~ordinary)
    if not ordinary.all():
        graph = graph[ordinary][:, ordinary]
    while graph.shape[0]:
        chosen = _independent_low_degree_nodes(graph)
        if chosen.mean() < LEAST_SHARE_ELIMINATED:
            below_diagonal += _core_fill(graph)
            break
        rest = graph[~chosen]
        links = rest[:, chosen]
        below_diagonal += links.nnz
        graph = _without_loops(rest[:, ~chosen] + links @ links.T)
    return size + 2 * below_diagonal


def is_hub(matrix: sparse.csr_array) -> Array:
    """Which rows have so many entries that they must be eliminated last."""
    return np.diff(matrix.indptr) > 10 * np.sqrt(matrix.shape[0])


def pivoting_solver(matrix: sparse.csr_array) -> Solver:
    """Solves with a matrix whose diagonal is no safe pivot. Raises `RuntimeError` if singular."""
    scaling = sparse.diags_array(np.where(is_hub(matrix), HUB_SCALE, 1.0))
    factors = splu(sparse.csc_array(scaling @ matrix))
    return lambda right: factors.solve(scaling @ right)


def _without_loops(graph: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(graph > sparse.identity(graph.shape[0], dtype=bool, format="csr"))


def _independent_low_degree_nodes(graph: sparse.csr_array) -> Array:
    """A mask of nodes of low degree, no two of them neighbours."""
    low = np.flatnonzero(np.diff(graph.indptr) <= LOW_DEGREE)
    priority = np.random.default_rng(0).permutation(len(low))
    first, second = graph[low][:, low].nonzero()
    chosen = np.zeros(graph.shape[0], dtype=bool)
    chosen[low] = True
    chosen[low[first[priority[first] < priority[second]]]] = False
    return chosen


def _core_fill(graph: sparse.csr_array) -> float:
    """The entries of L: the envelope of a banded order, or less by nested dissection."""
    size = graph.shape[0]
    position = np.empty(size, dtype=graph.indices.dtype)
    position[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(size)
    linked = np.diff(graph.indptr) > 0
    earliest = np.minimum.reduceat(position[graph.indices], graph.indptr[:-1][linked])
    widths = np.maximum(position[linked] - earliest, 0)
    # The band is a separator, which becomes a dense block; each level of dissection adds as much.
    separator = float(widths.max())
    dissection = (separator**2 + graph.nnz) * np.log2(2 + separator)
    return min(float(widths.sum(dtype=float)), dissection)


def shifted_factors(
    matrix: sparse.csr_array | Pencil, shift: complex, pivot_share: float = 0.01
) -> SuperLU | PencilFactors | None:
    """The LU factors of shift - matrix, or None if that is singular.

    A diagonal entry is the pivot unless it is below this share of its column's largest.
    """
    if isinstance(matrix, Pencil):
        factors = shifted_factors(matrix.a - shift * matrix.e, 0.0, pivot_share)
        return None if factors is None else PencilFactors(matrix, factors)
    shifted = sparse.csc_array(shift * sparse.identity(matrix.shape[0]) - matrix)
    try:
        # Networks have nearly symmetric patterns, and a shift makes the diagonal a safe pivot.
        return splu(
            shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=pivot_share, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return None


def woodbury_solver(solve: Solver, left: Array, right: Array) -> Solver | None:
    """Solves with F + left @ right, where `solve` solves with F. None if the sum is singular.

    (F + L R)⁻¹ = F⁻¹ - F⁻¹L (I + R F⁻¹L)⁻¹ R F⁻¹,    with L (size, rank) and R (rank, size).
    """
    if not left.size:
        return solve
    solved = solve(left)
    capacitance = np.eye(len(right)) + right @ solved
    if not np.isfinite(capacitance).all():
        return None
    try:
        correction = solved @ np.linalg.inv(capacitance)
    except np.linalg.LinAlgError:
        return None

    def corrected(x: Array) -> Array:
        y = solve(x)
        return y - correction @ (right @ y)

    return corrected
