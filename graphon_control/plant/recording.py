"""What a simulation records, and the response that it makes of it."""

from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..results.response import NetworkResponse
from ..support.checks import Array, require_memory
from ..support.diagnostics import representable
from .model import Plant
from .states import Given

Response = TypeVar("Response", bound=NetworkResponse)


class Recording:
    """The `nodes` that a user asked for, at these times, from these initial states."""

    def __init__(self, plant: Plant, given: Given, times: Array, nodes: Any) -> None:
        self._plant, self._many, self._times = plant, given.many, times
        self._places, self.where = plant.topology.places(_listed(nodes))
        require_memory(
            3 * len(self._places) * len(times) * sum(plant.node_shape) * given.state.count,
            f"Recording {len(self._places):,} nodes at {len(times):,} times",
            "Pass nodes= to record some of them, or fewer timepts.",
        )

    def response(self, states: Array, inputs: Array, **options: Any) -> NetworkResponse:
        """The arguments are those of `NetworkResponse`."""
        return self.response_as(NetworkResponse, states, inputs, **options)

    def response_as(
        self, kind: type[Response], states: Array, inputs: Array, **options: Any
    ) -> Response:
        """A response of this `kind`, whose own arguments are among the `options`."""
        plant = self._plant
        return kind(
            self._times,
            representable(states, "The response"),
            representable(inputs, "The response"),
            nodes=self._places,
            input_nodes=plant.input_places(self._places, self.where),
            names=plant.names,
            many=self._many,
            continuum=plant.topology.n_nodes is None,
            discrete=bool(plant.dt),
            **{"network": plant.subject.marked, **options},
        )


def _listed(nodes: Any) -> list[Any] | None:
    if nodes is None:
        return None
    listed = list(nodes) if np.iterable(nodes) and not isinstance(nodes, str) else []
    if not listed:
        raise InputError("nodes must be a list of at least one node. Put one in brackets.")
    return listed
