"""States, and orthonormal bases to project them on: over nodes, or as functions on [0, 1].

Inner products are the paper's: the mean over nodes, or the integral. `where` picks places: node
indices (None for all) or points in [0, 1]. A batch of states has shape (places, n, batch).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...errors import AccuracyWarning, warn
from ...support.checks import Array
from ..quadrature import gauss_rule, interpolate

GAUSS_ORDER = 20
POINTS_AT_A_TIME = 2048
# With 17 points on each, no feature of a state wider than 2e-4 goes unseen.
FEWEST_PANELS = 512
# A quadrature error above this gets a warning.
ROUGH_STATE = 1e-9
# A remainder with less than this share of the energy loses too many digits as a difference.
SMALL_REMAINDER = 1e-4


class NodeState:
    """One row for each node."""

    on_nodes = True

    def __init__(self, values: Array) -> None:
        self.values = values
        self.count = values.shape[-1]

    def at(self, where: Array | None) -> Array:
        return self.values if where is None else self.values[where]


class FunctionState:
    """A function of points. It remembers its projections, which cost a quadrature each."""

    on_nodes = False

    def __init__(self, at: Callable[[Any], Array], count: int = 1) -> None:
        self.at = at
        self.count = count
        self.projections: dict[FunctionBasis, tuple[Array, Array]] = {}


State = NodeState | FunctionState


class Basis(ABC):
    """d orthonormal functions, in a space of this `dimension`."""

    dimension: float

    @property
    def on_nodes(self) -> bool:
        """Whether places are nodes, and not points of [0, 1]."""
        return self.dimension < np.inf

    @property
    def vectors(self) -> Array:
        """On nodes: the functions as columns of unit Euclidean length."""
        raise TypeError("Functions on [0, 1] are no vectors.")

    @property
    def edges(self) -> Array:
        """On [0, 1]: the points between which the functions are smooth and vary slowly."""
        raise TypeError("Vectors over nodes have no panels.")

    @abstractmethod
    def at(self, where: Any) -> Array:
        """The values (places, d)."""

    @abstractmethod
    def leading(self, count: int) -> "Basis":
        """The first `count` functions."""

    @abstractmethod
    def project(self, state: Any) -> Array:
        """The coefficients (d, n, S) of a state."""

    @abstractmethod
    def combine(self, coefficients: Array, where: Any) -> Array:
        """The sum of the functions with these coefficients."""

    @abstractmethod
    def remainder_gram(self, state: Any, coefficients: Array) -> Array:
        """Inner products (n, n, batch) between the components of what the basis does not span."""


class NodeBasis(Basis):
    """Columns of unit Euclidean length; times √n_nodes they are the eigenfunctions."""

    def __init__(self, vectors: Array) -> None:
        self._vectors = vectors
        self.dimension = len(vectors)
        self._root = np.sqrt(len(vectors))

    @property
    def vectors(self) -> Array:
        return self._vectors

    def at(self, where: Array | None) -> Array:
        return self._root * (self.vectors if where is None else self.vectors[where])

    def leading(self, count: int) -> "NodeBasis":
        return NodeBasis(self.vectors[:, :count])

    def project(self, state: Any) -> Array:
        return np.tensordot(self.vectors, state.values, (0, 0)) / self._root

    def combine(self, coefficients: Array, where: Array | None) -> Array:
        rows = self.vectors if where is None else self.vectors[where]
        return np.tensordot(rows, self._root * coefficients, 1)

    def remainder_gram(self, state: Any, coefficients: Array) -> Array:
        remainder = state.values - self.combine(coefficients, None)
        return np.einsum("pis,pjs->ijs", remainder, remainder) / self.dimension


class FunctionBasis(Basis):
    """`functions` maps P points to values (P, d)."""

    dimension = np.inf

    def __init__(self, functions: Callable[[Array], Array], edges: Array) -> None:
        self._functions = functions
        self._edges = edges

    @property
    def edges(self) -> Array:
        return self._edges

    def at(self, where: Any) -> Array:
        return self._functions(where)

    def leading(self, count: int) -> "FunctionBasis":
        return self.chosen(slice(count))

    def chosen(self, columns: slice | Array) -> "FunctionBasis":
        """Some of the functions."""
        return FunctionBasis(partial(_columns_of, self._functions, columns), self.edges)

    def combine(self, coefficients: Array, where: Any) -> Array:
        parts = [np.tensordot(self.at(where[part]), coefficients, 1) for part in _chunks(where)]
        return np.concatenate(parts)

    def project(self, state: Any) -> Array:
        if self not in state.projections:
            state.projections.setdefault(self, self._integrate(state))
        return state.projections[self][0]

    def remainder_gram(self, state: Any, coefficients: Array) -> Array:
        return state.projections[self][1]

    def _integrate(self, state: FunctionState) -> tuple[Array, Array]:
        """The coefficients and the remainder's Gram matrix, on panels that resolve the state."""
        edges = np.union1d(self.edges, np.linspace(0, 1, FEWEST_PANELS + 1))
        fit = interpolate(lambda points: state.at(points).reshape(len(points), 1, -1), edges)
        if fit.error > ROUGH_STATE:
            warn(
                f"The state is too rough to integrate to better than {fit.error:.1e}. "
                "Pass a piecewise smooth function, or work on graphon.discretize(n).",
                AccuracyWarning,
            )
        points, weights = gauss_rule(fit.edges, GAUSS_ORDER)
        values = state.at(points)
        weighted = weights[:, None, None] * values
        parts = [np.tensordot(self.at(points[p]), weighted[p], (0, 0)) for p in _chunks(points)]
        coefficients = np.sum(parts, axis=0)
        whole = np.einsum("pis,pjs->ijs", weighted, values)
        gram = whole - np.einsum("dis,djs->ijs", coefficients, coefficients)
        if np.trace(gram).min() > SMALL_REMAINDER * np.trace(whole).max():
            return coefficients, gram
        remainder = values - self.combine(coefficients, points)  # the difference had cancelled
        return coefficients, np.einsum("p,pis,pjs->ijs", weights, remainder, remainder)


def _columns_of(
    functions: Callable[[Array], Array], columns: slice | Array, points: Array
) -> Array:
    return functions(points)[:, columns]


def _chunks(points: Array) -> Iterator[slice]:
    return (
        slice(start, start + POINTS_AT_A_TIME)
        for start in range(0, max(len(points), 1), POINTS_AT_A_TIME)
    )
