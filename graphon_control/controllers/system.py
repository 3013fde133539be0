"""The plant: linear nodes, coupled through a network."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import control
import numpy as np
from scipy import sparse

from ..engines.choose import engine_for
from ..engines.specification import plain_problem
from ..errors import InputError
from ..graphons.base import Graphon
from ..graphons.drawing import Drawable, Subject
from ..graphons.spectrum import Spectrum
from ..plant.expression import Expression, W, as_expression, term_of
from ..plant.from_matrices import in_state_order, plant_from_matrices, read_matrices
from ..plant.from_network import checked_input_network, chosen_nodes, plant_from_network, with_mass
from ..plant.hold import sampled
from ..plant.model import Plant
from ..plant.networks import as_graphon
from ..plant.node_model import (
    node_model,
    node_shape,
    signal_names,
    warn_if_network_sized,
    with_neighbours,
)
from ..plant.noise import Sensors
from ..plant.recording import Recording, within_memory
from ..plant.signals import read_signal
from ..problems.interconnection import Interconnection, open_loop
from ..results.printing import counted
from ..results.records import StateSplit
from ..results.response import NetworkResponse
from ..support.checks import Array, positive_number, quiet
from ..support.directions import Directions
from ..support.matrices import to_dense
from ..support.timeline import checked_dt
from .frequency import Transfers


class Written(NamedTuple):
    """A, B and E as the user wrote them."""

    A: Any
    B: Any
    E: Any = W**0


class GraphonSystem(Drawable, Transfers):
    """The network dynamics E dx/dt = A x + B u, or E x⁺ = A x + B u, written in W.

    Parameters
    ----------
    network : graphon, path, or anything that `StepGraphon` takes
    A, B : expression in `W` and `per_node`, number or 2-D node matrix
        With matrices, ``A0 + D * W`` means ``kron(I, A0) + kron(W, D)``.
    E : same kinds as `A`
        Inertias, capacities or a mass matrix. Loads and noise join the right side. A state whose
        row and column of E are zero is algebraic: the other states, the inputs and the loads fix
        it. It has no pole, no gain and no initial value, but may have a weight. None is 1.
    coupling : str, optional
        What W is on a finite network: "graphon" (adjacency / n_nodes, the default), "adjacency",
        "spectral" (adjacency over its spectral radius), "laplacian" or "normalized_laplacian".
    dt : float or True
        0 for continuous time; otherwise the sampling period, or True if it is unspecified.
    input_network : same kinds as `network`, optional
        A second network on the same nodes, for which W stands inside B. See `Polynomial.of`.
    actuated : sequence, optional
        The nodes that have inputs, in the order of the input; all by default. B keeps their
        columns.
    states, inputs : str or sequence of str, optional
        Names for one node's signals. By default they are x and u, or x0, x1, ... and u0, u1, ...

    Examples
    --------
    >>> import networkx as nx
    >>> system = GraphonSystem(nx.complete_graph(4), A=2 + W, B=1 + W / 2)
    >>> system.spectrum().eigenvalues.round(12)
    array([ 0.75, -0.25, -0.25, -0.25])
    """

    @quiet
    def __init__(
        self,
        network: Any,
        A: Any = W,
        B: Any = 1,
        *,
        E: Any = 1,
        coupling: str | None = None,
        dt: float = 0,
        input_network: Any = None,
        actuated: Any = None,
        states: str | Sequence[str] | None = None,
        inputs: str | Sequence[str] | None = None,
    ) -> None:
        E = 1 if E is None else E
        self._written = Written(*(as_expression(*each) for each in zip((A, B, E), "ABE")))
        a, b = term_of(A), term_of(B)
        names = signal_names(states, inputs, node_shape(a, b))
        graphon = as_graphon(network)
        self._input_network = checked_input_network(input_network, network, graphon, b)
        plant = plant_from_network(
            graphon, a, b, names, coupling, dt, self._input_network, actuated
        )
        warn_if_network_sized(a.on(plant.topology, "A"), b, plant.topology)
        self._plant = with_mass(plant, term_of(E))

    @classmethod
    @quiet
    def from_matrices(
        cls,
        A: Any,
        B: Any,
        *,
        E: Any = None,
        dt: float = 0,
        state_nodes: Sequence[Hashable] | None = None,
        input_nodes: Sequence[Hashable] | None = None,
        states: str | Sequence[str] | None = None,
        inputs: str | Sequence[str] | None = None,
    ) -> "GraphonSystem":
        """The plant with these matrices of the whole network, whose states keep their order.

        Its `network` is the pattern of A and E between the nodes, and W is that pattern's adjacency
        matrix.

        Parameters
        ----------
        A, B, E : array_like, DataFrame or sparse matrix
            As in E dx/dt = A x + B u. By default E is the identity. DataFrames are matched by the
            labels of A's rows.
        dt : float or True
            As for `GraphonSystem`.
        state_nodes : sequence, optional
            The label of each state's node. Nodes may differ in size. By default each state is a
            node, labelled as its row of A or counted from 0.
        input_nodes : sequence, optional
            Likewise for the inputs. By default they are numbered, and belong to the nodes that
            they push.
        states, inputs : str or sequence of str, optional
            The k-th state of a node takes the k-th name, and so does its k-th input. Numbered
            inputs share one name. The defaults are as for `GraphonSystem`.

        Returns
        -------
        GraphonSystem

        Examples
        --------
        >>> A = [[0, 1, 0], [-2, -1, 1], [1, 0, -1]]
        >>> system = GraphonSystem.from_matrices(A, [0, 1, -1], state_nodes=["cart", "cart", "oil"])
        >>> system.to_statespace().state_labels
        ['x0[cart]', 'x1[cart]', 'x0[oil]']
        """
        A, B, E, state_nodes, input_nodes = in_state_order(A, B, E, state_nodes, input_nodes)
        matrices = read_matrices(A, B, E)
        names = states, inputs
        plant = plant_from_matrices(matrices, checked_dt(dt), state_nodes, input_nodes, names)
        return wrapped(plant, Written(*matrices), cls=cls)

    @classmethod
    @quiet
    def from_statespace(
        cls,
        network: Any,
        node: control.StateSpace | Mapping[Hashable, control.StateSpace],
        *,
        state_coupling: Any = 0,
        input_coupling: Any = 0,
        coupling: str | None = None,
        input_network: Any = None,
        actuated: Any = None,
    ) -> "GraphonSystem":
        """Put a python-control system on every node: the same, or its own.

        The result has ``A = node.A + state_coupling * W`` and ``B = node.B + input_coupling * W``,
        and keeps the node's `dt` and the names of its states and inputs. LQR feeds the state back,
        so C and D play no part.

        Parameters
        ----------
        network, coupling, input_network, actuated
            As for `GraphonSystem`.
        node : control.StateSpace, or a mapping from each node's label to one
            All of one size.
        state_coupling, input_coupling : 2-D array_like, number or `per_node`
            How the states and inputs of its neighbours drive a node.
        """
        model = node_model(node)
        A = with_neighbours(model.A, state_coupling, "state_coupling")
        B = with_neighbours(model.B, input_coupling, "input_coupling")
        a, b = term_of(A), term_of(B)
        graphon = as_graphon(network)
        other = checked_input_network(input_network, network, graphon, b)
        plant = plant_from_network(graphon, a, b, model.names, coupling, model.dt, other, actuated)
        return wrapped(plant, Written(A, B), other, cls)

    @property
    def network(self) -> Graphon:
        """The network or graphon. Reuse it in another system to share its spectrum."""
        return self._plant.ports.graphon

    @property
    def input_network(self) -> Graphon | None:
        """The separate input network, if there is one."""
        return self._input_network

    @property
    def A(self) -> Any:
        """The dynamics, as written in W; of `from_matrices`, as a sparse array."""
        return _shown(self._written.A)

    @property
    def B(self) -> Any:
        """The input map, likewise."""
        return _shown(self._written.B)

    @property
    def E(self) -> Any:
        """The mass matrix, likewise. It is 1 once the plant is sampled, or if none was given."""
        return _shown(self._written.E)

    @property
    def coupling(self) -> str:
        """What W stands for."""
        return self._plant.coupling

    @property
    def dt(self) -> float:
        """The time base, as in python-control."""
        return self._plant.dt

    @property
    def n_nodes(self) -> int | None:
        """The number of nodes; None on a continuum."""
        return self._plant.topology.n_nodes

    @property
    def nodes(self) -> tuple[Hashable, ...] | None:
        """The node labels, in the order of the state; None on a continuum."""
        return self._plant.finite("nodes").nodes if self.n_nodes else None

    @property
    def actuated(self) -> tuple[Hashable, ...] | None:
        """The nodes that have inputs, in the order of the input; None on a continuum."""
        actuated = self._plant.inputs.marked
        return (
            self.nodes if actuated is None else tuple(self._plant.frame.network.labels_at(actuated))
        )

    def isctime(self, strict: bool = False) -> bool:
        """Whether time is continuous. `strict` is python-control's, and has no effect."""
        return not self.dt

    def isdtime(self, strict: bool = False) -> bool:
        """Whether time is discrete. `strict` is python-control's, and has no effect."""
        return bool(self.dt)

    @quiet
    def sample(
        self,
        dt: float,
        method: str = "zoh",
        *,
        alpha: None = None,
        prewarp_frequency: None = None,
        name: str | None = None,
        copy_names: bool = True,
    ) -> "GraphonSystem":
        """The discrete plant whose inputs are held over each step: the exact zero-order hold.

        Loads, disturbances and noise keep the units of the continuous plant, and are held too.
        A plant that splits by eigendirection still does.

        Parameters
        ----------
        dt : float
            The sampling period.
        method, alpha, prewarp_frequency, name, copy_names
            These let ``control.c2d(system, dt)`` call this method. Only "zoh" is offered, and the
            names of the signals always carry over.

        Returns
        -------
        GraphonSystem

        Examples
        --------
        >>> tanks = GraphonSystem([[0, 1], [1, 0]], A=-W, coupling="laplacian")
        >>> tanks.sample(0.5).to_statespace().A.round(3)
        array([[0.684, 0.316],
               [0.316, 0.684]])
        """
        if self.dt:
            raise InputError(
                f"This plant is discrete already, with dt={self.dt}. Sample the continuous plant "
                "that it came from."
            )
        if method != "zoh" or alpha is not None or prewarp_frequency is not None:
            raise InputError(
                'A network is sampled by the zero-order hold only, which is method="zoh" without '
                "alpha or prewarp_frequency. For another method, sample system.to_statespace()."
            )
        plant = sampled(self._plant, positive_number(dt, "The step dt"))
        written = Written(Expression(plant.a), Expression(plant.b))
        return wrapped(plant, written, self.input_network, type(self))

    @quiet
    def spectrum(self) -> Spectrum:
        """The nonzero eigenvalues of W under this coupling, and their eigenfunctions."""
        return Spectrum(self._plant.topology.source(self.coupling).eigenpairs)

    @quiet
    def split(self, x: Any) -> StateSplit:
        """Split a state into its eigenstates ⟨x, f⟩ and the auxiliary state that is left."""
        pairs = self._plant.eigenpairs("The split of a state")
        given = self._plant.read(x)
        eigenstates = pairs.basis.project(given.state)

        def auxiliary(where: Any) -> Array:
            return pairs.null * (given.state.at(where) - pairs.basis.combine(eigenstates, where))

        return StateSplit(
            given.by_direction(eigenstates), given.signal(auxiliary, self._plant.names[0])
        )

    @quiet
    def eigensystems(self) -> list[control.StateSpace]:
        """The small system on each eigendirection, in the order of the spectrum."""
        pairs = self._plant.eigenpairs("An eigensystem")
        return self._small_systems(Directions(pairs.values, pairs.resolution))

    @quiet
    def auxiliary_system(self) -> control.StateSpace | None:
        """The small system at eigenvalue 0; None if the network has full rank."""
        if not self._plant.eigenpairs("The auxiliary system").null:
            return None
        return self._small_systems(Directions(np.zeros(1), 0.0))[0]

    @quiet
    @within_memory
    def simulate(
        self, x0: Any, timepts: Any, inputs: Any = None, *, nodes: Any = None
    ) -> NetworkResponse:
        """Simulate the open loop from the state `x0` at time 0.

        Parameters
        ----------
        x0, nodes
            As for a controller's `simulate`.
        timepts : array_like or float
            Increasing times, spaced in any way, or a final time.
        inputs : number, array_like, mapping or callable, optional
            Constant, or one input for each of `timepts` along one more, last axis, and linear in
            between. Write it as a state is written, over the nodes that have inputs.

        Returns
        -------
        NetworkResponse
        """
        if timepts is None:
            raise InputError(
                "The open loop has no horizon of its own. Pass timepts, or a final time."
            )
        plant = self._plant
        problem = plain_problem(plant, None)
        given = plant.read(x0)
        times = problem.timeline.times(timepts)
        ticks = problem.timeline.ticks(times)
        recording = Recording(plant, given, times, ticks, nodes)
        where = recording.where
        inputs = 0 if inputs is None else inputs
        signal = read_signal(inputs, plant.inputs, ticks, "inputs").signal
        states = engine_for(problem).open_loop(given.state, signal, ticks, where)
        actuated = None if where is None else plant.inputs.among(where)
        samples = signal.resampled(ticks).samples(actuated).swapaxes(1, 2)
        shown = np.repeat(samples[..., None], given.state.count, axis=-1)
        return recording.response(states, shown, title="Open-loop response")

    @quiet
    def to_statespace(
        self, name: str | None = None, *, C: Any = None, measured: Any = None
    ) -> control.StateSpace:
        """The whole network as one dense system, whose outputs are its states or its measurements.

        Signals are ``x[node]``, ``u[node]`` and ``y[node]``, with "." and ":" turned into "_".
        Algebraic states are outputs only.

        Parameters
        ----------
        name : str, optional
            The system's name in python-control.
        C, measured : optional
            As for `GraphonKalman`. Given either, the outputs are y = C x at the measured nodes.
        """
        plant = self._plant
        plant.require_dense("A dense model", 8)
        ports = plant.ports
        states, inputs = ports.wired_labels("A state-space model")
        maps = ports.maps[:2]
        outputs = states
        if C is not None or measured is not None:
            sensors = sensors_of(plant, 1 if C is None else C, measured)
            maps = sensors.matrix, sensors.feedthrough
            outputs = sensors.wired_labels
        matrices = tuple(map(to_dense, (*plant.matrices, *maps)))
        return plant.statespace(matrices, ports.differential(states), inputs, outputs, name)

    def __repr__(self) -> str:
        A, B, E = self._written
        if sparse.issparse(A):
            counts = map(counted, (*B.shape, self.n_nodes or 0), ("state", "input", "node"))
            return f"GraphonSystem.from_matrices({', '.join(counts)}, dt={self.dt})"
        nodes = self._plant.inputs.marked
        actuated = "" if nodes is None else f", actuated={len(nodes):,} nodes"
        mass = "" if E == W**0 else f", E={E}"
        return (
            f"GraphonSystem({self.network!r}, A={A}, B={B}{mass}, "
            f"coupling={self.coupling!r}, dt={self.dt}{actuated})"
        )

    def _constant_loop(self, what: str) -> Interconnection:
        return open_loop(plain_problem(self._plant, None))

    def _subject(self) -> Subject:
        return self._plant.ports.subject()

    def _small_systems(self, directions: Directions) -> list[control.StateSpace]:
        plant = self._plant
        a, b = plant.on(directions)
        return [plant.statespace(matrices, *plant.names) for matrices in zip(a, b)]


