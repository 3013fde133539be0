"""Limits on inputs and states, as users write them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..numerics.spectral.signals import TimeSignal
from ..support.checks import Array, real_array
from .layouts import Layout, Listing
from .signals import read_one_state, read_signal

# Stands for an infinite limit while that is read, since states and inputs must be finite.
UNBOUNDED = 1e300


class Limits(NamedTuple):
    """The least and the greatest value of each signal, (places, n, 1). They may be infinite."""

    low: Array
    high: Array

    def clip(self, values: Array) -> Array:
        """For columns of the whole network."""
        return np.clip(values, self.low.reshape(-1, 1), self.high.reshape(-1, 1))


class StateLimits(NamedTuple):
    """Those of the plant's own states, which may vary in time. `UNBOUNDED` stands for inf."""

    low: TimeSignal
    high: TimeSignal

    def at(self, ticks: Array) -> list[Array]:
        """Both sides (ticks, states), or (1, states) if constant."""
        return [unbounded(side.rows_at(ticks)) for side in self]


def read_limits(limits: Any, layout: Layout, what: str) -> Limits:
    """Accept a pair (low, high), of which each is None or written like one of these signals."""
    sides = _sides(limits, layout, what)
    low, high = (
        unbounded(read_one_state(side, layout, name).state.at(None)) for side, name in sides
    )
    _require_room(low, high, layout, what)
    return Limits(low, high)


def read_state_limits(limits: Any, layout: Layout, ticks: Array | None) -> StateLimits:
    """Likewise, where each side may hold a sample for each of the `ticks`."""
    what = "state_limits"
    sides = _sides(limits, layout, what)
    found = StateLimits(*(read_signal(side, layout, ticks, name).signal for side, name in sides))
    low, high = found.at(np.zeros(1) if ticks is None else ticks)
    _require_room(low.T, high.T, layout, what)
    return found


def _sides(limits: Any, layout: Layout, what: str) -> list[tuple[Any, str]]:
    """The low and the high side, `bounded`, each with its name for messages."""
    layout.topology.finite(f"{what}=")
    is_listed = isinstance(limits, (tuple, list, np.ndarray)) and np.iterable(limits)
    if not (is_listed and len(limits) == 2):
        raise InputError(
            f"{what} must be a pair (low, high), such as (-1, 1), or (0, None) for no upper limit."
        )
    sides = zip(limits, (-np.inf, np.inf), ("low", "high"))
    return [
        (bounded(_completed(side, missing, layout), what), f"The {name} side of {what}")
        for side, missing, name in sides
    ]


def _completed(side: Any, missing: float, layout: Layout) -> Any:
    """With no limit for the nodes, or the signals of a node, that a mapping leaves out."""
    if not isinstance(side, Mapping):
        return missing if side is None else side
    if side.keys() <= set(layout.names):
        by_name = _filled(side, layout.names, missing)
        if isinstance(layout, Listing):
            return np.array(np.broadcast_arrays(*by_name.values()))[layout.kinds]
        return by_name
    if not side.keys() <= set(layout.place_labels):
        return side
    by_node = {
        node: _filled(value, _names_at(node, layout), missing)
        if isinstance(value, Mapping)
        else _completed(value, missing, layout)
        for node, value in side.items()
    }
    if isinstance(layout, Listing):  # its nodes differ in size, and a number fills any
        return dict.fromkeys(layout.place_labels, missing) | by_node
    return _filled(by_node, layout.place_labels, missing)


def _names_at(node: Any, layout: Layout) -> tuple[str, ...]:
    if isinstance(layout, Listing):
        return layout.names[: layout.place_labels.count(node)]
    return layout.names


def _filled(given: Mapping[Any, Any], keys: Any, missing: float) -> dict[Any, Any]:
    blank = _blank_like(next(iter(given.values()), missing), missing)
    return dict.fromkeys(keys, blank) | dict(given)


def _blank_like(value: Any, missing: float) -> Any:
    if isinstance(value, Mapping):
        return {key: _blank_like(each, missing) for key, each in value.items()}
    return np.full(np.shape(value), missing)


def _require_room(low: Array, high: Array, layout: Layout, what: str) -> None:
    """Refuse limits that no value keeps. Their last axis may hold samples."""
    low, high = (side.reshape(layout.size, -1) for side in np.broadcast_arrays(low, high))
    crossed = (low > high) | (low == np.inf) | (high == -np.inf)
    if crossed.any():
        first = np.unravel_index(crossed.argmax(), crossed.shape)
        raise InputError(
            f"{what} leaves no room for {layout.labels(wired=False)[first[0]]}: its low limit is "
            f"{low[first]:g}, and its high one {high[first]:g}. Write {what}=(low, high)."
        )


def bounded(value: Any, what: str) -> Any:
    """What a user wrote, with a finite number in place of each infinite one."""
    if isinstance(value, Mapping):
        return {key: bounded(each, what) for key, each in value.items()}
    if isinstance(value, (pd.Series, pd.DataFrame)):
        return value.replace([-np.inf, np.inf], [-UNBOUNDED, UNBOUNDED])
    if isinstance(value, (list, tuple)):
        return [bounded(each, what) for each in value]
    if isinstance(value, (Real, np.ndarray)):
        return real_array(value, what).clip(-UNBOUNDED, UNBOUNDED)[()]
    return value


def unbounded(values: Array) -> Array:
    """The reverse, for what was read. A limit that is on its way to inf in time is inf."""
    return np.where(abs(values) >= np.sqrt(UNBOUNDED), np.copysign(np.inf, values), values)
