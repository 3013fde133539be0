"""Named graphons, all with exact spectra."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import zeta

from ..errors import InputError
from ..numerics.quadrature import locate
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..support.checks import Array, finite_array, positive_number
from .continuum import (
    DEFAULT_KERNEL_TOL,
    FiniteRankGraphon,
    KernelGraphon,
    exact_pairs,
    finite_rank_graphon,
    known_continuum,
)
from .entries import round_off_of

# Of an infinite spectrum, no more eigenpairs than this are held.
MOST_HELD_PAIRS = 2048
ROOT_2 = np.sqrt(2)


class _SolvedKernel(KernelGraphon):
    """A kernel of infinite rank whose eigenpairs are known."""

    def __init__(self, name: str, func: Callable[..., Any], pairs: Eigenpairs, tol: float) -> None:
        super().__init__(func, tol=tol)
        self._name = name
        self._topology = known_continuum(pairs, self._tol)

    def __repr__(self) -> str:
        return self._name


def _number(value: Any, name: str) -> float:
    number = finite_array(value, name)
    if number.ndim:
        raise InputError(f"{name} must be one number, but has shape {number.shape}.")
    return float(number)


def constant(value: float = 1.0) -> FiniteRankGraphon:
    """The constant graphon: mean-field coupling, and the limit of Erdős–Rényi graphs.

    Parameters
    ----------
    value : float
        The constant, which is also the one eigenvalue.
    """
    return block_model([[_number(value, "value")]])


def sinusoidal(amplitude: float = 1.0, offset: float = 0.0) -> FiniteRankGraphon:
    """offset + amplitude cos 2π(x - y). The defaults give the example of Gao and Caines.

    Parameters
    ----------
    amplitude : float
        Half of it is a double eigenvalue, of √2 sin 2πx and √2 cos 2πx.
    offset : float
        The eigenvalue of the constant function.
    """
    half = _number(amplitude, "amplitude") / 2
    values = np.array([half, half, _number(offset, "offset")])
    return finite_rank_graphon(exact_pairs(values, _first_harmonic, np.linspace(0, 1, 5)))


def block_model(weights: Any, sizes: Any = None) -> FiniteRankGraphon:
    """The stochastic block model: constant on each pair of communities.

    Parameters
    ----------
    weights : (k, k) array_like
        The symmetric edge probabilities, or weights, between communities.
    sizes : (k,) array_like, optional
        Their positive sizes, in any unit. The default is equal sizes.
    """
    matrix = finite_array(weights, "weights")
    square = matrix.ndim == 2 and matrix.size and matrix.shape == matrix.T.shape
    if not square or abs(matrix - matrix.T).max() > round_off_of(weights) * abs(matrix).max():
        raise InputError("weights must be a square, symmetric matrix, with one row a community.")
    shares = np.ones(len(matrix)) if sizes is None else finite_array(sizes, "sizes")
    if shares.shape != (len(matrix),) or (shares <= 0).any():
        raise InputError(f"sizes must be {len(matrix)} positive numbers, one for each community.")
    root = np.sqrt(shares / shares.sum())
    edges = np.r_[0, np.cumsum(shares)[:-1] / shares.sum(), 1]
    pairs = Eigenpairs.of_matrix(*np.linalg.eigh(root[:, None] * matrix * root))
    # The value of each eigenfunction on each community.
    levels = pairs.basis.at(None) / np.sqrt(len(matrix)) / root[:, None]
    return finite_rank_graphon(
        exact_pairs(pairs.values, partial(_by_community, levels, edges), edges)
    )


def power_law(exponent: float = 0.5) -> FiniteRankGraphon:
    """(xy) ** exponent, in which the degree of a node is a power of its position.

    Parameters
    ----------
    exponent : float
        Positive, so that the graphon is bounded. The eigenvalue is 1 / (2 exponent + 1).
    """
    power = positive_number(exponent, "exponent")
    return FiniteRankGraphon([1 / (2 * power + 1)], [partial(_monomial, power)])


def uniform_attachment(*, tol: float = DEFAULT_KERNEL_TOL) -> KernelGraphon:
    """1 - max(x, y), with eigenvalues 1 / ((k - ½)π)² and eigenfunctions √2 cos (k - ½)πx.

    Parameters
    ----------
    tol : float
        Eigenvalues below it are left out, and a result that this moves by more gets a warning.
    """
    count = int(min(np.ceil(1 / (np.pi * np.sqrt(positive_number(tol, "tol")))), MOST_HELD_PAIRS))
    frequencies = (np.arange(count) + 0.5) * np.pi
    pairs = exact_pairs(
        frequencies**-2,
        partial(_cosines, frequencies),
        np.linspace(0, 1, count // 4 + 2),
        tail=(0.0, ((count + 0.5) * np.pi) ** -2),
        tail_l2=np.sqrt(zeta(4, count + 0.5)) / np.pi**2,
    )
    return _SolvedKernel("uniform_attachment()", _one_minus_max, pairs, tol)


def small_world(
    radius: float = 0.1, near: float = 0.9, far: float = 0.1, *, tol: float = 1e-5
) -> KernelGraphon:
    """A ring: `near` between points within `radius` of each other, and `far` otherwise.

    The eigenfunctions are Fourier modes, and frequency k has the double eigenvalue
    (near - far) sin(2πk radius) / πk.

    Parameters
    ----------
    radius : float
        Between 0 and ½.
    near, far : float
        Edge probabilities, or weights.
    tol : float
        A result that the omitted eigenvalues move by more than this gets a warning. At most
        2,048 eigenpairs are held.
    """
    near = _number(near, "near")
    far = _number(far, "far")
    if not 0 < _number(radius, "radius") < 0.5:
        raise InputError(f"radius must lie between 0 and 0.5, not {radius}. The ring has length 1.")
    contrast = near - far
    count = int(
        min(abs(contrast) / (np.pi * positive_number(tol, "tol")) + 1, MOST_HELD_PAIRS // 2 - 1)
    )
    k = np.arange(1, count + 1)
    waves = contrast * np.sin(2 * np.pi * (k * radius % 1)) / (np.pi * k)
    values = np.r_[far + 2 * radius * contrast, waves, waves]
    reach = abs(contrast) / (np.pi * (count + 1))
    squared_norm = 2 * radius * near**2 + (1 - 2 * radius) * far**2
    pairs = exact_pairs(
        values,
        partial(_fourier_modes, k),
        np.linspace(0, 1, count // 2 + 2),
        tail=(-reach, reach),
        tail_l2=np.sqrt(max(squared_norm - (values**2).sum(), 0)),
    )
    kernel = partial(_ring, radius, near, far)
    return _SolvedKernel(f"small_world({radius}, {near}, {far})", kernel, pairs, tol)


# The families' functions have names, because closures do not pickle.


def _first_harmonic(x: Array) -> Array:
    return _fourier_modes(np.ones(1), x)[:, [1, 2, 0]]


def _fourier_modes(k: Array, x: Array) -> Array:
    angles = 2 * np.pi * np.outer(x, k)
    return np.c_[np.ones_like(x), ROOT_2 * np.sin(angles), ROOT_2 * np.cos(angles)]


def _by_community(levels: Array, edges: Array, x: Array) -> Array:
    return levels[locate(edges, x)[0]]


def _monomial(power: float, x: Array) -> Array:
    return np.sqrt(2 * power + 1) * x**power


def _cosines(frequencies: Array, x: Array) -> Array:
    return ROOT_2 * np.cos(np.outer(x, frequencies))


def _one_minus_max(x: Array, y: Array) -> Array:
    return 1 - np.maximum(x, y)


def _ring(radius: float, near: float, far: float, x: Array, y: Array) -> Array:
    return np.where(np.minimum(abs(x - y), 1 - abs(x - y)) <= radius, near, far)
