"""The result of a simulation."""

from collections.abc import Sequence
from typing import Any

import control
import numpy as np
import pandas as pd
from matplotlib.collections import QuadMesh

from ..errors import InputError
from ..graphons.drawing import NO_NODES
from ..plotting import heat_maps, style
from ..plotting.network import MarkedNetwork
from ..support.checks import Array, whole_number
from ..support.labels import apart_from
from .printing import counted, span
from .response_plot import ResponsePlot
from .signals import Grid, Rows, Signal, named, with_limits, with_overlays
from .snapshots import DrawableInTime, Snapshots


class NetworkResponse(control.TimeResponseData, DrawableInTime):
    """A `control.TimeResponseData` whose pictures stay readable with thousands of nodes.

    States and inputs are in the plant's order, and labelled ``x[node]`` and ``u[node]``. The
    outputs are the states. Several initial states give several traces.

    Attributes
    ----------
    nodes : tuple
        The recorded nodes, or the points of [0, 1] on a continuum.
    input_nodes : tuple
        Those of them that have inputs. If inputs are numbered, the numbers of those that push them.
    estimates : ndarray or None
        A Kalman filter's estimates of the plant's states, laid out as `states`.
    commands : ndarray or None
        The controller's latest commands, laid out as `inputs`. Those are what reached the plant,
        after any delay and within any limits.
    """

    def __init__(
        self,
        time: Array,
        states: Array,
        inputs: Array,
        *,
        nodes: Sequence[Any],
        input_nodes: Sequence[Any],
        names: tuple[Sequence[str], Sequence[str]],
        many: bool,
        continuum: bool,
        discrete: bool,
        title: str = "Closed-loop response",
        reference: Array | None = None,
        estimates: Array | None = None,
        network: MarkedNetwork | None = None,
        rows: tuple[Rows | None, Rows | None] = (None, None),
        commands: Array | None = None,
        limits: Array | None = None,
        state_limits: Array | None = None,
        held: bool = False,
    ) -> None:
        """`states` is (nodes, times, n, traces), and `inputs` (input nodes, times, m, traces).

        `names` holds those of a node's states and of its inputs. `many` keeps the axis of traces.
        A `reference` (nodes, states, times) is drawn with a node's first states.
        `estimates` are shaped as the states, or as the first few at each node. A continuum has no
        `network`. States or inputs that are not listed node by node have `rows`, one for each.
        `commands` are shaped as the inputs, and their `limits` (inputs, 2, 1 or times), as are the
        `state_limits`. Inputs that are `held` are drawn as steps.
        """
        self._reference = None if reference is None else reference.reshape(-1, len(time))
        self._network = network
        self.nodes = tuple(nodes)
        self.input_nodes = tuple(input_nodes)
        self._names = names
        self._continuum = continuum
        self._stepped = discrete or held
        self._limits = limits
        self._state_limits = state_limits
        n_traces = states.shape[-1]
        shape = (-1, n_traces, len(time)) if many else (-1, len(time))
        self._state_rows = rows[0] or Grid(names[0], self._places(self.nodes))
        self._input_rows = rows[1] or Grid(names[1], self._places(self.input_nodes))
        input_labels = self._input_rows.labels()
        super().__init__(
            time,
            np.moveaxis(states, 1, -1).reshape(shape),
            inputs=np.moveaxis(inputs, 1, -1).reshape(shape) if input_labels else None,
            issiso=False,
            output_labels=self._state_rows.labels(),
            input_labels=input_labels or None,
            trace_labels=[f"x0 number {i}" for i in range(n_traces)] if many else None,
            trace_types=[None] * n_traces if many else None,
            title=title,
            sysname="network",
            multi_trace=many,
        )
        # Shared, where the base class would make a second copy.
        self.x = self.y
        self.nstates = self.noutputs
        self.state_labels = self.output_labels
        self.estimates = None if estimates is None else np.moveaxis(estimates, 1, -1).reshape(shape)
        self.commands = self.u
        if commands is not None and input_labels:
            self.commands = np.moveaxis(commands, 1, -1).reshape(shape)
        # Those to show beside the states. In a filter's own response the two are the same.
        self._estimates = None if estimates is states else self.estimates

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._facts())})"

    def _facts(self) -> list[str]:
        """The parts of the repr."""
        noun = "position" if self._continuum else "node"
        facts = [repr(self.title)]
        sides = zip(self._names, (self.nodes, self.input_nodes), (None, self._input_rows))
        for names, nodes, rows in sides:
            listed = " ".join(names) if len(names) <= 4 else f"{names[0]} … {names[-1]}"
            if isinstance(rows, Rows) and rows.reach.shape[0]:
                facts.append(counted(len(nodes), "numbered input"))
            elif nodes:
                facts.append(f"{listed} at {counted(len(nodes), noun)}")
        if self._estimates is not None:
            facts.append("with estimates")
        facts.append(span(self.t, "time"))
        if self.ntraces:
            facts.append(counted(self.ntraces, "trace"))
        return facts

    def to_pandas(self) -> pd.DataFrame:
        """python-control's table, with columns such as ``x_hat[node]`` for an LQG's estimates."""
        table = super().to_pandas()
        if self._estimates is None:
            return table
        hats = self._state_rows.first(len(self._estimates)).labels("_hat")
        labels = apart_from(table.columns, hats)
        return table.join(pd.DataFrame(self._estimates.reshape(len(labels), -1).T, columns=labels))

    def _places(self, nodes: Sequence[Any]) -> Sequence[Any]:
        """The nodes as they appear in labels."""
        return [f"{point:.10g}" for point in nodes] if self._continuum else nodes

    def _signals(self) -> list[Signal]:
        """The states of a node, then its inputs if a recorded node has any."""
        signals = with_overlays(self._state_rows, self.x, self._reference, self._estimates)
        signals = with_limits(signals, self._state_rows, self._state_limits)
        if self.u is None:
            return signals
        inputs = self._input_rows.split(self.u, is_input=True, stepped=self._stepped)
        return signals + with_limits(inputs, self._input_rows, self._limits)

    def _require_trace(self, trace: int) -> None:
        if whole_number(trace, "trace") >= max(self.ntraces, 1):
            raise InputError(f"trace={trace} does not exist: there are {max(self.ntraces, 1)}.")

    def plot(
        self,
        *fmt: Any,
        ax: Any = None,
        trace: int | None = None,
        title: str | bool | None = None,
        **kwargs: Any,
    ) -> control.ControlPlot:
        """Draw each state and input of a node over time, with all nodes on one axis.

        It takes the arguments of `control.time_response_plot`. Of over 120 nodes it draws 120, and
        the range of all. A tracked reference is dashed, and a filter's estimates are dotted, as
        limits are in red. It never draws over an earlier picture unless given its axes.

        Parameters
        ----------
        *fmt : str, optional
            A matplotlib format string, such as ``"r--"``. `ax` may be given before it.
        ax : Axes or array of Axes, optional
            A row for each signal of a node, states first, and a column for each trace. Fewer draw
            the first traces, or the first signals of the first trace.
        trace : int, optional
            The one initial state to show. By default up to six stand side by side.
        title : str or False, optional
        **kwargs
            Line properties such as `color`, and python-control's options such as `label`,
            `show_legend`, `plot_inputs` and `overlay_traces`. ``overlay_signals=True`` puts all
            states on one axis, and False gives each node axes of its own.

        Returns
        -------
        control.ControlPlot
            With `lines`, `axes`, `figure` and `legend`.
        """
        if fmt and not isinstance(fmt[0], str) and ax is None:
            ax = fmt[0]
            fmt = fmt[1:]
        if len(fmt) > 1 or not all(isinstance(text, str) for text in fmt):
            raise InputError('Only ax and one format string, such as "r--", go without a keyword.')
        if trace is not None:
            self._require_trace(trace)
        return ResponsePlot(self, self._signals(), fmt, kwargs).draw(ax, trace, title)

    def plot_heatmap(
        self, ax: Any = None, *, signal: str | None = None, trace: int = 0
    ) -> QuadMesh:
        """Draw one signal as colours over node and time.

        Parameters
        ----------
        ax : Axes, optional
        signal : str, optional
            A signal of a node, such as ``"u"``, or ``"x_hat"`` for an LQG's estimate of x. The
            default is the first state.
        trace : int
            Which initial state to show, if there were several.

        Returns
        -------
        matplotlib.collections.QuadMesh
        """
        chosen = self._chosen(signal, trace)
        values = chosen.values[:, trace]
        title = style.plain(chosen.title)
        if self._continuum:
            points = np.array(self.nodes)
            return heat_maps.state_map(self.t, points, values, (style.POSITION, title), ax)
        axis = "node index"
        if chosen.reach is not None:
            axis = "number"
        elif len(chosen.nodes) < len(self.nodes):
            axis = f"index among the {'input nodes' if chosen.is_input else 'nodes that have it'}"
        return heat_maps.node_map(self.t, chosen.nodes, values, (axis, title), ax)

    def _snapshots(self, signal: Any, trace: int, label: Any, options: dict[str, Any]) -> Snapshots:
        if self._network is None:
            raise InputError(NO_NODES)
        return Snapshots(self._network, self.t, self._chosen(signal, trace), trace, label, options)

    def _chosen(self, name: str | None, trace: int) -> Signal:
        """A signal by its name, once the trace is known to exist."""
        self._require_trace(trace)
        return named(self._signals(), name)