def plant_of(system: Any) -> Plant:
    """The inner side of a user's system, for the package's own use."""
    if not isinstance(system, GraphonSystem):
        raise InputError(
            f"system must be a GraphonSystem, not a {type(system).__name__}. "
            "Wrap the network first: GraphonSystem(network, A, B)."
        )
    return system._plant  # noqa: SLF001


def with_network(system: GraphonSystem, network: Any) -> GraphonSystem:
    """The nodes of a continuum's plant on another network."""
    plant = plant_of(system).on_network(as_graphon(network))
    return wrapped(plant, system._written)  # noqa: SLF001


def wrapped(
    plant: Plant,
    written: Written,
    input_network: Graphon | None = None,
    cls: type[GraphonSystem] = GraphonSystem,
) -> GraphonSystem:
    """The system of a plant that is checked already."""
    system = cls.__new__(cls)
    vars(system).update(_plant=plant, _written=written, _input_network=input_network)
    return system


def _shown(value: Any) -> Any:
    """A matrix is copied, since the plant shares its entries."""
    return value.copy() if sparse.issparse(value) else value


def sensors_of(plant: Plant, C: Any, measured: Any) -> Sensors:
    """Accept sensors as a user writes them."""
    nodes = None if measured is None else chosen_nodes(plant.topology, measured, "measured")
    return Sensors(plant, C, nodes)
