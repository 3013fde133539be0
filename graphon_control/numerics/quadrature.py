"""Adaptive piecewise Chebyshev interpolation and Gauss quadrature, for many functions at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..support.caching import cached_property
from ..support.checks import Array
from ..support.tolerances import TINY

DEGREE = 16
MOST_PIECES = 4096
# A little above the round-off in a Chebyshev coefficient.
COEFFICIENT_ROUND_OFF = 1e-13
# The outer nodes lie just inside a panel, so that a jump near its end is seen, and one exactly on
# its end does no harm.
_NODES = chebyshev.chebpts2(DEGREE + 1) * (1 - 1e-11)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))


def gauss_rule(edges: Array, order: int) -> tuple[Array, Array]:
    """Points and weights of the Gauss-Legendre rule on each panel, in order."""
    nodes, weights = legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def locate(edges: Array, points: Array) -> tuple[Array, Array]:
    """The panel of each point, and its coordinate in [-1, 1] there."""
    panel = np.clip(np.searchsorted(edges, points, side="right") - 1, 0, len(edges) - 2)
    return panel, 2 * (points - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1


def graded_edges(length: float, rate: float) -> Array:
    """Panels on [0, length] that halve towards both ends, down to about 1 / rate."""
    levels = int(np.clip(np.log2(max(length * rate, 1)), 1, 48))
    steps = length * 2.0 ** -np.arange(1, levels + 1)
    return np.unique(np.r_[0, steps, length - steps, length])


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Chebyshev series on panels, with coefficients of shape (panels, terms, groups, ...).

    Called on P points it gives (P, groups, ...). `error` is as in `interpolate`.
    """

    edges: Array
    coefficients: Array
    error: float = 0.0

    def __call__(self, points: Array) -> Array:
        panel, local = locate(self.edges, points)
        terms = np.arange(self.coefficients.shape[1])
        basis = np.cos(np.arccos(np.clip(local, -1, 1))[:, None] * terms)
        if panel.size and (panel == panel[0]).all():  # as in one step of an integrator
            return np.tensordot(basis, self.coefficients[panel[0]], 1)
        return np.einsum("pt,pt...->p...", basis, self.coefficients[panel])

    @cached_property
    def antiderivative(self) -> "Piecewise":
        """The integral from the first edge."""
        half = np.diff(self.edges).reshape(-1, *[1] * (self.coefficients.ndim - 1)) / 2
        series = half * chebyshev.chebint(self.coefficients, lbnd=-1, axis=1)
        series[1:, 0] += np.cumsum(series.sum(axis=1), axis=0)[:-1]
        return Piecewise(self.edges, series)

    def integral(self) -> Array:
        """The integral over all panels."""
        even = np.arange(0, DEGREE + 1, 2)
        means = np.einsum("t,pt...->p...", 1 / (1 - even**2), self.coefficients[:, ::2])
        return np.tensordot(np.diff(self.edges), means, 1)


def interpolate(
    func: Callable[[Array], Array], edges: Array, tol: float = COEFFICIENT_ROUND_OFF
) -> Piecewise:
    """Halve panels until each one's error, times its width, is `tol` of the integral of |func|.

    `func` maps P points to an array (P, groups, ...). Each group is held to its own scale.
    Weighting by width lets refinement stop at a jump. The result's `error` is the sum of those
    shares over the panels that never met `tol`.
    """
    left = edges[:-1]
    right = edges[1:]
    done: list[tuple[Array, Array]] = []
    settled_mass = np.zeros(1)
    n_done = 0
    error = 0.0
    while left.size:
        width = right - left
        values = func((left[:, None] + width[:, None] * (_NODES + 1) / 2).ravel())
        shape = values.shape[1:]
        values = values.reshape(len(left), DEGREE + 1, shape[0], -1)
        series = np.moveaxis(np.tensordot(_TO_COEFFICIENTS, values, (1, 1)), 0, 1)
        mass = abs(values).max(axis=3).mean(axis=1) * width[:, None]
        scale = np.maximum(settled_mass + mass.sum(axis=0), TINY)
        # The last three coefficients stand for the error of a panel.
        share = (abs(series[:, -3:]).max(axis=(1, 3)) * width[:, None] / scale).max(axis=1)
        split = (share > tol) & (width > 8 * np.spacing(right))
        if n_done + len(left) + split.sum() > MOST_PIECES:
            error = float(share[split].sum())
            split = np.zeros_like(split)
        done.append((left[~split], series[~split]))
        settled_mass = settled_mass + mass[~split].sum(axis=0)
        n_done += int((~split).sum())
        middle = (left + right)[split] / 2
        left = np.r_[left[split], middle]
        right = np.r_[middle, right[split]]
    starts, pieces = (np.concatenate(part) for part in zip(*done))
    order = np.argsort(starts)
    coefficients = pieces[order].reshape(len(order), DEGREE + 1, *shape)
    return Piecewise(np.r_[starts[order], edges[-1]], coefficients, error)
