"""Arnoldi's process: an orthonormal basis V of the Krylov space span(x, M x, M² x, ...).

After m steps, with the basis vectors as the rows of V and an upper Hessenberg matrix H,

    M V[:m]ᵀ = V[:m + 1]ᵀ H[:m + 1, :m].

Each step is classical Gram-Schmidt, whose second pass removes the round-off of the first.
"""

import numpy as np
from scipy import linalg

from ..support.checks import Array
from ..support.tolerances import EPS


def orthogonalise(
    basis: Array, x: Array, repeat_below: float = np.inf
) -> tuple[Array, Array, float]:
    """The weights, the rest and its norm in x = weights @ basis + rest, for orthonormal rows.

    The second pass is skipped if the first leaves more than the share `repeat_below` of x.
    """
    weights = basis @ x
    rest = weights @ basis
    np.subtract(x, rest, out=rest)  # in place, since x may have millions of entries
    if repeat_below < 1 and (norm := np.linalg.norm(rest)) > repeat_below * np.linalg.norm(x):
        return weights, rest, float(norm)
    correction = basis @ rest
    rest -= correction @ basis
    return weights + correction, rest, float(np.linalg.norm(rest))


class Arnoldi:
    """The process from the vector `start`. The caller multiplies: `extend(M @ newest)` is a step.

    Attributes
    ----------
    basis : (max_steps + 1, size), of which the first `steps` + 1 rows are V
    hessenberg : (max_steps + 1, max_steps)
    start_norm : the norm of `start`
    """

    def __init__(self, start: Array, max_steps: int, repeat_below: float = np.inf) -> None:
        self.max_steps = max_steps
        self.basis = np.empty((max_steps + 1, len(start)))
        self._repeat_below = repeat_below
        self.restart(start)

    def restart(self, start: Array) -> None:
        """Begin anew in the same memory."""
        self.steps = 0
        self.hessenberg = np.zeros((self.max_steps + 1, self.max_steps))
        self.start_norm = float(np.linalg.norm(start))
        np.divide(start, self.start_norm or 1, out=self.basis[0])

    @property
    def newest(self) -> Array:
        """The basis vector to multiply next."""
        return self.basis[self.steps]

    def extend(self, image: Array) -> bool:
        """Take a step. False if the basis spans the image: the space is invariant, and complete."""
        self.steps = count = self.steps + 1
        weights, rest, norm = orthogonalise(self.basis[:count], image, self._repeat_below)
        self.hessenberg[:count, count - 1] = weights
        if norm <= 4 * EPS * np.linalg.norm(weights):
            return False
        self.hessenberg[count, count - 1] = norm
        np.divide(rest, norm, out=self.basis[count])
        return True


def new_directions(basis: Array, block: Array, negligible: float) -> Array:
    """A step of block Arnoldi: orthonormal rows that, with those of `basis`, span `block` too.

    `block` is (size, columns). A new direction is dropped if its singular value is `negligible`.
    """
    # Scaling a small rest to length 1 magnifies its round-off along the basis. The second pass
    # removes that, and drops a direction that was mostly round-off.
    for least in (negligible, 0.5):
        if block.size:
            block = block - basis.T @ (basis @ block)
            block, levels, _ = linalg.svd(block, full_matrices=False, check_finite=False)
            block = block[:, levels > least]
    return block.T
