"""What a simulation records, and the response that it makes of it."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..errors import InputError, TooLargeError
from ..graphons.topology import Topology
from ..numerics.spectral.signals import TimeSignal
from ..results.response import NetworkResponse
from ..support.checks import Array
from ..support.diagnostics import representable
from ..support.labels import sums_by_label
from ..support.matrices import entries_of
from ..support.memory import require_memory
from .layouts import Layout, NodeLayout
from .limits import Limits, StateLimits
from .model import Plant
from .ports import Ports
from .signals import times_matrix
from .states import Given

Response = TypeVar("Response", bound=NetworkResponse)
Arguments = ParamSpec("Arguments")

RECORD_LESS = "Pass nodes= to record some of the nodes, or fewer timepts."


class Recording:
    """The `nodes` that a user asked for, at these times, from these initial states.

    `where` is what the solvers are to record: the indices of nodes (None for all), or on a
    continuum points of [0, 1]. They record all nodes unless their states are just the user's.
    """

    def __init__(self, plant: Plant, given: Given, times: Array, ticks: Array, nodes: Any) -> None:
        self._plant = plant
        self._many = given.many
        self._times = times
        self._ticks = ticks
        self._places, self._chosen = chosen_places(plant.topology, nodes, "nodes")
        ports = plant.ports
        self._is_direct = isinstance(ports.states, NodeLayout) and not ports.elimination
        self.where = self._chosen if self._is_direct else None
        entries = len(self._places) * sum(plant.node_shape)
        if not self._is_direct:
            entries = ports.states.size + ports.inputs.size
        require_memory(
            3 * entries * len(times) * given.state.count,
            f"Recording {len(self._places):,} nodes at {len(times):,} times",
            RECORD_LESS,
        )

    def response(self, states: Array, inputs: Array, **options: Any) -> NetworkResponse:
        """The arguments are those of `response_as`."""
        return self.response_as(NetworkResponse, states, inputs, **options)

    def response_as(
        self,
        kind: type[Response],
        states: Array,
        inputs: Array,
        *,
        loads: Sequence[TimeSignal] = (),
        reference: TimeSignal | None = None,
        limits: tuple[Limits | None, StateLimits | None] = (None, None),
        commands: Array | None = None,
        **options: Any,
    ) -> Response:
        """A response of this `kind`, whose own arguments are among the `options`.

        `states` and `inputs` are the solvers' at `where`. The `loads` are as the user wrote them,
        and move algebraic states at once.
        """
        plant = self._plant
        ports = plant.ports
        chosen = self._chosen
        states = self.reported(ports, states, inputs, loads)
        if options.pop("is_estimate", False):
            options["estimates"] = states
        if reference is not None:
            places = None if chosen is None else ports.own.among(chosen)
            options["reference"] = reference.resampled(self._ticks).samples(places)
        if commands is not None:
            options["commands"] = self._of_chosen(ports.inputs, commands)
        of_inputs, of_states = limits
        if of_inputs:
            options["limits"] = self._limits_of(
                ports.inputs, [side.reshape(1, -1) for side in of_inputs]
            )
        if of_states:
            options["state_limits"] = self._limits_of(ports.own, of_states.at(self._ticks))
        return kind(
            self._times,
            representable(states, "The response"),
            representable(self._of_chosen(ports.inputs, inputs), "The response"),
            nodes=self._places,
            input_nodes=self._input_places,
            names=(ports.states.names, ports.inputs.names),
            rows=(ports.states.rows(chosen), ports.inputs.rows(chosen)),
            many=self._many,
            continuum=plant.topology.n_nodes is None,
            discrete=bool(plant.dt),
            **{"network": ports.subject().marked, **options},
        )

    def _limits_of(self, layout: Layout, sides: list[Array]) -> Array:
        """From both sides (times or 1, entries) to those at the chosen nodes, (entries, 2, ...)."""
        both = np.stack(np.broadcast_arrays(*sides)).transpose(2, 0, 1)
        chosen = self._chosen
        return both if chosen is None else both[entries_of(layout.among(chosen), layout.width)]

    def until(self, count: int) -> "Recording":
        """The same for its first so many times."""
        shorter = copy(self)
        vars(shorter).update(_times=self._times[:count], _ticks=self._ticks[:count])
        return shorter

    def reported(
        self, ports: Ports, states: Array, inputs: Array, loads: Sequence[TimeSignal]
    ) -> Array:
        """All states of these ports at the chosen nodes, (places, T, n, batch)."""
        if self._is_direct:
            return states
        *_, count, _, batch = states.shape
        flat = _columns(states)
        if ports.elimination:
            from_states, from_inputs, from_loads = ports.maps
            flat = from_states @ flat + from_inputs @ _columns(inputs)
            for load in (load for load in loads if not load.is_zero):
                moved = load.mapped(partial(times_matrix, from_loads, 1)).resampled(self._ticks)
                flat += moved.samples()[:, 0].repeat(batch, axis=1)
        values = flat.reshape(-1, ports.states.width, count, batch).swapaxes(1, 2)
        return self._of_chosen(ports.states, values)

    def by_input_place(self, values: Array) -> Array:
        """Sums over each of a response's `input_nodes`, of values for the solvers' places."""
        inputs = self._plant.inputs
        values = self._of_chosen(inputs, values)
        rows = inputs.rows(self._chosen)
        return values if rows is None else sums_by_label(values, rows.places)[0]

    def _of_chosen(self, layout: Layout, values: Array) -> Array:
        if self._is_direct or self._chosen is None:
            return values
        return values[layout.among(self._chosen)]

    @property
    def _input_places(self) -> Sequence[Any]:
        """The recorded nodes that have inputs, or the numbers of the inputs that push them."""
        inputs = self._plant.inputs
        if isinstance(inputs, NodeLayout) and inputs.nodes is None:
            return self._places
        labels = inputs.place_labels
        if self._chosen is not None:
            labels = [labels[i] for i in inputs.among(self._chosen)]
        return labels if isinstance(inputs, NodeLayout) else list(dict.fromkeys(labels))


def _columns(values: Array) -> Array:
    """From (places, T, n, batch) to (entries of the whole network, T × batch)."""
    return values.swapaxes(1, 2).reshape(-1, values.shape[1] * values.shape[3])


def within_memory(respond: Callable[Arguments, Response]) -> Callable[Arguments, Response]:
    """Give the remedy if a simulation runs out of memory, which `Recording` can only estimate."""

    @wraps(respond)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Response:
        try:
            return respond(*args, **kwargs)
        except TooLargeError:
            raise
        except MemoryError as error:
            cause = f" ({error})" if str(error) else ""
        # Outside the handler, or the first traceback would keep the large arrays alive.
        raise TooLargeError(f"The response ran out of memory{cause}. {RECORD_LESS}")

    return guarded


def chosen_places(topology: Topology, nodes: Any, what: str) -> tuple[Sequence[Any], Any]:
    """Accept a list of nodes, or None for all. Returns their labels, and their `where`."""
    if nodes is None:
        return topology.places(None)
    listed = list(nodes) if np.iterable(nodes) and not isinstance(nodes, str) else []
    if not listed:
        raise InputError(f"{what} must be a list of at least one node. Put one in brackets.")
    labels, where = topology.places(listed)
    if _is_mask(listed, labels):
        raise InputError(
            f"{what} lists nodes by label, not by a mask, in which True would mean node 1. Use "
            "np.flatnonzero(mask), or the labels that it picks."
        )
    return labels, where


def _is_mask(listed: Sequence[Any], labels: Sequence[Any]) -> bool:
    """Whether the user listed booleans, which matched these labels only because True equals 1."""
    truth = (bool, np.bool_)
    return all(isinstance(node, truth) for node in listed) and not isinstance(labels[0], truth)
