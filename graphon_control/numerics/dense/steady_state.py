"""The cheapest steady state. With e = x - reference, and ā = a, or a - 1 in discrete time,

    minimise eᵀq e + uᵀr u + 2 eᵀn u    subject to    ā e + b u + f = 0,

where f = ā reference + load. The weight is semidefinite, and r definite. So u is unique, and e is
unique up to costless steady states, of which the smallest e is taken. The optimality conditions are
one symmetric system, which is equilibrated and solved by its eigenvectors:

    [q   n  āᵀ] [e]   [ 0]
    [nᵀ  r  bᵀ] [u] = [ 0]
    [ā   b  0 ] [μ]   [-f]

A faint leak in a costless mode makes that system seem singular, since the leak's square counts
there. Where ā is then clearly regular, e = -ā⁻¹(b u + f) is eliminated instead.

A position need not rest: it is a state that the others drive, and that enters neither the dynamics
nor the cost. Its row is left out of the constraint, so that a platoon can hold a speed.
"""

from typing import NamedTuple

import numpy as np

from ...support.checks import Array
from ...support.tolerances import SINGULAR_LEVEL
from .balancing import symmetric_equilibration
from .stacks import product, transpose

# ā is clearly regular if it stays so when each term of its entries changes by this share.
REGULAR = 1e-11


class SteadyMaps(NamedTuple):
    """Stacks of the maps from f to e, to u, and to the part of f that nothing balances."""

    error: Array
    input: Array
    unbalanced: Array


def steady_maps(
    drift: Array, b: Array, q: Array, r: Array, cross: Array, discrete: bool
) -> SteadyMaps:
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
        for i in np.flatnonzero(some):
            if (response := _inverse_if_regular(-drift[i], discrete)) is not None:
                error[i], inputs[i] = _by_elimination(response, b[i], q[i], r[i], cross[i])
                unbalanced[i] = 0
    return SteadyMaps(error, inputs, unbalanced)


def _inverse_if_regular(matrix: Array, discrete: bool) -> Array | None:
    """The test is entry by entry, so that the units of the states play no part."""
    terms = abs(matrix) + discrete * np.eye(len(matrix))
    try:
        inverse = np.linalg.inv(matrix)
        condition = abs(np.linalg.eigvals(abs(inverse) @ terms)).max()
    except np.linalg.LinAlgError:
        return None
    return inverse if REGULAR * condition < 1 else None


def _by_elimination(
    response: Array, b: Array, q: Array, r: Array, cross: Array
) -> tuple[Array, Array]:
    """The maps from f to e and to u of one problem, in which e = response (b u + f)."""
    reach = product(response, b)
    # Half the cost's gradient in u is weighted e + (r + reachᵀ cross) u.
    weighted = product(reach.T, q) + cross.T
    curvature = r + product(weighted, reach) + reach.T @ cross
    inputs = -np.linalg.lstsq(curvature, product(weighted, response), rcond=0)[0]
    return response + reach @ inputs, inputs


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
