"""The plant dx/dt = A x + B u, or x⁺ = A x + B u, as the solvers see a `GraphonSystem`.

A and B are terms in W. They are at hand in two forms: as small matrices `on` each eigendirection,
if the plant decouples, and as `matrices` of the whole network, if that is finite.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import control
import numpy as np

from ..errors import InputError
from ..graphons.base import Graphon, topology_of
from ..graphons.couplings import COUPLINGS
from ..graphons.drawing import Subject
from ..graphons.node_values import Signals
from ..graphons.topology import Network, Topology, among
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..numerics.spectral.operators import Deferred, Source
from ..numerics.spectral.signals import combined
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.labels import apart_from, estimate_labels, signal_labels
from ..support.matrices import NetworkMatrix, chosen, entries_of
from ..support.memory import require_memory
from .expression import Expression
from .input_network import span_of
from .states import Given, Names, Signal, is_numbers, padded, read_state
from .terms import Frame, Term


@dataclass(frozen=True, eq=False)
class Plant:
    """A checked plant. `names` are those of one node's states, and of its inputs.

    `actuated` holds the indices of the nodes that have inputs, unless all have, in their order.
    A design with integral action appends so many `integrators` to each node's own states.
    If the plant was sampled, `hold` takes a load on those states to its effect over one step.
    """

    graphon: Graphon
    input_graphon: Graphon | None
    coupling: str
    dt: float
    a: Term
    b: Term
    names: Names
    actuated: Array | None
    integrators: int = 0
    hold: Term | None = None

    @property
    def topology(self) -> Topology:
        return topology_of(self.graphon)

    @property
    def input_topology(self) -> Topology:
        """What W stands for inside B."""
        return topology_of(self.input_graphon or self.graphon)

    @property
    def node_shape(self) -> tuple[int, int]:
        """How many states and inputs a node has."""
        return len(self.names[0]), len(self.names[1])

    @property
    def own_names(self) -> tuple[str, ...]:
        """A node's states, without its integrators."""
        return self.names[0][: len(self.names[0]) - self.integrators]

    @property
    def own_entries(self) -> Array:
        """Which states of the whole network are no integrators."""
        own = np.arange(self.node_shape[0]) < len(self.own_names)
        return np.tile(own, self.frame.network.n_nodes)

    @property
    def shape(self) -> tuple[int, int]:
        """How many states and inputs the whole network has."""
        n, m = self.node_shape
        return n * self.frame.network.n_nodes, m * len(self.input_labels)

    @property
    def frame(self) -> Frame:
        """What W stands for inside A and the weights. A continuum has no frame, and is refused."""
        return Frame(self.finite("A matrix of the whole network"), self.coupling)

    @cached_property
    def input_labels(self) -> Sequence[Hashable]:
        """The nodes that have inputs, in their order."""
        return self.frame.network.labels_at(self.actuated)

    @cached_property
    def input_nodes(self) -> Topology:
        """The places that have inputs, to read a signal on. Its edges mean nothing."""
        if self.actuated is None:
            return self.topology
        return among(self.frame.network, self.actuated)

    @property
    def input_entries(self) -> Array | None:
        """Where the real inputs stand among the columns of `inputs_everywhere`; None if all are."""
        return None if self.actuated is None else entries_of(self.actuated, self.node_shape[1])

    def inputs_among(self, nodes: Array) -> Array:
        """Where those of these nodes that have inputs stand in `input_labels`."""
        if self.actuated is None:
            return nodes
        places = np.full(self.frame.network.n_nodes, -1)
        places[self.actuated] = np.arange(len(self.actuated))
        return places[nodes][places[nodes] >= 0]

    def input_places(self, places: Sequence[Any], where: Array | None) -> Sequence[Any]:
        """Of the places that `topology.places` gave, those that have inputs."""
        if self.actuated is None:
            return places
        labels = self.input_labels
        return labels if where is None else [labels[i] for i in self.inputs_among(where)]

    @property
    def coupled_by(self) -> str | None:
        """Why the plant does not split by eigendirection; None if it does."""
        a = "A or integral_action" if self.integrators else "A"
        reasons = {
            "the network is directed": self.topology.directed,
            "the input_network is directed": self.b.has_w and self.input_topology.directed,
            f"{a} differs by node (per_node)": not self.a.is_modal,
            "B differs by node (per_node)": not self.b.is_modal,
            "actuated= leaves out or reorders nodes": self.actuated is not None,
        }
        return next((reason for reason, applies in reasons.items() if applies), None)

    @property
    def meaning_of_w(self) -> str:
        """What W stands for, in words."""
        network = self.frame.network
        direction = f", with directed={network.directed!r}" if network.directed else ""
        return COUPLINGS[self.coupling].format(n_nodes=network.n_nodes) + direction

    @property
    def subject(self) -> Subject:
        """What a picture of the plant shows."""
        signals = Signals(self.names[0]), Signals(self.names[1], self.actuated)
        return Subject(self.topology, signals, self.actuated, as_array=self._per_node_as_array)

    def _per_node_as_array(self, x: Any) -> Any:
        return self.read(x).state.at(None)[..., 0] if isinstance(x, Expression) else x

    def read(self, x: Any) -> Given:
        """Accept a state as a user writes it."""
        try:
            return read_state(x, self.topology, self.names)
        except InputError as error:
            if not self.integrators:
                raise
            raise InputError(
                f"{error} With integral action a node's states are {', '.join(self.names[0])}."
            ) from None

    def read_start(self, x: Any) -> Given:
        """Accept an initial state. Integrators that it leaves out start at 0."""
        try:
            # A number says nothing of the integrators, whose units differ.
            return self._read_own(x) if self.integrators and is_numbers(x) else self.read(x)
        except InputError as error:
            if not self.integrators:
                raise
            try:
                return self._read_own(x)
            except InputError:
                raise InputError(f"{error} The integrators may be left out.") from None

    def _read_own(self, x: Any) -> Given:
        own = read_state(x, self.topology, (self.own_names, self.names[1]))
        return replace(own, state=combined(partial(padded, self.integrators), own.state))

    def inputs_like(self, given: Given, evaluate: Callable[[Any], Array]) -> Signal:
        """Inputs, in the form in which the state was given."""
        nodes = None if self.actuated is None else self.input_labels
        return given.signal(evaluate, self.names[1], nodes)

    def finite(self, what: str) -> Network:
        """The network, for a request that needs one of finite size."""
        return self.topology.finite(what)

    def require_dense(self, what: str, copies: int) -> None:
        """Refuse a request that holds so many dense matrices, if they would not fit."""
        side = self.finite(what).n_nodes * max(self.node_shape)
        require_memory(
            copies * side**2,
            f"{what} for {side:,} states",
            "Use control(x), cost(x0) and simulate(x0), which form no dense matrix.",
        )

    def wired_labels(self, what: str) -> list[list[str]]:
        """The names of all states and of all inputs in a python-control system."""
        states = signal_labels(self.finite(what).labels, self.names[0], wired=True)
        inputs = signal_labels(self.input_labels, self.names[1], wired=True)
        # Names such as "a:b" and "a_b" are alike once they are wired.
        return [states, apart_from(states, inputs)]

    @property
    def wired_estimate_labels(self) -> list[str]:
        """Likewise for a filter's estimates of the states."""
        states, inputs = self.wired_labels("A filter")
        nodes = self.frame.network.labels
        return estimate_labels(nodes, self.names[0], states + inputs, wired=True)

    def statespace(
        self,
        a: Array,
        b: Array,
        states: Any,
        inputs: Any,
        name: str | None = None,
        outputs: tuple[Array, Any] | None = None,
    ) -> control.StateSpace:
        """A python-control system on this time base. Without `outputs` (C, labels), C = I."""
        c, measured = outputs or (np.eye(len(a)), states)
        labels = {"states": list(states), "outputs": list(measured), "inputs": list(inputs)}
        d = np.zeros((len(c), b.shape[1]))
        return control.ss(a, b, c, d, self.dt, name=name, remove_useless_states=False, **labels)

    def on(self, directions: Directions) -> tuple[Array, Array]:
        """A and B on these directions, if the plant decouples: (k, n, n) and (k, n, m)."""
        n = self.node_shape[0]
        a, _ = self.a.evaluate(directions, (n, n))
        b, _ = self.b.evaluate(directions, self.node_shape, on_input=True)
        return a, b

    @cached_property
    def matrices(self) -> tuple[NetworkMatrix, NetworkMatrix]:
        """A and B of the whole network."""
        n = self.node_shape[0]
        b = chosen(self.inputs_everywhere(), None, self.input_entries)
        return self.a.matrix(self.frame, (n, n)), b

    def inputs_everywhere(self) -> NetworkMatrix:
        """B of the whole network, as if every node had inputs."""
        frame = Frame(self.input_topology.finite("B"), self.coupling, self.frame.network)
        return self.b.matrix(frame, self.node_shape)

    @property
    def has_spare_nodes(self) -> bool:
        """Whether some node has no inputs."""
        return self.actuated is not None and len(self.actuated) < self.frame.network.n_nodes

    @property
    def has_input_network(self) -> bool:
        """Whether B has a term in a network of its own."""
        return self.input_graphon is not None and self.b.has_w

    @cached_property
    def source(self) -> Source:
        """Where functions of W are applied: on the network, or on its span with the input's."""
        source = self.topology.source(self.coupling)
        if not self.has_input_network:
            return source
        return Deferred(partial(span_of, source, self.input_topology.source(self.coupling)))

    def require_one_network(self, what: str) -> None:
        if self.has_input_network:
            raise InputError(
                f"{what} has no meaning with an input_network, since the two networks share no "
                "eigendirections. Use control, gain, cost and simulate of GraphonLQR."
            )

    def eigenpairs(self, what: str) -> Eigenpairs:
        """The eigendirections that A and B share."""
        refuse_coupled(what, self.coupled_by)
        self.require_one_network(what)
        return self.source.eigenpairs


def refuse_coupled(what: str, coupled_by: str | None) -> None:
    """Refuse a request that rests on shared eigendirections, if something couples them."""
    if coupled_by:
        raise InputError(
            f"{what} rests on eigendirections that all terms share, and this problem is coupled: "
            f"{coupled_by}. Use control, cost and simulate of GraphonLQR; or design for identical "
            "nodes on an undirected network, and try that here with design.apply_to(system)."
        )
