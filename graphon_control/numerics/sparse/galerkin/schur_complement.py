"""Conjugate gradients on the costate alone, where every state has a weight of its own.

The conditions are L X + g P = f and LᵀP - q X = h. If q is diagonal and positive, then
X = q⁻¹(LᵀP - h), which leaves the Schur complement

    (L q⁻¹Lᵀ + g) P = f + L q⁻¹h.

This is positive definite, so conjugate gradients solve it in a few vectors of half the length.
They find corrections in single precision, which halves the memory traffic of a product. The
residuals that they correct are in double precision (iterative refinement).
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ....support.checks import Array
from ....support.products import Product
from ....support.threads import serial_pieces
from ..krylov_solvers import Progress, conjugate_gradients
from ..structure import is_diagonal
from .conditions import Conditions
from .hamiltonian import SparseHamiltonian

SINGLE = np.float32
# Single precision cannot shrink a residual by more than this factor, so it is then computed anew.
SINGLE_REDUCTION = 3e-6
# Weights that span more than this make the Schur complement too ill-conditioned to try.
WIDEST_RANGE = 1e4
# Coefficients with up to this many entries fit in the cache all at once.
CACHED_ENTRIES = 200_000
# A product for each function repays starting threads above this many entries.
THREADED_ENTRIES_PER_FUNCTION = 400_000


class ScaledBlocks:
    """a and g in single precision, in units that make q the identity and the typical rate 1."""

    def __init__(self, hamiltonian: SparseHamiltonian, weights: Array) -> None:
        self.rate = 1.0 if hamiltonian.discrete else hamiltonian.rate
        self.weights = weights[:, None, None]
        roots = np.sqrt(weights)
        self.units = (roots / self.rate).astype(SINGLE)[:, None]
        a = _scaled(hamiltonian.exact.a, roots / self.rate, 1 / roots)
        flipped = _scaled(hamiltonian.a_transposed.matrix, 1 / roots, roots / self.rate)
        g = _scaled(hamiltonian.exact.g, roots / self.rate, roots / self.rate)
        self.a, self.a_transposed, self.g = map(Product, (a, flipped, g))
        self.only_diagonal_g = is_diagonal(g)
        ones = np.ones(len(roots), SINGLE)
        squares = sparse.csr_array((a.data**2, a.indices, a.indptr), shape=a.shape)
        # Each node's entries of 1, a, a aᵀ and g, whose sum with the right factors is its part of
        # the Schur complement's diagonal.
        self.terms = np.array([ones, a.diagonal(), squares @ ones, g.diagonal()])

    @staticmethod
    def of(conditions: Conditions) -> "ScaledBlocks | None":
        """The blocks, if the state can be eliminated from these conditions."""
        hamiltonian = conditions.hamiltonian
        q = hamiltonian.exact.q
        if hamiltonian.problem.states_per_node > 1 or conditions.has_multiplier:
            return None
        if not (all(map(sparse.issparse, hamiltonian.exact)) and is_diagonal(q)):
            return None
        weights = q.diagonal()
        is_even = weights.min() * WIDEST_RANGE > weights.max() > 0
        return ScaledBlocks(hamiltonian, weights) if is_even else None


def _scaled(matrix: sparse.csr_array, rows: Array, columns: Array) -> sparse.csr_array:
    """diag(rows) @ matrix @ diag(columns), in single precision."""
    data = matrix.data.astype(SINGLE)
    data *= np.repeat(rows.astype(SINGLE), np.diff(matrix.indptr))
    data *= columns.astype(SINGLE)[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


class SchurComplement:
    """L q⁻¹Lᵀ + g on one basis, with its functions rotated to the eigenvectors of E Eᵀ (or F Fᵀ).

    There its diagonal is a good preconditioner.
    """

    def __init__(self, conditions: Conditions, blocks: ScaledBlocks) -> None:
        self.conditions = conditions
        self.blocks = blocks
        basis = conditions.basis
        matrix = basis.time_matrix / blocks.rate
        squares, self.rotation = np.linalg.eigh(matrix @ matrix.T)
        self.matrix = (self.rotation.T @ matrix @ self.rotation).astype(SINGLE)
        self.start = (basis.start @ self.rotation).astype(SINGLE)
        # The factors of `blocks.terms` in the diagonal of (E - a)(E - a)ᵀ + g, or of
        # (1 - F a)(1 - F a)ᵀ + g, for each function.
        ones = np.ones(basis.size)
        middle = -2 * self.matrix.diagonal()
        if basis.discrete:
            factors = [ones, middle, squares, 1 - self.start**2]
        else:
            factors = [squares, middle, ones, ones]
        self.inverse_diagonal = 1 / (np.array(factors, SINGLE).T @ blocks.terms)[..., None]
        # Kept between products, since allocating it takes as long as the arithmetic on it.
        self.workspace = np.empty((2, basis.size, *conditions.shape[:2]), SINGLE)

    def apply(self, p: Array) -> Array:
        """The product with coefficients that have time first, (functions, states, batch).

        The next call may overwrite it.
        """
        blocks = self.blocks
        matrix = self.matrix
        image, x = self.workspace
        if blocks.only_diagonal_g:
            np.multiply(p, blocks.terms[3][:, None], out=image)
        else:
            image = -_subtract_products(np.zeros_like(p), blocks.g, p)
        if self.conditions.basis.discrete:
            x = _subtract_products(p.copy(), blocks.a_transposed, _in_time_first(matrix.T, p))
            image -= _in_time_first(np.outer(self.start, self.start), image)
            image += x
            image += _in_time_first(matrix, _subtract_products(np.zeros_like(p), blocks.a, x))
            return image
        p_rows, x_rows, image_rows = (part.reshape(len(p), -1) for part in (p, x, image))
        pieces = serial_pieces(p_rows.shape[1], len(p))
        for piece in pieces:
            np.matmul(matrix.T, p_rows[:, piece], out=x_rows[:, piece])
        _subtract_products(x, blocks.a_transposed, p)
        for piece in pieces:
            image_rows[:, piece] += matrix @ x_rows[:, piece]
        return _subtract_products(image, blocks.a, x)

    def set_states(self, vector: Array) -> None:
        """Set X = q⁻¹(LᵀP - h)."""
        x, p, _ = self.conditions.parts(vector)
        image = self.conditions.adjoint_dynamics(p)
        if self.conditions.data.reference:
            image -= self.conditions.parts(self.conditions.right_side())[1]
        np.divide(image, self.blocks.weights, out=x)

    def _rotated(self, residual: Array, size: float) -> Array:
        """A residual over its size, in the rotation, units and layout that `apply` takes."""
        rotated = np.empty(self.workspace.shape[1:], SINGLE)
        source = residual.reshape(-1, len(rotated))
        rows = rotated.reshape(len(rotated), -1)
        rotation = self.rotation.T / size
        for piece in serial_pieces(*source.shape):
            rows[:, piece] = rotation @ source[piece].T
        rotated *= self.blocks.units
        return rotated

    def _add_step(self, step: Array, size: float, p: Array) -> None:
        """Undo `_rotated` on a step, add it to P, and clear it; in pieces that fit in the cache."""
        back = size * self.rotation.T
        for piece in serial_pieces(len(p), p[0].size):
            scaled = (step[:, piece] * self.blocks.units[piece]).reshape(len(step), -1)
            p[piece] += (scaled.T @ back).reshape(-1, *p.shape[1:])
            step[:, piece] = 0

    def improve(
        self, vector: Array, count: Callable[[int], None], stagnation_steps: int
    ) -> Iterator[Progress]:
        """Improve P in place, and pause at each digit. X must agree with P at the start."""
        conditions = self.conditions
        x, p, _ = conditions.parts(vector)

        def apply(direction: Array) -> Array:
            count(conditions.products)
            return self.apply(direction)

        reached = 1.0  # the reduction by earlier rounds of refinement
        while True:
            count(conditions.products)
            residual = conditions.forcing()
            if vector.any():
                residual -= conditions.dynamics(x, p)
            size = float(np.linalg.norm(residual)) or 1.0
            residual = self._rotated(residual, size)
            step = np.zeros_like(residual)
            steps = conjugate_gradients(
                apply, self.inverse_diagonal, residual, step, stagnation_steps
            )
            for reduction, left in steps:
                self._add_step(step, size, p)
                yield Progress(reached * reduction, size * left)
                if reduction <= SINGLE_REDUCTION:
                    break
            else:  # the iteration has stalled, or is exact
                return
            reached *= reduction
            self.set_states(vector)


def _in_time_first(matrix: Array, coefficients: Array) -> Array:
    """Apply a matrix in time to coefficients whose first axis is the functions."""
    return (matrix @ coefficients.reshape(len(matrix), -1)).reshape(coefficients.shape)


def _subtract_products(total: Array, product: Product, coefficients: Array) -> Array:
    """Subtract in place the product with each function's coefficients.

    One vector at a time stays in the cache, which on a large random graph makes it twice as fast
    as one product with all of them. So threads share each vector, and split the rows.
    """
    matrix = product.matrix

    def subtract(rows: slice, block: sparse.csr_array) -> None:
        for target, vector in zip(total, coefficients):
            target[rows] -= block @ vector

    if matrix.nnz > THREADED_ENTRIES_PER_FUNCTION:
        product.in_threads(subtract)
    elif coefficients.size > CACHED_ENTRIES:
        subtract(slice(None), matrix)
    else:
        by_state = coefficients.reshape(len(total), matrix.shape[1], -1).transpose(1, 0, 2)
        image = matrix @ by_state.reshape(len(by_state), -1)
        total -= image.reshape(by_state.shape).transpose(1, 0, 2)
    return total
