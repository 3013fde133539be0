"""Krylov iterations that report each time the residual has fallen tenfold.

Each adds to `solution` in place, and yields a `Report`.
It ends where the next tenfold fall takes over `patience` steps. SciPy's solvers cannot pause, and
restarting them at each report would lose their superlinear convergence.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, solve_triangular

from ...support.checks import Array
from ...support.threads import serial_pieces
from ..arnoldi import Arnoldi

FALL = 0.1
# A tenfold fall in this many steps allows conjugate gradients a condition number of a million.
PATIENCE = 1000
# Gram-Schmidt is repeated where it cancels more than this, which keeps the basis orthogonal.
REORTHOGONALISE_BELOW = 0.01
# Short cycles give way to long ones once this share of the patience is spent.
SLOW_SHARE = 0.25


class Report(NamedTuple):
    """The residual over the first one, and its size. Both are 0 if the solution is exact."""

    fall: float
    size: float


def conjugate_gradients(
    apply: Callable[[Array], Array],
    inverse_diagonal: Array,
    residual: Array,
    solution: Array,
    patience: int = PATIENCE,
) -> Iterator[Report]:
    """For a positive definite operator. The arrays are contiguous; `residual` is overwritten."""
    add = get_blas_funcs("axpy", (residual,))
    pieces = serial_pieces(residual.size)

    def dot(left: Array, right: Array) -> float:
        left, right = left.ravel(), right.ravel()
        return sum(float(left[piece] @ right[piece]) for piece in pieces)

    def add_to(total: Array, factor: float, term: Array) -> None:
        total = total.ravel()
        term = term.ravel()
        for piece in pieces:
            add(term[piece], total[piece], a=factor)

    direction = residual * inverse_diagonal
    spare = np.empty_like(direction)
    first = reported = energy = dot(residual, direction)
    waited = 0
    while energy > 0 and waited < patience:
        image = np.ascontiguousarray(apply(direction))
        curvature = dot(direction, image)
        if not curvature > 0:
            return
        add_to(solution, energy / curvature, direction)
        add_to(residual, -energy / curvature, image)
        np.multiply(residual, inverse_diagonal, out=spare)
        previous = energy
        energy = dot(residual, spare)
        add_to(spare, energy / previous, direction)
        direction, spare = spare, direction
        waited += 1
        if 0 < energy <= FALL**2 * reported:
            reported = energy
            waited = 0
            yield Report((energy / first) ** 0.5, energy**0.5)
    if energy == 0:
        yield Report(0.0, 0.0)


def gmres(
    apply: Callable[[Array], Array],
    residual: Array,
    solution: Array,
    lengths: tuple[int, int],
    patience: int,
) -> Iterator[Report]:
    """For any operator on vectors (Saad and Schultz, 1986).

    It restarts after the first of `lengths` steps, and after the second once progress is slow.
    """
    length, longest = lengths
    first = reported = size = float(np.linalg.norm(residual))
    arnoldi = Arnoldi(residual, length, REORTHOGONALISE_BELOW)
    waited = 0
    while size > 0:
        if length < longest and waited > SLOW_SHARE * patience:
            length = longest
            arnoldi = Arnoldi(residual, length, REORTHOGONALISE_BELOW)
        basis = arnoldi.basis
        triangle = np.zeros((length, length))
        rotation = np.eye(length + 1)
        added = np.zeros(length)
        for step in range(length):
            arnoldi.extend(apply(arnoldi.newest))
            column = rotation[: step + 2, : step + 2] @ arnoldi.hessenberg[: step + 2, step]
            pivot = np.hypot(*column[step:])
            if not 0 < pivot < np.inf:
                return
            cosine, sine = column[step:] / pivot
            pair = slice(step, step + 2)
            rotation[pair] = np.array([[cosine, sine], [-sine, cosine]]) @ rotation[pair]
            triangle[:step, step] = column[:step]
            triangle[step, step] = pivot
            left = size * abs(rotation[step + 1, 0])
            waited = waited + 1
            fallen = left <= FALL * reported
            used = slice(step + 1)
            if fallen or step + 1 == length or waited == patience:
                weights = solve_triangular(triangle[used, used], size * rotation[used, 0])
                solution += (weights - added[used]) @ basis[used]
                added[used] = weights
            if fallen:
                reported = left
                waited = 0
                yield Report(left / first, left)
            if waited == patience or left == 0:
                return
        residual = size * rotation[length, 0] * (rotation[length] @ basis)
        arnoldi.restart(residual)
        size = arnoldi.start_norm
    if size == 0:
        yield Report(0.0, 0.0)
