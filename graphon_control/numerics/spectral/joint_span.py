"""Functions of several networks that need not commute, reduced to the span of their ranges.

Networks W and G map that span into itself, and its complement to zero. With an orthonormal basis V
of the span, exactly,

    f(W, G)x = V f(VᵀW V, VᵀG V) Vᵀx + f(0, 0) (x - V Vᵀx).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ...support.checks import Array
from ...support.directions import Block, Directions, ModalFunction, TimeMap
from ...support.memory import require_memory
from ...support.tolerances import TINY
from ..quadrature import gauss_rule
from .bases import GAUSS_ORDER, Basis, FunctionBasis, NodeBasis, State
from .eigenpairs import Eigenpairs, Uncertainty, shares_of
from .signals import TimeSignal

# Singular values below this, relative to each network's norm, add nothing to the span.
SPAN_TOL = 1e-12


@dataclass(frozen=True, eq=False)
class JointSpan:
    """Has the methods of `Eigenpairs`, with the whole span as a single direction."""

    block: Block
    basis: Basis
    complement: Eigenpairs
    seconds: float = 0.0

    @property
    def size(self) -> int:
        return self.block.width

    @property
    def null(self) -> bool:
        """Whether anything lies outside the span."""
        return self.complement.null

    def _on_span(self, func: ModalFunction) -> Array:
        """The functions as (F, size, p, size, n)."""
        values = func(self.block)[:, 0]
        return values.reshape(len(values), self.size, -1, self.size, values.shape[-1] // self.size)

    def _mapped(self, func: ModalFunction, state: State) -> Array:
        return np.einsum("fapbn,bns->afps", self._on_span(func), self.basis.project(state))

    def apply(self, func: ModalFunction, state: State, where: Any) -> Array:
        result = self.basis.combine(self._mapped(func, state), where)
        return result + self.complement.apply(func, state, where) if self.null else result

    def sweep(self, time_map: TimeMap, signal: TimeSignal, where: Any) -> Array:
        samples = signal.in_time(self.basis.project(signal.shapes))
        mapped = time_map(self.block)(samples.reshape(len(samples), 1, -1, 1), np.arange(1))
        by_node = mapped.reshape(len(mapped), self.size, -1, 1).swapaxes(0, 1)
        result = self.basis.combine(by_node, where)
        return result + self.complement.sweep(time_map, signal, where) if self.null else result

    def quadratic(self, func: ModalFunction, state: State) -> Array:
        total = np.einsum("aps,aps->s", self._mapped(func, state)[:, 0], self.basis.project(state))
        return total + self.complement.quadratic(func, state) if self.null else total

    def dense(self, func: ModalFunction) -> Array:
        vectors = self.basis.vectors
        inner = self._on_span(func)[0]
        result = np.einsum("xa,apbn,yb->xpyn", vectors, inner, vectors, optimize=True)
        result = result.reshape(len(vectors) * inner.shape[1], -1)
        return result + self.complement.dense(func) if self.null else result

    def error_estimate(self, func: ModalFunction, state: State, power: int) -> float:
        """Only what the omitted eigenvalues change, relative to the result on the complement."""
        error = self.complement.error_estimate(func, state, power)
        return error * shares_of(self.basis, state)[-1].max() ** (power / 2) if error else 0.0

    def collect(self, func: Callable[[Directions], Array]) -> Array:
        return np.r_[func(self.block).ravel(), self.complement.collect(func)]

    @property
    def all_directions(self) -> list[Directions]:
        return [self.block, self.complement.directions][: 1 + self.null]


def joint_span(networks: Mapping[Any, Eigenpairs]) -> JointSpan | Eigenpairs:
    """The span of their ranges; plain eigenpairs if all are zero. Keys are those of a `Block`."""
    pairs = tuple(networks.values())
    state = networks[None]
    if not any(len(each.values) for each in pairs):
        return state
    if not state.basis.on_nodes:
        edges = reduce(np.union1d, (each.basis.edges for each in pairs))
        points, weights = gauss_rule(edges, GAUSS_ORDER)
    else:
        points = None
        weights = np.array([1 / state.basis.dimension])
    left, singular, right = np.linalg.svd(np.sqrt(weights)[:, None] * _ranges(pairs, points), False)
    size = int((singular > SPAN_TOL).sum())
    require_memory(
        60 * size**2,
        f"The Riccati equation on the {size:,} directions that the networks span",
        "Use networks of lower rank.",
    )
    left = np.ascontiguousarray(left[:, :size])
    basis: Basis = NodeBasis(left)
    if points is not None:
        mixing = right[:size].T / singular[:size]
        basis = FunctionBasis(partial(_mixed_ranges, pairs, mixing), edges)
    overlaps = [left.T @ (np.sqrt(weights)[:, None] * p.basis.at(points)) for p in pairs]
    matrices = ((overlap * p.values) @ overlap.T for overlap, p in zip(overlaps, pairs))
    block = Block(np.zeros(1), 0.0, matrices=dict(zip(networks, matrices)))
    tail = max(p.uncertainty.largest for p in pairs)
    null = size < basis.dimension
    uncertainty = Uncertainty(tail=(-tail, tail))
    complement = Eigenpairs(np.zeros(size), basis, 0.0, null, size, uncertainty)
    return JointSpan(block, basis, complement)


def _ranges(pairs: tuple[Eigenpairs, ...], where: Any) -> Array:
    """The eigenfunctions side by side, each weighted by its share of its network's norm."""
    return np.hstack(
        [p.basis.at(where) * (p.values / abs(p.values).max(initial=TINY)) for p in pairs]
    )


def _mixed_ranges(pairs: tuple[Eigenpairs, ...], mixing: Array, where: Array) -> Array:
    return _ranges(pairs, where) @ mixing
