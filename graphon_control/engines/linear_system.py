"""A linear system on the nodes that a signal f and white noise w drive, assembled for any engine.

    dz/dt = (a - b gain) z + drive f + noise w,    or likewise z⁺,    with the output `output` z.

Each matrix is a `NetworkMap`. Products and blocks of those are formed only when an engine asks: as
stacks, one matrix an eigendirection, or as operators on the whole network. A product with a gain
may be a solve, so a - b gain is never multiplied out here.

A state or a signal is a list of blocks, each (nodes, entries, columns): say, the estimate and its
error. The columns of a state are its traces, and those of a signal its samples, of
which a constant has one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import add, matmul, neg
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..numerics.dense.covariance import square_root
from ..numerics.dense.stacks import transpose
from ..plant.covariance import Covariance
from ..plant.layouts import Layout
from ..plant.model import Plant
from ..plant.ports import Ports
from ..plant.terms import Term
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix, composed, in_blocks, total, transposed
from .closed_loop import Part
from .specification import Specification


@dataclass(frozen=True, eq=False)
class NetworkMap:
    """A matrix between signals of the nodes, in the two forms that the engines take.

    `on` gives it as a stack (k, rows, columns) on k directions of a part, with a mask of those
    where it is valid. It is called only if the whole system is a function of the eigenvalue.
    """

    whole: Callable[[], NetworkMatrix | Array]
    on: Callable[[Part, Directions], tuple[Array, Array]]
    is_identity: bool = False

    @staticmethod
    def of(matrix: NetworkMatrix) -> "NetworkMap":
        """The map of a matrix that is no function of the eigenvalue."""

        def on(part: Part, directions: Directions) -> tuple[Array, Array]:
            raise AssertionError("A system with a whole matrix has no parts.")

        return NetworkMap(lambda: matrix, on)

    @cached_property
    def matrix(self) -> NetworkMatrix | Array:
        return self.whole()

    @property
    def T(self) -> "NetworkMap":
        return self if self.is_identity else self._mapped(transposed, transpose)

    def zeroed(self) -> "NetworkMap":
        """The zero map of the same shape."""
        return self._mapped(lambda matrix: sparse.csr_array(matrix.shape), np.zeros_like)

    def __neg__(self) -> "NetworkMap":
        return self._mapped(neg, neg)

    def __add__(self, other: "NetworkMap") -> "NetworkMap":
        return self._joined(other, lambda *terms: total(list(terms)), add)

    def __sub__(self, other: "NetworkMap") -> "NetworkMap":
        return self + -other

    def __matmul__(self, other: "NetworkMap") -> "NetworkMap":
        if self.is_identity or other.is_identity:
            return other if self.is_identity else self
        return self._joined(other, composed, matmul)

    def _mapped(self, whole: Callable[..., Any], small: Callable[..., Array]) -> "NetworkMap":
        def on(part: Part, directions: Directions) -> tuple[Array, Array]:
            values, valid = self.on(part, directions)
            return small(values), valid

        return NetworkMap(lambda: whole(self.matrix), on)

    def _joined(
        self, other: "NetworkMap", whole: Callable[..., Any], small: Callable[..., Array]
    ) -> "NetworkMap":
        def on(part: Part, directions: Directions) -> tuple[Array, Array]:
            left, left_valid = self.on(part, directions)
            right, right_valid = other.on(part, directions)
            return small(left, right), left_valid & right_valid

        return NetworkMap(lambda: whole(self.matrix, other.matrix), on)


def at_each_node(matrix: Array, whole: Callable[[], NetworkMatrix]) -> NetworkMap:
    """The map that applies one small matrix to every node's own signal, if all nodes are alike."""

    def on(part: Part, directions: Directions) -> tuple[Array, Array]:
        count = len(directions.values)
        return np.broadcast_to(matrix, (count, *matrix.shape)), np.ones(count, dtype=bool)

    return NetworkMap(whole, on)


