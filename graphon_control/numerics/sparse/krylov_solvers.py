"""Conjugate gradients and GMRES for A x = b, as generators that pause at each digit gained.

Both take the `residual` b - A x of a `solution` x, and improve x in place. They yield a `Progress`
each time the residual has shrunk tenfold, so the caller can stop once what it wants of x has
settled. They end if a digit takes over `stagnation_steps` steps, or the iteration breaks down.

SciPy's solvers serve wherever a tolerance on the residual is enough. They cannot pause, and
restarting them at each digit doubles the products: 422 against 215 for conjugate gradients on the
Laplacian of a 60 × 60 grid, and 489 against 216 for GMRES.

GMRES is that of Saad and Schultz, 1986.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs, solve_triangular

from ...support.checks import Array
from ...support.threads import serial_pieces
from ..arnoldi import Arnoldi

# The iterations pause each time the residual has shrunk by this factor.
ONE_DIGIT = 0.1
# Gram-Schmidt is repeated if it leaves less than this share, which keeps the basis orthogonal.
REORTHOGONALISE_BELOW = 0.01
# GMRES turns to its longer cycles once a digit has taken this share of `stagnation_steps`.
SLOW_SHARE = 0.25


class Progress(NamedTuple):
    """The residual's norm over the first one, and that norm. Both are 0 if x is exact."""

    reduction: float
    residual: float


def conjugate_gradients(
    apply: Callable[[Array], Array],
    inverse_diagonal: Array,
    residual: Array,
    solution: Array,
    stagnation_steps: int = 1000,
    stop_at: float = 0.0,
) -> Iterator[Progress]:
    """For a positive definite A, preconditioned by its diagonal, in whose norm residuals count.

    The arrays are contiguous, and `residual` is overwritten. The default `stagnation_steps` allows
    a condition number of a million. It ends early once the residual has shrunk by `stop_at`.
    """
    add = get_blas_funcs("axpy", (residual,))
    # BLAS would start threads on whole vectors, which slow the sparse products down.
    pieces = serial_pieces(residual.size)

    def dot(left: Array, right: Array) -> float:
        left = left.ravel()
        right = right.ravel()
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
    while energy > stop_at**2 * first and waited < stagnation_steps:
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
        if 0 < energy <= ONE_DIGIT**2 * reported:
            reported = energy
            waited = 0
            yield Progress((energy / first) ** 0.5, energy**0.5)
    if energy == 0:
        yield Progress(0.0, 0.0)


def gmres(
    apply: Callable[[Array], Array],
    residual: Array,
    solution: Array,
    *,
    restart: int,
    max_restart: int,
    stagnation_steps: int,
) -> Iterator[Progress]:
    """For any A on vectors: x moves by Vᵀy, where y minimises ‖ ‖residual‖ e₁ - H y ‖.

    V and H are Arnoldi's, from the residual. Givens rotations keep H triangular. A cycle has
    `restart` steps, or `max_restart` once progress is slow.
    """
    arnoldi = Arnoldi(residual, restart, REORTHOGONALISE_BELOW)
    first = reported = norm = arnoldi.start_norm
    waited = 0  # steps since the last digit
    while norm > 0:
        if restart < max_restart and waited > SLOW_SHARE * stagnation_steps:
            restart = max_restart
            arnoldi = Arnoldi(residual, restart, REORTHOGONALISE_BELOW)
        triangle = np.zeros((restart, restart))
        rotation = np.eye(restart + 1)  # the product of all rotations so far
        added = np.zeros(restart)  # the y that `solution` already holds
        for step in range(restart):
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
            left = norm * abs(rotation[step + 1, 0])
            waited += 1
            gained_digit = left <= ONE_DIGIT * reported
            if gained_digit or step + 1 == restart or waited == stagnation_steps:
                used = slice(step + 1)
                weights = solve_triangular(triangle[used, used], norm * rotation[used, 0])
                solution += (weights - added[used]) @ arnoldi.basis[used]
                added[used] = weights
            if gained_digit:
                reported = left
                waited = 0
                yield Progress(left / first, left)
            if waited == stagnation_steps or left == 0:
                return
        residual = norm * rotation[restart, 0] * (rotation[restart] @ arnoldi.basis)
        arnoldi.restart(residual)
        norm = arnoldi.start_norm
    if norm == 0:
        yield Progress(0.0, 0.0)
