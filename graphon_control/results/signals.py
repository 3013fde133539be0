"""The arrays of a response, split into the states and inputs of a node."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from scipy import sparse

from ..support.checks import Array, one_of
from ..support.labels import paired_labels, signal_labels

STATE_TITLES = {"x": "state x", "x_hat": "estimate of x"}
INPUT_TITLES = {"u": "input u"}
CROWDED = (
    "Several numbered signals belong to one node, so they cannot be drawn as its colour. Plot "
    "them against time, or give each input its node with input_nodes=."
)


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
    # If `nodes` are only numbers: (numbers, the network's nodes), true where one belongs to a node.
    reach: sparse.csr_array | None = None
    limits: Array | None = None  # (nodes, 2, 1 or times)

    @property
    def title(self) -> str:
        return (INPUT_TITLES if self.is_input else STATE_TITLES).get(self.name, self.name)


class Grid(NamedTuple):
    """The rows of a response that has these signals at each of these places, node-major."""

    names: Sequence[str]
    places: Sequence[Any]

    def labels(self, suffix: str = "") -> list[str]:
        return signal_labels(self.places, [name + suffix for name in self.names], wired=False)

    def first(self, count: int) -> "Grid":
        """The plant's own states, which have so many rows, without the integrators."""
        return Grid(self.names[: count // len(self.places)], self.places)

    def split(self, flat: Array, is_input: bool = False, stepped: bool = False) -> list[Signal]:
        """One signal for each name, from rows with time along the last axis."""
        width = len(self.names)
        values = flat.reshape(len(self.places), width, -1, flat.shape[-1])
        return [
            Signal(name, values[:, i], self.places, is_input, stepped, range(i, len(flat), width))
            for i, name in enumerate(self.names)
        ]


class Rows(NamedTuple):
    """Likewise for rows that each have a name and a place of their own.

    The last ones may be numbered. `reach` is their `Signal.reach`.
    """

    names: Sequence[str]
    places: Sequence[Any]
    reach: sparse.csr_array

    def labels(self, suffix: str = "") -> list[str]:
        return paired_labels(zip((name + suffix for name in self.names), self.places), wired=False)

    def first(self, count: int) -> "Rows":
        return Rows(self.names[:count], self.places[:count], self.reach[:0])

    def split(self, flat: Array, is_input: bool = False, stepped: bool = False) -> list[Signal]:
        values = flat.reshape(len(flat), -1, flat.shape[-1])
        signals = []
        for name in dict.fromkeys(self.names):
            rows = [i for i, own in enumerate(self.names) if own == name]
            places = [self.places[i] for i in rows]
            signals.append(Signal(name, values[rows], places, is_input, stepped, rows))
        if self.reach.shape[0]:
            numbers = [f"#{number}" for number in signals[-1].nodes]  # so as not to pass for nodes
            signals[-1] = signals[-1]._replace(nodes=numbers, reach=self.reach)
        return signals


def with_overlays(
    rows: Grid | Rows, states: Array, reference: Array | None, estimates: Array | None
) -> list[Signal]:
    """The signals of the states. The plant's own get their rows of the other two, if given."""
    signals = rows.split(states)
    if reference is not None:
        for i, each in enumerate(rows.first(len(reference)).split(reference)):
            signals[i] = signals[i]._replace(reference=each.values[:, 0])
    if estimates is not None:
        for i, each in enumerate(rows.first(len(estimates)).split(estimates)):
            signals[i] = signals[i]._replace(estimates=each.values)
    return signals


def with_limits(signals: list[Signal], rows: Grid | Rows, limits: Array | None) -> list[Signal]:
    """The same signals, of which the first get their rows of the `limits`, if given."""
    if limits is None:
        return signals
    limited = rows.first(len(limits)).split(limits)
    found = [signal._replace(limits=each.values) for signal, each in zip(signals, limited)]
    return found + signals[len(found) :]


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