def identity_on(layout: Layout) -> NetworkMap:
    """The map that leaves these signals as they are."""
    found = at_each_node(np.eye(layout.width), lambda: sparse.eye_array(layout.size, format="csr"))
    return replace(found, is_identity=True)


def term_map(ports: Ports, term: Term, rows: Layout, columns: Layout) -> NetworkMap:
    """The map of a term between these signals."""
    shape = rows.width, columns.width

    def on(part: Part, directions: Directions) -> tuple[Array, Array]:
        values, noise = term.evaluate(directions, shape)
        return np.nan_to_num(values), ~np.isnan(noise.sum(axis=(1, 2)))

    return NetworkMap(lambda: term.matrix(ports.frame, shape), on)


def covariance_root(covariance: Covariance) -> NetworkMap:
    """The map that takes noise of unit covariance to noise of this one."""

    def on(part: Part, directions: Directions) -> tuple[Array, Array]:
        assert covariance.modal is not None
        values, valid = covariance.modal.on(directions)
        return square_root(values), valid

    return NetworkMap(lambda: covariance.function(square_root), on)


def block(rows: list[list[NetworkMap | None]]) -> NetworkMap:
    """The map with these blocks. None stands for zero, and fills no whole row or column."""

    def whole() -> NetworkMatrix:
        return in_blocks([[entry and entry.matrix for entry in row] for row in rows])

    def on(part: Part, directions: Directions) -> tuple[Array, Array]:
        found = {
            (i, j): entry.on(part, directions)
            for i, row in enumerate(rows)
            for j, entry in enumerate(row)
            if entry
        }
        heights = {i: values.shape[1] for (i, _), (values, _) in found.items()}
        widths = {j: values.shape[2] for (_, j), (values, _) in found.items()}

        def filled(i: int, j: int) -> Array:
            if (i, j) in found:
                return found[i, j][0]
            return np.zeros((len(directions.values), heights[i], widths[j]))

        stack = np.block([[filled(i, j) for j in sorted(widths)] for i in sorted(heights)])
        return stack, np.logical_and.reduce([valid for _, valid in found.values()])

    return NetworkMap(whole, on)


class VaryingGain(NamedTuple):
    """The gain of a finite horizon: that of each part's loop, or at a tick on the whole network."""

    at: Callable[[Array], NetworkMatrix | Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearSystem:
    """The system above, on the nodes and the time base of `problem`.

    `parts` cover every eigendirection if all matrices are functions of the eigenvalue, and are
    empty otherwise. Under a `VaryingGain` it is that problem's plant with its input as the output.
    `method` and `tol` bind the coupled engine. The decoupled one follows those of `problem`.
    """

    problem: Specification
    parts: list[Part]
    a: NetworkMap
    b: NetworkMap
    gain: NetworkMap | VaryingGain
    drive: NetworkMap | None = None
    noise: NetworkMap | None = None
    output: NetworkMap | None = None
    method: str
    tol: float


class Run(NamedTuple):
    """The state at tick 0, the signal at each tick if any, and the source of noise if any."""

    start: list[Array]
    ticks: Array
    signal: list[Array]
    rng: np.random.Generator | None
    where: Array | None


class Traces:
    """Blocks of states, and then of inputs, at the nodes `where`: (places, T, entries, batch)."""

    def __init__(
        self, plant: Plant, where: Array | None, times: int, states: int, inputs: int = 1
    ) -> None:
        actuated = None if where is None else plant.inputs.among(where)
        self._rows = [where] * states + [actuated] * inputs
        self._times = times
        self.count = 0
        self.blocks: list[Array] = []

    def add(self, blocks: list[Array]) -> None:
        """Record the next tick, from blocks (nodes, entries, batch)."""
        blocks = [x if rows is None else x[rows] for x, rows in zip(blocks, self._rows)]
        if not self.blocks:
            self.blocks = [np.empty((len(x), self._times, *x.shape[1:])) for x in blocks]
        for kept, x in zip(self.blocks, blocks):
            kept[:, self.count] = x
        self.count += 1
