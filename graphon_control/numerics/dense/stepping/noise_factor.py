"""A factor of the noise that one step gathers, smooth in the eigenvalue even where it is singular.

    Σ = ∫ exp(M s) F Fᵀ exp(M s)ᵀ ds over the step,    or the sum of Mˢ F (Mˢ F)ᵀ.

Products converge fast on smooth functions only, and the root of Σ has a kink wherever its rank
drops. By Cayley and Hamilton, exp(M s) = Σₖ αₖ(s) Mᵏ for k < n, where α follows the companion
matrix of M. These n functions are independent for every M, so the Cholesky factor T of their Gram
matrix is as smooth as M. The blocks Σₖ Mᵏ F Tₖⱼ then stand side by side in a factor of Σ.

The powers of M cancel if a node has many states with time scales far apart, so callers check it.
"""

import numpy as np

from ....support.checks import Array
from ...quadrature import gauss_rule
from ..riccati.doubling import doublings
from ..stacks import diagonal, transpose
from .constant import repeated

# With poles of size 1 at most, these many Taylor terms and Gauss points past the first n are exact
# over a unit of time.
EXTRA_TERMS = 24
EXTRA_POINTS = 8


def smooth_factor(closed: Array, noise: Array, duration: float, discrete: bool) -> Array:
    """A factor (k, n, n g) of Σ, for M = `closed`, (k, n, n), and F = `noise`, (k, n, g)."""
    k, n, _ = closed.shape
    poles = np.linalg.eigvals(closed)
    count = round(duration) if discrete else doublings(abs(poles).max() * duration)
    unit = 1.0 if discrete else duration / count
    companion = _companion(poles * unit)
    if discrete:
        first = companion, np.broadcast_to(np.diag(np.eye(n)[0]), companion.shape)
    else:
        first = _unit_interval(companion)
    triangle = repeated(first, count, _then)[1]
    powers = [noise * np.sqrt(unit)]
    for _ in range(n - 1):
        powers.append(unit * closed @ powers[-1])
    return np.einsum("xjk,kxng->xnjg", triangle, np.array(powers)).reshape(k, n, -1)


def _companion(poles: Array) -> Array:
    """What multiplying by M does to the coefficients of 1, M, ..., Mⁿ⁻¹."""
    k, n = poles.shape
    polynomial = np.ones((k, 1))
    for pole in poles.T:
        padded = np.pad(polynomial, [(0, 0), (1, 1)])
        polynomial = padded[:, :-1] - pole[:, None] * padded[:, 1:]
    companion = np.tile(np.eye(n, k=-1), (k, 1, 1))
    companion[:, :, -1] = -polynomial[:, :-1].real
    return companion


def _unit_interval(companion: Array) -> tuple[Array, Array]:
    """The transition of α over [0, 1], and the transposed Cholesky factor of its Gram matrix."""
    n = companion.shape[-1]
    terms = [np.broadcast_to(np.eye(n), companion.shape)]
    for order in range(1, n + EXTRA_TERMS):
        terms.append(companion @ terms[-1] / order)
    points, weights = gauss_rule(np.array([0.0, 1.0]), n + EXTRA_POINTS)
    powers = np.sqrt(weights)[:, None] * points[:, None] ** np.arange(len(terms))
    series = np.array(terms)
    return series.sum(axis=0), _triangle(powers @ series[..., 0].swapaxes(0, 1))


def _then(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
    """Two intervals in turn. Each is the transition of α and its triangle, as above."""
    rows = np.concatenate([earlier[1], later[1] @ transpose(earlier[0])], axis=1)
    return earlier[0] @ later[0], _triangle(rows)


def _triangle(rows: Array) -> Array:
    """The R of a QR factorisation, made unique by a positive diagonal."""
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    return triangle * np.where(diagonal(triangle) < 0, -1, 1)[:, :, None]
