"""The plant: linear nodes, coupled through a network."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import control
import numpy as np
import pandas as pd

from ..engines.choose import engine_for
from ..engines.specification import plain_problem
from ..errors import InputError, warn
from ..graphons.base import Graphon, topology_of
from ..graphons.couplings import COUPLINGS
from ..graphons.drawing import Drawable, Subject
from ..graphons.spectrum import Spectrum
from ..graphons.step import StepGraphon
from ..graphons.topology import Topology
from ..plant.expression import Expression, as_expression, term_of
from ..plant.hold import sampled
from ..plant.input_network import on_same_nodes
from ..plant.model import Plant
from ..plant.node_model import (
    node_model,
    node_shape,
    signal_names,
    warn_if_network_sized,
    with_neighbours,
)
from ..plant.noise import Sensors
from ..plant.polynomial import Polynomial, W
from ..plant.recording import Recording, within_memory
from ..plant.signals import read_signal
from ..readers import read_network
from ..results.records import StateSplit
from ..results.response import NetworkResponse
from ..support.checks import Array, one_of, positive_number, quiet
from ..support.directions import Directions
from ..support.labels import default_names
from ..support.matrices import to_dense
from ..support.timeline import checked_dt


class GraphonSystem(Drawable):
    """The network dynamics dx/dt = A x + B u, or x⁺ = A x + B u, with A and B written in W.

    Parameters
    ----------
    network : graphon, path, or anything that `StepGraphon` takes
    A, B : expression in `W` and `per_node`, number or 2-D node matrix
        With matrices, ``A0 + D * W`` means ``kron(I, A0) + kron(W, D)``.
    coupling : str, optional
        What W is on a finite network: "graphon" (adjacency / n_nodes, the default), "adjacency",
        "spectral" (adjacency over its spectral radius), "laplacian" or "normalized_laplacian".
    dt : float or True
        0 for continuous time; otherwise the sampling period, or True if it is unspecified.
    input_network : same kinds as `network`, optional
        A second network on the same nodes, for which W stands inside B.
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
        coupling: str | None = None,
        dt: float = 0,
        input_network: Any = None,
        actuated: Any = None,
        states: str | Sequence[str] | None = None,
        inputs: str | Sequence[str] | None = None,
    ) -> None:
        self._A = as_expression(A, "A")
        self._B = as_expression(B, "B")
        plant = _checked_plant(network, A, B, coupling, dt, input_network, actuated)
        warn_if_network_sized(plant.a, plant.b, plant.topology)
        self._plant = replace(plant, names=signal_names(states, inputs, plant.node_shape))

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
        plant = _checked_plant(network, A, B, coupling, model.dt, input_network, actuated)
        return wrapped(replace(plant, names=model.names), A, B, cls)

    @property
    def network(self) -> Graphon:
        """The network or graphon. Reuse it in another system to share its spectrum."""
        return self._plant.graphon

    @property
    def input_network(self) -> Graphon | None:
        """The separate input network, if there is one."""
        return self._plant.input_graphon

    @property
    def A(self) -> Polynomial | Expression:
        """The dynamics, as written in W."""
        return self._A

    @property
    def B(self) -> Polynomial | Expression:
        """The input map, as written in W."""
        return self._B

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
        return self.nodes if self._plant.actuated is None else tuple(self._plant.input_labels)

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
        return wrapped(plant, Expression(plant.a), Expression(plant.b), type(self))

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
        recording = Recording(plant, given, times, nodes)
        where = recording.where
        inputs = 0 if inputs is None else inputs
        signal = read_signal(inputs, plant.input_nodes, plant.names[1], ticks, "inputs").signal
        states = engine_for(problem).open_loop(given.state, signal, ticks, where)
        actuated = None if where is None else plant.inputs_among(where)
        samples = signal.resampled(ticks).samples(actuated).swapaxes(1, 2)
        shown = np.repeat(samples[..., None], given.state.count, axis=-1)
        return recording.response(states, shown, title="Open-loop response")

    @quiet
    def to_statespace(
        self, name: str | None = None, *, C: Any = None, measured: Any = None
    ) -> control.StateSpace:
        """The whole network as one dense system, whose outputs are its states or its measurements.

        Signals are ``x[node]``, ``u[node]`` and ``y[node]``, with "." and ":" turned into "_".

        Parameters
        ----------
        name : str, optional
            The system's name in python-control.
        C, measured : optional
            As for `GraphonKalman`. Given either, the outputs are y = C x at the measured nodes.
        """
        plant = self._plant
        plant.require_dense("A dense model", 8)
        a, b = map(to_dense, plant.matrices)
        states, inputs = plant.wired_labels("A state-space model")
        if C is None and measured is None:
            return plant.statespace(a, b, states, inputs, name)
        sensors = sensors_of(plant, 1 if C is None else C, measured)
        outputs = to_dense(sensors.matrix), sensors.wired_labels
        return plant.statespace(a, b, states, inputs, name, outputs)

    def __repr__(self) -> str:
        nodes = self._plant.actuated
        actuated = "" if nodes is None else f", actuated={len(nodes):,} nodes"
        return (
            f"GraphonSystem({self.network!r}, A={self.A}, B={self.B}, "
            f"coupling={self.coupling!r}, dt={self.dt}{actuated})"
        )

    def _subject(self) -> Subject:
        return self._plant.subject

    def _small_systems(self, directions: Directions) -> list[control.StateSpace]:
        plant = self._plant
        a, b = plant.on(directions)
        return [plant.statespace(a_i, b_i, *plant.names) for a_i, b_i in zip(a, b)]


