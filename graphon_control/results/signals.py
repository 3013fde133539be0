"""The arrays of a response, split into the states and inputs of a node."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..support.checks import Array, one_of

STATE_TITLES = {"x": "state x", "x_hat": "estimate of x"}
INPUT_TITLES = {"u": "input u"}


class Signal(NamedTuple):
    """One state or input of a node, at every node that has it."""

    name: str
    values: Array  # (nodes, traces, times)
    nodes: Sequence[Any]
    is_input: bool
    stepped: bool  # held between samples, as a sampled input is
    numbers: Sequence[int]  # where python-control counts its curves, among the outputs or inputs
    reference: Array | None = None  # (nodes, times)
    estimates: Array | None = None  # shaped as the values

    @property
    def title(self) -> str:
        return (INPUT_TITLES if self.is_input else STATE_TITLES).get(self.name, self.name)


def split(
    flat: Array, names: Sequence[str], nodes: Sequence[Any], is_input: bool, stepped: bool
) -> list[Signal]:
    """One signal for each name, from node-major rows with time along the last axis."""
    values = flat.reshape(len(nodes), len(names), -1, flat.shape[-1])
    return [
        Signal(name, values[:, i], nodes, is_input, stepped, range(i, len(flat), len(names)))
        for i, name in enumerate(names)
    ]


def with_overlays(
    states: list[Signal], reference: Array | None, estimates: Array | None
) -> list[Signal]:
    """Give the first states their reference (nodes, states, times) and node-major estimates."""
    states = list(states)
    shape = states[0].values.shape
    if reference is not None:
        for i, each in enumerate(reference.swapaxes(0, 1)):
            states[i] = states[i]._replace(reference=each)
    if estimates is not None:
        for i, each in enumerate(estimates.reshape(shape[0], -1, *shape[1:]).swapaxes(0, 1)):
            states[i] = states[i]._replace(estimates=each)
    return states


def named(signals: list[Signal], name: str | None) -> Signal:
    """The signal of this name, or else the first. The estimate of x is "x_hat", or "x_hat_"."""
    by_name = {each.name: each for each in signals}
    for each in signals:
        if each.estimates is not None:
            hat = f"{each.name}_hat"
            while hat in by_name:
                hat += "_"
            by_name[hat] = each._replace(name=hat, values=each.estimates)
    name = name or signals[0].name
    one_of(name, "signal", list(by_name))
    return by_name[name]
