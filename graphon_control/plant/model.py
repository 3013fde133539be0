"""The plant dx/dt = A x + B u, or x⁺ = A x + B u, as the solvers see a `GraphonSystem`.

A and B are terms. They are at hand in two forms: as small matrices `on` each eigendirection, if the
plant decouples, and as `matrices` of the whole network, if that is finite.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import control
import numpy as np
from scipy import sparse

from ..errors import InputError
from ..graphons.base import Graphon, topology_of
from ..graphons.topology import Network, Topology
from ..numerics.sparse.factorisation import Pencil
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix, formed
from ..support.memory import require_memory
from .layouts import Layout, NodeLayout
from .networks import Networks
from .ports import Ports
from .states import Given, Names, appended, padded
from .terms import Frame, Term, other_networks_of
from .whole import Whole


class Stated(NamedTuple):
    """The equations as they were written, in all states X and with nothing inverted:

        mass dX/dt = drift X + B u,    or mass (X⁺ - X) = drift X + B u.

    The drift is the A of `plant`. A `mass` of None is the identity. A sampled plant keeps those of
    the continuous one, and has a `period`.
    """

    plant: "Plant"
    mass: Term | None
    period: float | None = None

    @property
    def mass_matrix(self) -> NetworkMatrix:
        if self.mass is None:
            return sparse.eye_array(self.plant.shape[0], format="csr")
        return self.mass.matrix(self.plant.frame, (self.plant.node_shape[0],) * 2)


@dataclass(frozen=True, eq=False)
class Plant:
    """A checked plant, with any E solved for. `ports` are its signals as the user sees them.

    Attributes
    ----------
    states
        The solvers' states. Where nodes differ in size, each state counts as a node of its own.
    unlike
        Why A or B is no function of the eigenvalue, in the user's terms.
    b_everywhere
        B as if all nodes had inputs, if that is known.
    load_map
        Takes a load, as the user writes it, to its term in these dynamics; None if it is that.
    integrators, appended
        Integral action adds so many states to each node, or else so many after the last node.
    stated
        For a plant with an E, or of whole matrices.
    hold
        For a sampled plant: B before the hold and after it, both without integrators.
    """

    ports: Ports
    dt: float
    a: Term
    b: Term
    states: NodeLayout
    unlike: str | None = None
    b_everywhere: Term | None = None
    load_map: Term | None = None
    integrators: int = 0
    appended: int = 0
    stated: Stated | None = None
    hold: tuple[Term, Term] | None = None

    @property
    def topology(self) -> Topology:
        return self.ports.topology

    @property
    def coupling(self) -> str:
        return self.ports.coupling

    @property
    def frame(self) -> Frame:
        return self.ports.frame

    @property
    def inputs(self) -> Layout:
        return self.ports.inputs

    @property
    def names(self) -> Names:
        """Those of one node's states, and of its inputs."""
        return self.states.names, self.inputs.place_names

    @property
    def node_shape(self) -> tuple[int, int]:
        """How many states and inputs a node has."""
        return self.states.width, self.inputs.width

    @property
    def shape(self) -> tuple[int, int]:
        """How many states and inputs the whole network has."""
        return self.states.size, self.inputs.size

    @property
    def has_kinds(self) -> bool:
        """Whether it is known which states are of one kind, such as all the speeds."""
        return self.states.width > 1 or not isinstance(self.a, Whole)

    @property
    def has_integrators(self) -> bool:
        return bool(self.integrators or self.appended)

    @property
    def own_part(self) -> Any:
        """The index that takes the integrators out of an array (places, ..., n, batch)."""
        if self.appended:
            return np.s_[: -self.appended]
        return np.s_[..., : self.states.width - self.integrators, :]

    @property
    def own_entries(self) -> Array:
        """A mask of the states of the whole network that are no integrators."""
        mask = np.zeros((len(self.states.place_labels), self.states.width, 1), dtype=bool)
        mask[self.own_part] = True
        return mask.ravel()

    @property
    def own_matrix(self) -> sparse.csr_array:
        """Puts the states of the plant as given among these, with 0 for the integrators."""
        return sparse.eye_array(self.shape[0], format="csr")[:, np.flatnonzero(self.own_entries)]

    @property
    def integrator_matrix(self) -> sparse.csr_array:
        """Likewise puts the integrators among them."""
        return sparse.eye_array(self.shape[0], format="csr")[:, np.flatnonzero(~self.own_entries)]

    def with_zero_integrators(self, values: Array) -> Array:
        """Likewise for an array (places, n, batch)."""
        if self.appended:
            return appended(self.appended, values)
        return padded(self.integrators, values) if self.integrators else values

    @property
    def coupled_by(self) -> str | None:
        """Why the plant does not split by eigendirection; None if it does."""
        is_directed = self.topology.directed and "the network is directed"
        return self.unlike or is_directed or None

    def read(self, x: Any) -> Given:
        """Accept a state as a user writes it."""
        return self._inner(self.ports.read(x))

    def read_start(self, x: Any) -> Given:
        """Accept an initial state. Integrators that it leaves out start at 0."""
        return self._inner(self.ports.read_start(x))

    def _inner(self, given: Given) -> Given:
        return replace(given, state=self.picked(given.state))

    def picked(self, state: State) -> State:
        """Of all states, those that the solvers work on."""
        if not self.ports.elimination:
            return state
        values = state.at(None).reshape(-1, state.count)[self.ports.elimination.kept]
        return NodeState(values.reshape(-1, self.states.width, state.count))

    def spread(self, state: State) -> State:
        """The reverse, with zero for the algebraic states."""
        if not self.ports.elimination:
            return state
        values = self.ports.on_all_states(state.at(None).reshape(-1, state.count), 0)
        return NodeState(values.reshape(-1, self.ports.states.width, state.count))

    def on_network(self, graphon: Graphon) -> "Plant":
        """A continuum's plant on another network."""
        states, inputs = (NodeLayout(topology_of(graphon), names) for names in self.names)
        stated = self.stated and self.stated._replace(plant=self.stated.plant.on_network(graphon))
        ports = Ports(graphon, self.coupling, states, states, inputs)
        return replace(self, ports=ports, states=states, stated=stated)

    def finite(self, what: str) -> Network:
        """The network, for a request that needs one of finite size."""
        return self.topology.finite(what)

    def require_dense(self, what: str, copies: int) -> None:
        """Refuse a request that holds so many dense matrices, if they would not fit."""
        self.finite(what)
        side = max(self.shape)
        require_memory(
            copies * side**2,
            f"{what} for {side:,} states",
            "Use control(x), cost(x0) and simulate(x0), which form no dense matrix.",
        )

    def statespace(
        self,
        matrices: tuple[Array, ...],
        states: Any,
        inputs: Any,
        outputs: Any = None,
        name: str | None = None,
    ) -> control.StateSpace:
        """A python-control system on this time base. Of A and B alone, it outputs its states."""
        a, b = matrices[:2]
        c, d = matrices[2:] or (np.eye(len(a)), np.zeros_like(b))
        labels = {"states": list(states), "inputs": list(inputs)}
        labels["outputs"] = list(outputs or states)
        return control.ss(a, b, c, d, self.dt, name=name, remove_useless_states=False, **labels)

    def on(self, directions: Directions) -> tuple[Array, Array]:
        """A and B on these directions, if the plant decouples: (k, n, n) and (k, n, m)."""
        n = self.node_shape[0]
        a, _ = self.a.evaluate(directions, (n, n))
        b, _ = self.b.evaluate(directions, self.node_shape)
        return a, b

    @cached_property
    def matrices(self) -> tuple[NetworkMatrix, NetworkMatrix]:
        """A and B of the whole network."""
        n = self.node_shape[0]
        a = self.a.matrix(self.frame, (n, n))
        b = self.b.matrix(self.frame, self.node_shape)
        if self.stated is None or self.stated.mass is None:
            return a, b
        return self._with_pencil(formed(a), self.stated), formed(b)

    def _with_pencil(self, a: NetworkMatrix, stated: Stated) -> NetworkMatrix:
        """An A without entries, with the sparse matrices that serve its shifted solves."""
        drift = stated.plant.matrices[0]
        mass = stated.mass_matrix
        if sparse.issparse(a) or stated.period or not all(map(sparse.issparse, (drift, mass))):
            return a
        elimination = self.ports.elimination
        kept = elimination.kept if elimination else np.arange(a.shape[0])
        return Pencil(a, drift + mass if self.dt else drift, mass, kept)

    def inputs_everywhere(self) -> NetworkMatrix:
        """B of the whole network, as if every node had inputs."""
        assert self.b_everywhere
        return self.b_everywhere.matrix(self.frame, self.node_shape)

    @property
    def has_spare_nodes(self) -> bool:
        """Whether some node has no inputs."""
        actuated = self.inputs.marked
        return actuated is not None and len(actuated) < self.frame.network.n_nodes

    @cached_property
    def networks(self) -> Networks:
        """All that W stands for in A and B."""
        return self.networks_in(self.a, self.b)

    def networks_in(self, *terms: Term) -> Networks:
        """The plant's own network, and the others that these terms are in."""
        return Networks(self.ports.graphon, self.coupling, other_networks_of(terms))

    def eigenpairs(self, what: str) -> Eigenpairs:
        """The eigendirections that A and B share."""
        self.networks.require_one(what)
        refuse_coupled(what, self.coupled_by)
        return self.networks.source.eigenpairs


def why_unlike(terms: Mapping[str, Term]) -> str | None:
    """Why one of these named terms is no function of the eigenvalue; None if all are."""
    for name, term in terms.items():
        if isinstance(term, Whole):
            return f"{name} is a whole matrix"
        if any(topology_of(other.graphon).directed for other in term.other_networks):
            return f"{name} has a term in a directed network"
        if not term.is_modal:
            return f"{name} differs by node (per_node)"
    return None


def refuse_coupled(what: str, coupled_by: str | None) -> None:
    """Refuse a request that rests on shared eigendirections, if something couples them."""
    if coupled_by:
        raise InputError(
            f"{what} rests on eigendirections that all terms share, and this problem is coupled: "
            f"{coupled_by}. Use control, cost and simulate of GraphonLQR; or design for identical "
            "nodes on an undirected network, and try that here with design.apply_to(system)."
        )
