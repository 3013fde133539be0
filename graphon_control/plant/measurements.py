"""Read recorded measurements: a sample of each sensor at each time."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..graphons.topology import Network
from ..support.checks import Array, finite_array, real_array
from ..support.labels import signal_labels
from ..support.timeline import STEP_SLACK, Timeline
from ..support.tolerances import TIME_ROUND_OFF
from .layouts import Listing
from .noise import Sensors
from .signals import read_signal
from .states import in_order, read_state


def sample_times(timepts: Any, timeline: Timeline) -> tuple[Array, Array]:
    """The times of the samples, and their ticks from the first."""
    if getattr(getattr(timepts, "dtype", None), "kind", None) in ("m", "M"):
        raise InputError(
            "timepts holds dates or durations, which have no unit in the plant. Pass numbers, "
            'such as (timepts - timepts[0]) / np.timedelta64(1, "s") for seconds.'
        )
    times = np.array(finite_array(timepts, "timepts"))
    if times.ndim != 1 or not times.size or (np.diff(times) < 0).any():
        raise InputError("timepts must be a 1-D array of increasing times, one for each sample.")
    if not timeline.discrete:
        return times, times - times[0]
    # Clock times are large, and their differences have few digits.
    slack = STEP_SLACK * timeline.unit + TIME_ROUND_OFF * abs(times).max()
    gaps = np.flatnonzero(abs(np.diff(times) - timeline.unit) > slack)
    if gaps.size:
        raise InputError(
            f"The filter needs one sample at every step of {timeline.unit:g}, and timepts go from "
            f"{times[gaps[0]]:.12g} to {times[gaps[0] + 1]:.12g}. Resample the data, or give the "
            "system their sampling period as dt."
        )
    return times, np.arange(len(times), dtype=float)


def time_last(
    value: Any,
    network: Network,
    names: tuple[str, ...],
    times: Array,
    what: str,
    preferred: Sequence[str] = (),
) -> Any:
    """Turn a lone series, or tables with a row for each time, into arrays with time last.

    Anything else stays as it is. A table's columns are nodes, pairs (node, signal), or labels such
    as ``y[node]``; other columns are ignored. If it has all `preferred` labels, it is read by them.
    """
    if isinstance(value, dict):
        return {node: _of_one_node(series, names, times, what) for node, series in value.items()}
    if network.n_nodes * len(names) == 1 and np.asarray(value, object).shape == times.shape:
        return [list(_of_one_node(value, names, times, what))]
    if not (isinstance(value, pd.DataFrame) and len(value) == len(times)):
        return value
    nodes = network.labels
    spellings: list[Sequence[Hashable]] = [
        *(signal_labels(nodes, names, wired=wired) for wired in (False, True)),
        [(node, name) for node in nodes for name in names],
    ]
    if len(names) == 1:
        spellings.append(nodes)
    places = {column: place for place, column in enumerate(value.columns)}
    if preferred and set(preferred) <= set(places):
        spellings = [preferred]
    labels = max(spellings, key=lambda labels: sum(label in places for label in labels))
    missing = [label for label in labels if label not in places]
    if set(value.index) == set(nodes) and len(nodes) == len(times) > 1:
        if not missing and labels is nodes:
            raise InputError(
                f"{what} has the nodes as both its rows and its columns. Index it by time."
            )
        # The rows are nodes and not times, unless the index may be mere row numbers.
        if missing and (value.index.dtype.kind != "i" or list(value.columns) == list(times)):
            return value
    if missing:
        raise InputError(
            f"{what} has no column {missing[0]!r}. A table needs a row for each time, and a column "
            f"for each node, pair (node, signal) or label such as {spellings[0][0]!r}."
        )
    if repeated := set(value.columns[value.columns.duplicated()]).intersection(labels):
        raise InputError(f"{what} has the column {min(repeated, key=repr)!r} twice. Drop one.")
    _require_time_order(value, times, what, has_time="time" in places and "time" not in labels)
    return value.iloc[:, [places[label] for label in labels]].to_numpy().T


def _of_one_node(series: Any, names: tuple[str, ...], times: Array, what: str) -> Any:
    """`time_last` for the Series or DataFrame of a single node."""
    if not (isinstance(series, (pd.Series, pd.DataFrame)) and len(series) == len(times)):
        return series
    _require_time_order(series, times, what, has_time=False)
    if isinstance(series, pd.Series):
        return series
    return (series[list(names)] if set(names) <= set(series) else series).to_numpy().T


def _require_time_order(table: Any, times: Array, what: str, has_time: bool) -> None:
    """Rows are read by position, so refuse a table whose own times tell of another order."""
    own = pd.Index(table["time"] if has_time else table.index)
    # An index of integers may be old row numbers, so it counts as times only if it holds timepts.
    are_times = has_time or own.dtype.kind in "fmM" or set(own) == set(times)
    if are_times and not own.is_monotonic_increasing:
        remedy = 'sort_values("time")' if has_time else "sort_index()"
        raise InputError(
            f"The rows of {what} are not in the order of its own times. Use {remedy}, or "
            "to_numpy().T to take the rows as they stand."
        )


def read_measurements(y: Any, sensors: Sensors, times: Array) -> Array:
    """The samples (places, signals, times)."""
    layout = sensors.layout
    network = layout.places.finite("y")
    names = layout.place_names
    size = network.n_nodes
    width = len(names)
    count = len(times)
    # Beside an input that is named y, the measurements of a python-control response are y_[node].
    labels = sensors.wired_labels if isinstance(y, pd.DataFrame) else ()
    y = time_last(y, network, names, times, "y", labels)
    if isinstance(layout, Listing) and not layout.numbered:
        return (
            read_signal(y, layout, times - times[0], "y")
            .signal.resampled(times - times[0])
            .samples()
        )
    need = (
        f"y needs {width} signal(s) at each of {size:,} measured node(s) at each of {count:,} "
        f"timepts: an array of shape {(size * width, count)}, a dict by node, or a DataFrame with "
        "a row for each time and a column for each node, pair (node, signal) or label such as "
        f"{signal_labels(network.labels[:1], names, wired=False)[0]!r}."
    )
    try:
        samples = read_state(y, network, names).state.at(None)
    except InputError:
        if _has_gaps(y, names):
            raise InputError(
                "y has NaN, infinite or masked entries, and the stationary filter needs every "
                'sample. Pass missing="skip", or fill the gaps first, as with '
                "DataFrame.interpolate()."
            ) from None
        raise InputError(f"{need} {_found(y, network)}") from None
    if samples.shape[-1] != count or callable(y):
        raise InputError(f"{need} It has {samples.shape[-1]:,} sample(s) of each.")
    return samples


def read_with_gaps(y: Any, sensors: Sensors, times: Array) -> Array:
    """The same with NaN for the samples that are missing, which two fillings tell apart."""
    low, high = (read_measurements(_filled(y, value), sensors, times) for value in (0.0, 1.0))
    return np.where(low == high, low, np.nan)


def _filled(y: Any, value: float) -> Any:
    """What a user wrote, with this value for each NaN, None or masked entry."""
    if isinstance(y, (pd.Series, pd.DataFrame)):
        return y.mask(y.isna(), value)
    if isinstance(y, Mapping):
        return {key: _filled(each, value) for key, each in y.items()}
    if isinstance(y, (list, tuple)):
        return [_filled(each, value) for each in y]
    if np.ma.isMaskedArray(y):
        y = y.filled(value)
    return np.where(pd.isna(y), value, y)[()]


def _has_gaps(y: Any, names: tuple[str, ...]) -> bool:
    """Whether the measurements hold NaN, infinite or masked entries."""
    if np.ma.is_masked(y):
        return True
    with suppress(InputError):
        if isinstance(y, Mapping):
            y = list(y.values())
        if isinstance(y, (list, tuple)):
            y = [in_order(row, names) for row in y]
        return not np.isfinite(real_array(y, "y")).all()
    return False


def _found(y: Any, network: Network) -> str:
    """A sentence on how the measurements differ from what is needed."""
    if not isinstance(y, dict):
        if isinstance(y, np.ndarray) and np.iscomplexobj(y):
            return "It has complex entries."
        shape = getattr(y, "shape", None)
        return f"It has shape {shape}." if shape else f"This {type(y).__name__} has no such form."
    if missing := [node for node in network.labels if node not in y]:
        return f"It has no entry for the node {missing[0]!r}."
    if stray := y.keys() - set(network.labels):
        return f"It has an entry for {min(stray, key=repr)!r}, which is not a measured node."
    return "Its entries have other shapes, or are not numbers."
