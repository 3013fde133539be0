"""States that vary in time, and arithmetic on states of a network and of a continuum alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.functions import midpoints
from ...support.timeline import interpolation
from ...support.tolerances import CANCELLED
from ..quadrature import interpolate
from .bases import FEWEST_PANELS, FunctionState, NodeState, State

# As many points as a projection on a continuum looks at first.
SURVEY_POINTS = 17 * FEWEST_PANELS


def combined(operation: Callable[..., Array], *states: State) -> State:
    """A state made of others place by place. `operation` takes their values, (places, n, batch)."""
    at = partial(_operate, operation, states)
    return state_of(at, states[0].on_nodes)


def state_of(at: Callable[[Any], Array], on_nodes: bool) -> State:
    """The state with these values: all of them now on a network, and on demand on a continuum."""
    return NodeState(at(None)) if on_nodes else FunctionState(at, at(np.array([0.5])).shape[-1])


def _operate(operation: Callable[..., Array], states: tuple[State, ...], where: Any) -> Array:
    return operation(*(state.at(where) for state in states))


def inner(left: State, right: State) -> Array:
    """⟨left, right⟩ for each column: the mean over the nodes, or the integral."""

    def products(where: Any) -> Array:
        return (left.at(where) * right.at(where)).sum(axis=1)

    if left.on_nodes:
        return products(None).mean(axis=0)
    edges = np.linspace(0, 1, FEWEST_PANELS + 1)
    return interpolate(lambda points: products(points)[:, None], edges).integral()[0]


@dataclass(frozen=True, eq=False)
class TimeSignal:
    """A state at each of K increasing `ticks`, linear in between and constant outside them.

    The sample k is Σ profiles[k, j] shapes[..., j]. So a signal that is alike at all nodes, or
    constant, takes the memory of a few states.
    """

    shapes: State  # (places, n, r)
    profiles: sparse.csr_array  # (K, r)
    ticks: Array

    @staticmethod
    def constant(state: State) -> "TimeSignal":
        return TimeSignal(state, sparse.csr_array(np.ones((1, 1))), np.zeros(1))

    @property
    def is_constant(self) -> bool:
        return len(self.ticks) == 1

    @property
    def width(self) -> int:
        """The components at each node."""
        return self.shapes.at(None if self.shapes.on_nodes else np.array([0.5])).shape[1]

    @property
    def is_zero(self) -> bool:
        return not (self.profiles.count_nonzero() and self._surveyed.any())

    @property
    def _surveyed(self) -> Array:
        return self.shapes.at(None if self.shapes.on_nodes else midpoints(SURVEY_POINTS))

    def resampled(self, ticks: Array) -> "TimeSignal":
        """The values at other ticks. It is the same signal if they include its own."""
        if np.array_equal(ticks, self.ticks):  # which keeps a jump at a repeated tick
            return self
        return TimeSignal(self.shapes, interpolation(self.ticks, ticks) @ self.profiles, ticks)

    def in_time(self, values: Array) -> Array:
        """From something linear in the shapes, (..., r), to its samples (K, ...)."""
        flat = self.profiles @ values.reshape(-1, values.shape[-1]).T
        return flat.reshape(len(self.ticks), *values.shape[:-1])

    def by_shape(self, values: Array) -> Array:
        """The transpose of `in_time`, from (K, ...) to (r, ...)."""
        flat = self.profiles.T @ values.reshape(len(values), -1)
        return flat.reshape(len(flat), *values.shape[1:])

    def samples(self, where: Any = None) -> Array:
        """The values (places, n, K)."""
        return np.moveaxis(self.in_time(self.shapes.at(where)), 0, -1)

    def rows_at(self, ticks: Array) -> Array:
        """The flat values on a network, (ticks, entries); of a constant, one row."""
        samples = (self if self.is_constant else self.resampled(ticks)).samples()
        return samples.reshape(-1, samples.shape[-1]).T

    def state_at(self, tick: Array) -> State:
        """The value at one tick."""
        return state_of(self.resampled(tick).samples, self.shapes.on_nodes)

    def mapped(self, operation: Callable[[Array], Array]) -> "TimeSignal":
        """After a linear operation on the values (places, n, r) that treats all columns alike."""
        return replace(self, shapes=combined(operation, self.shapes))

    def plus(self, other: "TimeSignal") -> "TimeSignal":
        ticks = np.union1d(self.ticks, other.ticks)
        profiles = sparse.hstack([each.resampled(ticks).profiles for each in (self, other)])
        shapes = combined(side_by_side, self.shapes, other.shapes)
        return TimeSignal(shapes, sparse.csr_array(profiles), ticks)

    @cached_property
    def compressed(self) -> "TimeSignal":
        """The same signal up to round-off, with as few shapes as will do."""
        values = self._surveyed
        # Each component of a node is judged in its own units.
        units = abs(values).max(axis=(0, 2), keepdims=True)
        flat = (values / np.where(units > 0, units, 1)).reshape(-1, values.shape[-1])
        _, singular, right = np.linalg.svd(np.linalg.qr(flat, mode="r"), full_matrices=False)
        # Smaller singular values are the round-off of the samples.
        noise = CANCELLED * np.sqrt(flat.shape[1]) * singular[0]
        mixing = right[: max(int((singular > noise).sum()), 1)].T
        shapes = combined(partial(_mixed, mixing), self.shapes)
        return TimeSignal(shapes, sparse.csr_array(self.profiles @ mixing), self.ticks)


def side_by_side(*values: Array) -> Array:
    """The columns of several states in one."""
    return np.concatenate(values, axis=-1)


def _mixed(mixing: Array, values: Array) -> Array:
    return np.tensordot(values, mixing, 1)
