"""Eigenvalues at which a problem may turn invalid, or its solution sharp.

The data are matrix polynomials in the eigenvalue λ, as stacks of coefficients (degree + 1, ., .).
A weight can lose definiteness only where its determinant vanishes, and a pole can cross the
stability boundary only where that of the Lyapunov operator does. Both are polynomial eigenvalue
problems, solved by their companion pencils.
"""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyroots
from scipy.linalg import eigvals

from ...support.checks import Array
from .stacks import transpose

# The stability boundary takes a pencil that grows with the square of a node's states.
LARGEST_PENCIL = 1200
# A root beyond this is an infinite eigenvalue of a pencil, and powers of it would overflow.
LARGEST_ROOT = 1e100
# A weight may be singular at every eigenvalue. This shift, far above round-off, makes its pencil
# regular.
REGULARISATION = 1e-10


def critical_points(
    a: Array, b: Array, q: Array, r: Array, n: Array, z: Array, discrete: bool
) -> Array:
    """Where a weight or an entry crosses zero, where stability changes, and halfway between.

    A band between two such points may be far narrower than any grid.
    """
    weights = [q, r, z]
    if n.any():
        terms = max(len(q), len(r), len(n))
        q, r, n = (np.pad(x, [(0, terms - len(x)), (0, 0), (0, 0)]) for x in (q, r, n))
        weights.append(np.block([[q, n], [transpose(n), r]]))
    crossings = [_singular_points(weight) for weight in weights if weight.shape[-1] > 1]
    if a[0].size * len(a) * (1 + discrete) <= LARGEST_PENCIL:
        crossings.append(_singular_points(_boundary_polynomial(a, discrete)))
    for stack in (a, polyder(a), b, *weights):
        crossings += [polyroots(entry) for entry in stack.reshape(len(stack), -1).T]
    points = np.concatenate([np.zeros(1), *crossings]).real
    points = np.unique(points[abs(points) < LARGEST_ROOT])
    return np.union1d(points, (points[1:] + points[:-1]) / 2)


def _boundary_polynomial(a: Array, discrete: bool) -> Array:
    """Singular where two poles add up to 0 or, in discrete time, multiply to 1."""
    identity = np.eye(a.shape[-1])
    if not discrete:
        return np.array([np.kron(term, identity) + np.kron(identity, term) for term in a])
    product = np.zeros((2 * len(a) - 1, a[0].size, a[0].size))
    for i, j in np.ndindex(len(a), len(a)):
        product[i + j] += np.kron(a[i], a[j])
    product[0] -= np.eye(a[0].size)
    return product


def _singular_points(polynomial: Array) -> Array:
    """Where an eigenvalue of a matrix polynomial crosses zero, from its companion pencil."""
    degree = len(polynomial) - 1
    n = polynomial.shape[-1]
    if degree == 0 or not polynomial.any():
        return np.zeros(0)
    polynomial = polynomial / abs(polynomial).max()
    companion = np.eye(degree * n, k=n)
    leading = np.eye(degree * n)
    companion[-n:] = -np.hstack(list(polynomial[:-1]))
    companion[-n:, :n] -= REGULARISATION * np.eye(n) * (n > 1)
    leading[-n:, -n:] = polynomial[-1]
    return eigvals(companion, leading)