def plant_of(system: Any) -> Plant:
    """The inner side of a user's system, for the package's own use."""
    if not isinstance(system, GraphonSystem):
        raise InputError(
            f"system must be a GraphonSystem, not a {type(system).__name__}. "
            "Wrap the network first: GraphonSystem(network, A, B)."
        )
    return system._plant  # noqa: SLF001


def with_network(system: GraphonSystem, network: Any) -> GraphonSystem:
    """The same nodes on another network."""
    plant = replace(plant_of(system), graphon=_as_graphon(network), input_graphon=None)
    return wrapped(plant, system.A, system.B)


def wrapped(
    plant: Plant,
    A: Polynomial | Expression,
    B: Polynomial | Expression,
    cls: type[GraphonSystem] = GraphonSystem,
) -> GraphonSystem:
    """The system of a plant that is checked already, whose A and B were written so."""
    system = cls.__new__(cls)
    system._plant, system._A, system._B = plant, A, B  # noqa: SLF001
    return system


def _checked_plant(
    network: Any, A: Any, B: Any, coupling: str | None, dt: Any, input_network: Any, actuated: Any
) -> Plant:
    a = term_of(A, "A")
    b = term_of(B, "B")
    one_of(coupling, "coupling", (None, *COUPLINGS))
    dt = checked_dt(dt)
    n, m = node_shape(a, b)
    graphon = _as_graphon(network)
    input_graphon = None
    topology = topology_of(graphon)
    a = a.on(topology, "A")
    b = b.on(topology, "B")
    is_finite = topology.n_nodes is not None
    if not is_finite and coupling not in (None, "graphon"):
        raise InputError(
            f"coupling={coupling!r} applies to finite networks. Leave it out on a continuum "
            "graphon, or pass graphon.discretize(n)."
        )
    if input_network is not None and input_network is not network:
        input_graphon = on_same_nodes(_as_graphon(input_network), graphon)
        if not b.has_w:
            warn("input_network has no effect, since B has no W. Write B = 1 + W, say.")
    for name, given in (("network", graphon), ("input_network", input_graphon)):
        if given and is_finite:
            topology_of(given).finite(name).warn_if_uncoupled(coupling, name)
    names = default_names("x", n), default_names("u", m)
    inputs = None if actuated is None else chosen_nodes(topology, actuated, "actuated")
    return Plant(graphon, input_graphon, coupling or "graphon", dt, a, b, names, inputs)


def sensors_of(plant: Plant, C: Any, measured: Any) -> Sensors:
    """Accept sensors as a user writes them."""
    nodes = None if measured is None else chosen_nodes(plant.topology, measured, "measured")
    if isinstance(C, pd.DataFrame) and set(C.columns) == set(plant.names[0]):
        C = C[list(plant.names[0])]
    return Sensors(plant, C, nodes)


def chosen_nodes(topology: Topology, nodes: Any, keyword: str) -> Array | None:
    """The indices of the nodes that a keyword lists; None if those are all, in their order."""
    network = topology.finite(f"{keyword}=")
    listed = list(nodes) if np.iterable(nodes) and not isinstance(nodes, str) else []
    if not listed:
        raise InputError(f"{keyword} must be a list of at least one node. Put one in brackets.")
    if isinstance(listed[0], (bool, np.bool_)):
        raise InputError(
            f"{keyword} lists nodes by label, not by a mask. Use np.flatnonzero(mask)."
        )
    indices = network.distinct_indices(listed, keyword)
    if isinstance(nodes, (set, frozenset)):  # it has no order of its own
        indices.sort()
    return None if np.array_equal(indices, np.arange(network.n_nodes)) else indices


def _as_graphon(network: Any) -> Graphon:
    if isinstance(network, Graphon):
        return network
    return (
        read_network(network) if isinstance(network, (str, os.PathLike)) else StepGraphon(network)
    )
