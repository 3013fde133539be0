"""The cheapest steady state. With e = x - reference, and ā = a, or a - 1 in discrete time,

    minimise eᵀq e + uᵀr u + 2 eᵀn u    subject to    ā e + b u + f = 0,

where f = ā reference + load. The weight is semidefinite, and r definite. So u is unique, and e is
unique up to costless steady states, of which the smallest e is taken. The optimality conditions are
one symmetric system, which is equilibrated and solved by its eigenvectors:

    [q   n  āᵀ] [e]   [ 0]
    [nᵀ  r  bᵀ] [u] = [ 0]
    [ā   b  0 ] [μ]   [-f]

A position need not rest: it is a state that the others drive, and that enters neither the dynamics
nor the cost. Its row is left out of the constraint, so that a platoon can hold a speed.
"""

from typing import NamedTuple

import numpy as np

from ...support.checks import Array
from ...support.tolerances import SINGULAR_LEVEL
from .balancing import symmetric_equilibration
from .stacks import transpose


class SteadyMaps(NamedTuple):
    """Stacks of the maps from f to e, to u, and to the part of f that nothing balances."""

    error: Array
    input: Array
    unbalanced: Array


def steady_maps(drift: Array, b: Array, q: Array, r: Array, cross: Array) -> SteadyMaps:
    """Solve a stack of problems, where `drift` is ā."""
    n, m = b.shape[1:]
    rows = [[q, cross, transpose(drift)], [transpose(cross), r, transpose(b)], [drift, b, 0 * q]]
    matrix = np.block(rows)
    units = symmetric_equilibration(matrix)
    values, vectors = np.linalg.eigh(matrix * units[:, :, None] * units[:, None])
    null = abs(values) <= SINGULAR_LEVEL * abs(values).max(axis=1, keepdims=True)
    scaled = vectors * units[:, :, None]
    inverse = (scaled * np.where(null, 0, 1 / values)[:, None]) @ transpose(scaled)
    right = -np.eye(2 * n + m)[:, n + m :]
    solution = inverse @ right
    # One step of iterative refinement.
    solution = (solution + inverse @ (right - matrix @ solution))[:, : n + m]
    error = solution[:, :n]
    inputs = solution[:, n:]
    unbalanced = np.zeros_like(q)
    if (some := null.any(axis=1)).any():
        kernel = vectors[some] * null[some, None]
        units = units[some]
        error[some] -= _projector(kernel[:, :n], units[:, :n]) @ error[some]
        unbalanced[some] = _projector(kernel[:, -n:], units[:, -n:])
    return SteadyMaps(error, inputs, unbalanced)


def positions(drift: Array, q: Array) -> Array:
    """A column for each problem, which is true for its positions."""
    unused = ~(drift.any(axis=1, keepdims=True) | q.any(axis=1, keepdims=True))
    return drift.any(axis=2, keepdims=True) & transpose(np.asarray(unused))


def _projector(kernel: Array, units: Array) -> Array:
    """The orthogonal projector, in the original units, on one block of the null space.

    Costless states and conserved quantities are separate blocks, so each singular value of the
    block is 0 or 1.
    """
    vectors, singular, _ = np.linalg.svd(kernel, full_matrices=False)
    kept = (singular > 0.5)[:, None]
    basis = np.linalg.qr(vectors * units[:, :, None])[0] * kept
    return basis @ transpose(basis)
