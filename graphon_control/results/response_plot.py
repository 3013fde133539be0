"""Lay out the picture of a response, under the options of `control.time_response_plot`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import zip_longest
from typing import Any

import control
import numpy as np
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from ..errors import InputError
from ..plotting import curves
from ..plotting.style import plain, require_axes, with_settings
from ..support.checks import Array
from .signals import Signal

# More traces than this, side by side, would be too narrow to read.
MOST_TRACES_ACROSS = 6


@dataclass(frozen=True)
class Options:
    """The keywords of `control.time_response_plot` that are not line properties."""

    plot_inputs: bool | str | None = None
    plot_outputs: bool = True
    transpose: bool = False
    overlay_traces: bool = False
    overlay_signals: bool | None = None
    label: Any = None
    trace_labels: Sequence[str] | None = None
    time_label: str = "time"
    show_legend: bool | None = None
    legend_loc: Any = None
    legend_map: Any = None
    output_props: Sequence[dict[str, Any]] | None = None
    input_props: Sequence[dict[str, Any]] | None = None
    trace_props: Sequence[dict[str, Any]] | None = None
    sharex: bool | str = True
    sharey: bool | str = False
    rcParams: dict[Any, Any] | None = None
    relabel: bool = True
    add_initial_zero: bool = True  # concerns step inputs, and there are none


class ResponsePlot:
    """A grid of axes with signals down and traces across, unless it is transposed."""

    def __init__(
        self,
        response: control.TimeResponseData,
        signals: list[Signal],
        fmt: Sequence[str],
        keywords: dict[str, Any],
    ) -> None:
        known = {field.name for field in fields(Options)}
        self.options = Options(**{key: keywords[key] for key in keywords.keys() & known})
        self.style = {key: value for key, value in keywords.items() if key not in known}
        self.response = response
        self.fmt = fmt
        self.n_traces = max(response.ntraces, 1)
        self.rows = _rows(signals, self.options)
        self.labels = self._given_labels()

    def draw(self, ax: Any, trace: int | None, title: str | bool | None) -> control.ControlPlot:
        """Draw one trace, or all that there is room for, on `ax` or on a new figure."""
        options = self.options
        columns = self._columns(ax, trace)
        with with_settings(options.rcParams or {}):
            axes = self._axes(ax, len(columns))
            lines = np.empty(axes.shape, dtype=object)
            for place, axis in np.ndenumerate(axes):
                row, column = place[::-1] if options.transpose else place
                lines[place] = self._draw_axis(axis, self.rows[row], columns[column])
            if options.relabel:
                self._add_titles(axes, columns, title)
            if options.relabel and ax is None and title is None:
                axes[0, 0].figure.suptitle(self.response.title)
            legends = self._add_legends(axes)
        return control.ControlPlot(lines, axes, axes[0, 0].figure, legend=legends)

    def _columns(self, ax: Any, trace: int | None) -> list[Sequence[int]]:
        """The traces that each column of axes shows."""
        if trace is not None:
            return [[trace]]
        if self.options.overlay_traces:
            return [range(self.n_traces)]
        room = MOST_TRACES_ACROSS if ax is None else max(np.size(ax) // len(self.rows), 1)
        return [[number] for number in range(min(room, self.n_traces))]

    def _axes(self, ax: Any, n_columns: int) -> Array:
        """A new grid of axes, or the user's in that shape."""
        options = self.options
        n_rows = len(self.rows)
        if ax is None:
            shape = (n_columns, n_rows) if options.transpose else (n_rows, n_columns)
            return curves.axes_grid(shape, options.sharex, options.sharey)
        axes = np.ravel(ax)
        require_axes(axes)
        if not 0 < len(axes) <= n_rows * n_columns:
            raise InputError(
                f"ax holds {len(axes)} axes, but there are {n_rows} signals to draw, in "
                f"{self.n_traces} trace(s). Pass one for each signal of each trace to show."
            )
        return axes.reshape((n_columns, -1) if options.transpose else (-1, n_columns))

    def _draw_axis(self, axis: Any, signals: list[Signal], traces: Sequence[int]) -> list[Line2D]:
        """Draw these traces of these signals on one axis, with any references and estimates."""
        lines = []
        for trace in traces:
            for signal in signals:
                drawn = curves.node_curves(
                    self.response.time,
                    signal.values[:, trace],
                    signal.nodes,
                    self._label(signal, trace, len(signals) > 1, len(traces) > 1),
                    self.fmt,
                    self._style(signal, trace),
                    axis,
                    among=max((each.nodes for row in self.rows for each in row), key=len),
                )
                lines += drawn
                if signal.estimates is not None:
                    lines += curves.estimate_curves(drawn, signal.estimates[:, trace], axis)
        if self.options.show_legend and not axis.get_legend_handles_labels()[0]:
            lines[0].set_label(f"{len(lines)} nodes")
        for signal in signals:
            if signal.reference is not None:
                curves.reference_curves(self.response.time, signal.reference, axis)
            if signal.limits is not None:
                curves.limit_curves(self.response.time, signal.limits, axis)
        if self.options.relabel:
            names = [signal.title for signal in signals]
            axis.set_ylabel(plain(", ".join(names)))
            if axis.get_xticklabels():  # else it shares the time axis of the one below
                axis.set_xlabel(self.options.time_label)
        return lines

    def _given_labels(self) -> Array | None:
        """`label` as (traces,), or as (traces, outputs or inputs, 2) if it names every curve."""
        label = self.options.label
        response = self.response
        if label is None:
            return None
        labels = np.full(self.n_traces, label) if isinstance(label, str) else np.ravel(label)
        shape = (self.n_traces, max(response.noutputs, response.ninputs), 2)
        if len(labels) not in (self.n_traces, np.prod(shape)):
            raise InputError(
                f"label must be a string, one for each of the {self.n_traces} trace(s), or an "
                f"array of shape {shape}, but it has {len(labels)} entries."
            )
        return labels if len(labels) == self.n_traces else labels.reshape(shape)

    def _label(
        self, signal: Signal, trace: int, among_signals: bool, among_traces: bool
    ) -> str | list[str] | None:
        """What tells these curves from the others on their axis. A given label may be mathtext."""
        of_signal = [signal.name] if among_signals else []
        of_trace = [self._trace_label(trace)] if among_traces else []
        if self.labels is None:
            return plain(", ".join(of_signal + of_trace)) or None
        if self.labels.ndim > 1:
            return list(self.labels[trace, signal.numbers, int(signal.is_input)])
        if self.options.overlay_traces and len(set(self.labels)) == self.n_traces > 1:
            of_trace = []  # the given labels tell the traces apart already
        return ", ".join([str(self.labels[trace]), *map(plain, of_signal), *of_trace])

    def _trace_label(self, trace: int) -> str:
        return (self.options.trace_labels or self.response.trace_labels)[trace]

    def _style(self, signal: Signal, trace: int) -> dict[str, Any]:
        """A curve's line properties: by signal, then by trace, then the user's. Later ones win."""
        options = self.options
        layers: list[dict[str, Any]] = [{"drawstyle": "steps-post"} if signal.stepped else {}]
        by_signal = options.input_props if signal.is_input else options.output_props
        for props, number in ((by_signal, signal.numbers[0]), (options.trace_props, trace)):
            if props and not self.fmt:
                layers.append(props[number % len(props)])
        style = {}
        for layer in (*layers, self.style):
            style.update(normalize_kwargs(layer, Line2D))
        return style

    def _add_titles(self, axes: Array, columns: list[Sequence[int]], title: Any) -> None:
        for axis, traces in zip(axes[:, 0] if self.options.transpose else axes[0], columns):
            subtitle = self._trace_label(traces[0]) if len(columns) > 1 else None
            curves.heading(title, subtitle, axis)

    def _add_legends(self, axes: Array) -> Array | None:
        """By default, a legend on each axis whose labels no earlier legend explains."""
        options = self.options
        switches = options.show_legend, options.legend_loc, options.legend_map
        if any(switch is False for switch in switches):
            return None
        if options.legend_map is not None and np.size(options.legend_map) != axes.size:
            raise InputError(f"legend_map must have the shape of the axes, {axes.shape}.")
        legends = np.full(axes.size, None, dtype=object)
        explained: set[str] = set()
        for i, axis in enumerate(axes.flat):
            labels = axis.get_legend_handles_labels()[1]
            if options.legend_map is not None:
                location = np.ravel(np.array(options.legend_map, dtype=object))[i]
            elif explained.issuperset(labels):
                location = None
            else:
                location = "upper right" if options.legend_loc is None else options.legend_loc
            if labels and location is not None:
                legends[i] = curves.legend(location, axis)
                explained.update(labels)
        return legends.reshape(axes.shape)


