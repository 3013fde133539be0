"""What a simulation records, and the response that it makes of it."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..errors import InputError, TooLargeError
from ..results.response import NetworkResponse
from ..support.checks import Array
from ..support.diagnostics import representable
from ..support.memory import require_memory
from .model import Plant
from .states import Given

Response = TypeVar("Response", bound=NetworkResponse)
Arguments = ParamSpec("Arguments")

RECORD_LESS = "Pass nodes= to record some of the nodes, or fewer timepts."


class Recording:
    """The `nodes` that a user asked for, at these times, from these initial states.

    `where` holds their indices (None for all), or on a continuum their points of [0, 1].
    """

    def __init__(self, plant: Plant, given: Given, times: Array, nodes: Any) -> None:
        self._plant = plant
        self._many = given.many
        self._times = times
        listed = _listed(nodes)
        self._places, self.where = plant.topology.places(listed)
        if listed and _is_mask(listed, self._places):
            raise InputError(
                "nodes lists nodes by label, not by a mask, in which True would mean node 1. Use "
                "np.flatnonzero(mask), or the labels that it picks."
            )
        require_memory(
            3 * len(self._places) * len(times) * sum(plant.node_shape) * given.state.count,
            f"Recording {len(self._places):,} nodes at {len(times):,} times",
            RECORD_LESS,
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


def _listed(nodes: Any) -> list[Any] | None:
    """`nodes` as a list that is not empty, or None for all."""
    if nodes is None:
        return None
    listed = list(nodes) if np.iterable(nodes) and not isinstance(nodes, str) else []
    if not listed:
        raise InputError("nodes must be a list of at least one node. Put one in brackets.")
    return listed


def _is_mask(listed: Sequence[Any], labels: Sequence[Any]) -> bool:
    """Whether the user listed booleans, which matched these labels only because True equals 1."""
    truth = (bool, np.bool_)
    return all(isinstance(node, truth) for node in listed) and not isinstance(labels[0], truth)
