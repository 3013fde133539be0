"""A design's gain as a matrix on another plant's states, at any tick."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..engines.closed_loop import ClosedLoop
from ..engines.decoupled.loop import DecoupledLoop
from ..errors import InputError
from ..numerics.spectral.bases import Basis, NodeState
from ..plant.matching import entry_order
from ..plant.model import Plant
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.functions import unit_points
from ..support.matrices import NetworkMatrix, chosen, kron
from ..support.memory import require_memory
from ..support.products import ProductOperator
from ..support.tolerances import TIME_ROUND_OFF


class NetworkGain:
    """The gain of a design on a finite network. The plant may list its nodes in another order.

    Unless it is sparse or `formed`, it is an operator whose products are controls of the design.
    """

    def __init__(self, loop: ClosedLoop, design: Plant, plant: Plant, formed: bool) -> None:
        self._loop = loop
        self._design = design
        self._formed = formed
        self._columns, self._rows = matching_orders(design, plant)

    @cached_property
    def _pinned(self) -> ClosedLoop:
        return self._loop.pinned()

    def __call__(self, tick: Array) -> NetworkMatrix | Array:
        n_states, n_inputs = self._design.shape
        rows = self._rows
        columns = self._columns
        if (entries := self._loop.sparse_gain()) is not None:
            return chosen(entries, rows, columns)
        if self._formed:
            gain = self._loop.gain(tick).values
            gain = gain if rows is None else gain[rows]
            return gain if columns is None else gain[:, columns]
        return chosen(_operator(n_inputs, n_states, partial(self._times, tick)), rows, columns)

    def _times(self, tick: Array, x: Array) -> Array:
        state = NodeState(x.reshape(-1, self._design.node_shape[0], x.shape[1]))
        return self._pinned.feedback(state, tick, None).values.reshape(-1, x.shape[1])


class LimitGain:
    """A graphon's localized law on a finite network.

    Each node evaluates the eigenfunctions at its own position, and the eigenstates are means over
    the nodes.
    """

    def __init__(
        self, loop: DecoupledLoop, basis: Basis, design: Plant, plant: Plant, positions: Any
    ) -> None:
        network = plant.finite("apply_to")
        if plant.inputs.marked is not None or plant.states.nodes is not None:
            raise InputError(
                "The design drives every node, and this plant has inputs at some only. Design with "
                "the same actuated= on graphon.discretize(n)."
            )
        points = network.positions if positions is None else unit_points(positions, "positions")
        if points.shape != (network.n_nodes,):
            raise InputError(f"positions has shape {points.shape}, not {(network.n_nodes,)}.")
        self._loop = loop
        self._functions = basis.at(points)

    def __call__(self, tick: Array) -> NetworkMatrix:
        return _LocalizedGain(self._functions, *self._loop.direction_gains(tick))


class _LocalizedGain(LinearOperator):
    """`at_zero` on each node's own state, and `on_basis` on the eigenstates of the `functions`.

    It is a `SplitGain`.
    """

    def __init__(self, functions: Array, on_basis: Array, at_zero: Array) -> None:
        super().__init__(float, [len(functions) * side for side in at_zero.shape])
        self._functions = functions
        self._on_basis = on_basis
        self._at_zero = at_zero
        self.rank = functions.shape[1] * at_zero.shape[1]

    def _matmat(self, columns: Array) -> Array:
        functions = self._functions
        at_zero = self._at_zero
        x = columns.reshape(len(functions), at_zero.shape[1], -1)
        eigenstates = np.tensordot(functions, x, (0, 0)) / len(x)
        u = at_zero @ x + np.tensordot(functions, (self._on_basis - at_zero) @ eigenstates, 1)
        return u.reshape(-1, columns.shape[1])

    def _adjoint(self) -> "_LocalizedGain":
        return _LocalizedGain(self._functions, self._on_basis.swapaxes(1, 2), self._at_zero.T)

    _transpose = _adjoint

    def parts(self) -> tuple[sparse.csr_array, Array, Array]:
        functions = self._functions
        at_zero = self._at_zero
        size = len(self._functions)
        spread = np.einsum("xd,dmn->xmdn", functions, self._on_basis - at_zero)
        return (
            kron(sparse.eye_array(size, format="csr"), at_zero),
            spread.reshape(self.shape[0], self.rank),
            np.kron(functions.T / size, np.eye(at_zero.shape[1])),
        )


def _operator(rows: int, columns: int, multiply: Callable[[Array], Array]) -> NetworkMatrix:
    return ProductOperator((rows, columns), multiply, partial(_transposed, multiply, columns))


def _transposed(multiply: Callable[[Array], Array], columns: int, y: Array) -> Array:
    """Kᵀ y from products with K alone, which takes the whole of K."""
    require_memory(3 * columns**2, "The transposed gain", "Use cost and simulate.")
    return multiply(np.eye(columns)).T @ y


def require_same_signals(design: Plant, plant: Plant) -> None:
    """Refuse a plant whose nodes or time base differ from the design's."""
    sizes = [(len(each.ports.own.names), len(each.inputs.names)) for each in (design, plant)]
    if sizes[0] != sizes[1]:
        raise InputError(
            "The design's nodes have (states, inputs) = {}, and this plant's have {}. apply_to "
            "needs the same.".format(*sizes)
        )
    names = [(each.ports.own.names, each.inputs.names) for each in (design, plant)]
    for ours, theirs in zip(*names):
        if ours != theirs and set(ours) == set(theirs):
            raise InputError(
                f"The design lists a node's signals as {ours}, and this plant as {theirs}. Put "
                "them in the same order."
            )
    if not np.isclose(design.dt, plant.dt, rtol=TIME_ROUND_OFF, atol=0):
        raise InputError(
            f"The design has dt={design.dt}, and this plant dt={plant.dt}. Give both the same: "
            "system.sample(dt) makes a continuous plant discrete."
        )