def _rows(signals: list[Signal], options: Options) -> list[list[Signal]]:
    """The signals that share each axis of a trace."""
    if options.plot_inputs not in (None, True, False, "overlay"):
        raise InputError(
            f'plot_inputs must be True, False or "overlay", not {options.plot_inputs!r}.'
        )
    if options.overlay_signals is False:
        alone = [one for signal in signals for one in _by_node(signal)]
        signals = sorted(alone, key=lambda signal: signal.numbers[0])
    with_inputs = options.plot_inputs is None or options.plot_inputs
    states = [[signal] for signal in signals if not signal.is_input and options.plot_outputs]
    inputs = [[signal] for signal in signals if signal.is_input and with_inputs]
    if options.plot_inputs and not inputs:
        raise InputError("None of the recorded nodes has an input. Leave out plot_inputs.")
    if not states and not inputs:
        raise InputError("There is nothing to draw. Leave out plot_outputs or plot_inputs.")
    if options.overlay_signals:
        states, inputs = ([sum(rows, [])] if rows else [] for rows in (states, inputs))
    if options.plot_inputs == "overlay":
        return [sum(pair, []) for pair in zip_longest(states, inputs, fillvalue=list[Signal]())]
    return inputs + states if options.transpose else states + inputs


def _by_node(signal: Signal) -> list[Signal]:
    """The signal as one signal for each node."""
    return [
        signal._replace(
            name=f"{signal.name}[{node}]",
            values=signal.values[i : i + 1],
            nodes=(),
            numbers=[number],
            reference=None if signal.reference is None else signal.reference[i : i + 1],
            estimates=None if signal.estimates is None else signal.estimates[i : i + 1],
            limits=None if signal.limits is None else signal.limits[i : i + 1],
        )
        for i, (node, number) in enumerate(zip(signal.nodes, signal.numbers))
    ]
