"""Graphons on [0, 1]² that stand for infinitely many nodes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.quadrature import gauss_rule, interpolate
from ..numerics.spectral.bases import GAUSS_ORDER, FunctionBasis
from ..numerics.spectral.eigenpairs import Eigenpairs, Uncertainty, round_off, significant
from ..numerics.spectral.kernel_eigenpairs import kernel_eigenpairs
from ..numerics.spectral.operators import Deferred, Factored, Known
from ..support.checks import Array, finite_array, frozen, positive_number, quiet, whole_number
from ..support.functions import Vectorized, midpoints
from ..support.memory import require_memory
from .base import Graphon
from .step import StepGraphon, step_graphon
from .topology import Continuum, UndirectedNetwork

DEFAULT_KERNEL_TOL = 1e-6
# The error allowed in the inner products of a user's eigenfunctions; quadrature is far better.
ORTHONORMAL_TOL = 1e-9


class ContinuumGraphon(Graphon):
    """A graphon whose states are functions on [0, 1]."""

    @quiet
    def discretize(self, n: int) -> StepGraphon:
        """The network of `n` nodes whose weights are the values at the midpoints of the cells."""
        n = whole_number(n, "n", 1)
        require_memory(
            4 * n**2,
            f"A dense network of {n:,} nodes",
            "Use fewer nodes, or discretize a FiniteRankGraphon, which is stored by its factors.",
        )
        return StepGraphon(self._grid(midpoints(n)))


class KernelGraphon(ContinuumGraphon):
    """The graphon of any bounded symmetric function on [0, 1]².

    Its eigenpairs come from quadrature, refined until they meet `tol`. If they do not, a warning
    gives the accuracy reached; ``spectrum().error_estimate`` always does.

    Parameters
    ----------
    func : callable
        ``func(x, y)``, for numbers or for arrays.
    tol : float
        The error allowed in the eigenvalues, relative to the function's largest magnitude.

    Examples
    --------
    >>> brownian = KernelGraphon(min, tol=1e-4)
    >>> brownian.spectrum().eigenvalues[:2].round(6)
    array([0.405285, 0.045032])
    """

    @quiet
    def __init__(self, func: Callable[..., Any], *, tol: float = DEFAULT_KERNEL_TOL) -> None:
        self._tol = positive_number(tol, "tol")
        self._func = _scalar_function(func, "The kernel", 2)
        pairs = Deferred(partial(kernel_eigenpairs, self._func, self._tol))
        self._topology = Continuum(pairs, self._tol)
        self._grid(np.r_[0, midpoints(23), 1])  # refuses an asymmetric or unbounded kernel now

    def _values(self, x: Array, y: Array) -> Array:
        return self._func(x, y)

    def __repr__(self) -> str:
        return f"KernelGraphon(tol={self._tol:g})"


class FiniteRankGraphon(ContinuumGraphon):
    """The graphon Σ λ f(x) f(y).

    Parameters
    ----------
    eigenvalues : array_like
    eigenfunctions : sequence of callables
        One for each eigenvalue, orthonormal on [0, 1], for numbers or for arrays.

    Examples
    --------
    >>> ramp = FiniteRankGraphon([0.25], [lambda x: 3**0.5 * x])
    >>> round(float(ramp(1, 1)), 12)
    0.75
    """

    @quiet
    def __init__(self, eigenvalues: Any, eigenfunctions: Sequence[Callable[..., Any]]) -> None:
        values = finite_array(eigenvalues, "eigenvalues")
        eigenfunctions = list(eigenfunctions) if np.iterable(eigenfunctions) else []
        if values.shape != (len(eigenfunctions),):
            raise InputError("Pass a list of eigenvalues, and a list with one function for each.")
        functions = [_scalar_function(f, "An eigenfunction", 1) for f in eigenfunctions]
        at = partial(_side_by_side, functions)
        edges = np.linspace(0, 1, 17)
        if functions:
            edges = interpolate(lambda points: at(points)[..., None], edges).edges
        points, weights = gauss_rule(edges, GAUSS_ORDER)
        gram = (at(points).T * weights) @ at(points)
        _require_orthonormal(gram)
        self._topology = known_continuum(exact_pairs(values, at, edges))

    @property
    def _pairs(self) -> Eigenpairs:
        return self._topology.source().eigenpairs

    def _values(self, x: Array, y: Array) -> Array:
        return (self._pairs.basis.at(x) * self._pairs.basis.at(y)) @ self._pairs.values

    def _range_points(self) -> Array:
        edges = self._pairs.basis.edges
        middles = (edges[1:] + edges[:-1]) / 2  # so that a narrow community is seen too
        return np.r_[super()._range_points(), middles[:: 1 + len(edges) // 512]]

    def _grid(self, points: Array) -> Array:
        return Factored(self._pairs.basis.at(points), self._pairs.values).matrix()

    @quiet
    def discretize(self, n: int) -> StepGraphon:
        """The network of `n` nodes at the cell midpoints, stored in O(n × rank) memory."""
        points = midpoints(whole_number(n, "n", 1))
        return step_graphon(
            UndirectedNetwork(Factored(self._pairs.basis.at(points), self._pairs.values))
        )

    def __repr__(self) -> str:
        return f"FiniteRankGraphon(rank {len(self._pairs.values)})"


def known_continuum(pairs: Eigenpairs, tol: float = DEFAULT_KERNEL_TOL) -> Continuum:
    """The continuum with these eigenpairs."""
    return Continuum(Known(pairs), tol)


def finite_rank_graphon(pairs: Eigenpairs) -> FiniteRankGraphon:
    """Wrap pairs that are orthonormal by construction."""
    graphon = FiniteRankGraphon.__new__(FiniteRankGraphon)
    exact = Eigenpairs(pairs.values, pairs.basis, pairs.resolution, null=True)
    graphon._topology = known_continuum(exact)  # noqa: SLF001
    return graphon


def _side_by_side(functions: list[Vectorized], points: Array) -> Array:
    """The values (points, functions)."""
    return np.reshape([f(points) for f in functions], (len(functions), len(points))).T


def exact_pairs(
    values: Array,
    at: Callable[[Array], Array],
    edges: Array,
    tail: tuple[float, float] = (0.0, 0.0),
    tail_l2: float = 0.0,
) -> Eigenpairs:
    """Order known eigenpairs of a continuum graphon, and drop those of eigenvalue 0.

    `at` maps points to the eigenfunctions' values (points, rank), which are smooth between `edges`.
    The eigenvalues left out lie in the interval `tail`, and have the root sum of squares `tail_l2`.
    """
    resolution = round_off(1) * abs(values).max(initial=0)
    kept, order = significant(values, resolution)
    basis = FunctionBasis(at, edges).chosen(order)
    return Eigenpairs(frozen(kept), basis, resolution, True, 0, Uncertainty(None, tail, tail_l2))


def _scalar_function(func: Callable[..., Any], name: str, arity: int) -> Vectorized:
    function = Vectorized(func, name, arity)
    if function.shape:
        raise InputError(f"{name} must return one number a point, not shape {function.shape}.")
    return function


def _require_orthonormal(gram: Array) -> None:
    gap = abs(gram - np.eye(len(gram)))
    if gap.max(initial=0) > ORTHONORMAL_TOL:
        i, j = divmod(int(gap.argmax()), len(gram))
        raise InputError(
            f"The eigenfunctions are not orthonormal on [0, 1]: the product of numbers {i} and {j} "
            f"integrates to {gram[i, j]:.10g}, not {int(i == j)}. Rescale them (a sine needs the "
            "factor √2), or pass the whole sum to KernelGraphon."
        )