def matching_orders(design: Plant, plant: Plant) -> tuple[Array | None, Array | None]:
    """Where the plant's states, and its inputs, stand in the design; None if they are in place."""
    if plant is design:
        return None, None
    states = entry_order(design.ports.states, plant.ports.states, "states")
    inputs = entry_order(design.inputs, plant.inputs, "inputs")
    if not (design.ports.elimination or plant.ports.elimination):
        return states, inputs
    both = plant.ports.pick @ chosen(design.ports.pick, None, states).T
    if not both.nnz == design.shape[0] == plant.shape[0]:
        raise InputError(
            "The design and this plant differ in which states are algebraic. Give both an E with "
            "its zeros in the same places."
        )
    return sparse.csr_array(both).indices, inputs


def require_same_order(model: Plant, plant: Plant) -> None:
    """Refuse a plant for a controller that keeps its `model`, unless their signals stand alike."""
    plant.finite("apply_to")
    require_same_signals(model, plant)
    difference = signal_difference(model, plant)
    orders = () if difference else matching_orders(model, plant)
    if any(each is not None and (np.diff(each) < 0).any() for each in orders):
        difference = "their states stand in another order"
    if difference:
        raise InputError(
            f"The controller's model and this plant do not fit: {difference}. Build it as the "
            "model was built, from a copy of that network."
        )


def signal_difference(ours: Plant, theirs: Plant) -> str | None:
    """How two plants differ in their signals or their time base, if they do."""
    networks = ours.frame.network, theirs.frame.network
    if networks[0] is not networks[1] and networks[0].nodes != networks[1].nodes:
        return "their nodes differ, or stand in another order"
    if ours.node_shape != theirs.node_shape:
        return f"their nodes have (states, inputs) = {ours.node_shape} and {theirs.node_shape}"
    if ours.dt != theirs.dt:
        return f"they have dt={ours.dt} and dt={theirs.dt}"
    if ours.ports.own.size != theirs.ports.own.size or ours.shape[0] != theirs.shape[0]:
        return "they differ in their number of states, or of algebraic ones"
    if list(ours.inputs.place_labels) != list(theirs.inputs.place_labels):
        return "they have inputs at different nodes"
    return None
