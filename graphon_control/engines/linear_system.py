"""A linear system on the nodes that a signal f and white noise w drive, assembled for any engine.

    dz/dt = (a - b gain) z + drive f + noise w,    or likewise z⁺,    with the output `output` z.

Each matrix is a `NetworkMap`. Products and blocks of those are formed only when an engine asks: as
stacks, one matrix an eigendirection, or as operators on the whole network. A product with a gain
may be a solve, so a - b gain is never multiplied out here.

A state or a signal is a list of blocks, each (nodes, entries, columns): say, the estimate and its
error. The columns of a state are its traces, and those of a signal its samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..plant.model import Plant
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix, composed, in_blocks, kron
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

    @cached_property
    def matrix(self) -> NetworkMatrix | Array:
        return self.whole()

    def __neg__(self) -> "NetworkMap":
        def on(part: Part, directions: Directions) -> tuple[Array, Array]:
            values, valid = self.on(part, directions)
            return -values, valid

        return NetworkMap(lambda: -self.matrix, on)

    def __matmul__(self, other: "NetworkMap") -> "NetworkMap":
        def on(part: Part, directions: Directions) -> tuple[Array, Array]:
            left, left_valid = self.on(part, directions)
            right, right_valid = other.on(part, directions)
            return left @ right, left_valid & right_valid

        return NetworkMap(lambda: composed(self.matrix, other.matrix), on)


def at_each_node(plant: Plant, matrix: Array) -> NetworkMap:
    """The map that applies one small matrix to every node's own signal."""

    def on(part: Part, directions: Directions) -> tuple[Array, Array]:
        count = len(directions.values)
        return np.broadcast_to(matrix, (count, *matrix.shape)), np.ones(count, dtype=bool)

    nodes = len(plant.states.place_labels)
    return NetworkMap(lambda: kron(sparse.eye_array(nodes, format="csr"), matrix), on)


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
    """Each block of the state, and the output, at the chosen nodes: (places, T, entries, batch)."""

    def __init__(self, plant: Plant, run: Run) -> None:
        inputs = None if run.where is None else plant.inputs.among(run.where)
        self._rows = [*[run.where] * len(run.start), inputs]
        self._times = len(run.ticks)
        self._index = 0
        self.blocks: list[Array] = []

    def add(self, blocks: list[Array]) -> None:
        """Record the next tick, from blocks (nodes, entries, batch)."""
        blocks = [x if rows is None else x[rows] for x, rows in zip(blocks, self._rows)]
        if not self.blocks:
            self.blocks = [np.empty((len(x), self._times, *x.shape[1:])) for x in blocks]
        for kept, x in zip(self.blocks, blocks):
            kept[:, self._index] = x
        self._index += 1
