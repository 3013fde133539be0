"""Draw one signal of a response on its network: at chosen times, or as an animation."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.collections import PathCollection

from ..errors import InputError
from ..plotting.network import MarkedNetwork, NetworkPicture, Nodes
from ..plotting.style import plain
from ..support.checks import Array, finite_array, one_of, positive_number, quiet
from ..support.tolerances import TIME_ROUND_OFF
from .signals import CROWDED, Signal

DEFAULT_SNAPSHOTS = 4
MOST_SNAPSHOTS = 36
DEFAULT_FRAMES = 100
OPTIONS = ("pos", "names", "colorbar", "cmap", "norm", "vmin", "vmax")


class DrawableInTime(ABC):
    """Gives a response `draw` and `animate`."""

    @abstractmethod
    def _snapshots(
        self, signal: Any, trace: int, label: Any, options: dict[str, Any]
    ) -> "Snapshots":
        """What it draws."""

    @quiet
    def draw(
        self,
        times: Any = None,
        *,
        signal: str | None = None,
        trace: int = 0,
        ax: Any = None,
        label: str | None = None,
        **options: Any,
    ) -> list[PathCollection]:
        """Draw one signal on the network, with a panel for each time, on one colour scale.

        Parameters
        ----------
        times : float or array_like, optional
            Each panel shows the nearest recorded time. The default is four, or one for each of
            `ax`, between which the signal changes equally much.
        signal, trace
            As for `plot_heatmap`. Nodes where it was not recorded stay blank.
        ax : Axes or array of Axes, optional
        label, **options
            As for `GraphonSystem.draw`: `pos`, `names`, `colorbar`, `cmap`, `norm`, `vmin`, `vmax`.

        Returns
        -------
        list of matplotlib.collections.PathCollection
            The nodes of each panel.
        """
        return self._snapshots(signal, trace, label, options).panels(times, ax)

    @quiet
    def animate(
        self,
        times: Any = None,
        *,
        signal: str | None = None,
        trace: int = 0,
        interval: float = 80,
        ax: Any = None,
        label: str | None = None,
        **options: Any,
    ) -> FuncAnimation:
        """Show one signal on the network as time passes.

        Parameters
        ----------
        times : array_like, optional
            One for each frame. The default is the recorded times, thinned out evenly to 100.
        interval : float
            Milliseconds between frames.
        signal, trace, ax, label, **options
            As for `draw`.

        Returns
        -------
        matplotlib.animation.FuncAnimation
            Keep it in a variable while it plays. It has ``save("x.gif")`` and ``to_jshtml()``.
        """
        return self._snapshots(signal, trace, label, options).animation(times, interval, ax)


class Snapshots:
    """One trace of a signal. `options` are those of `NetworkPicture`."""

    def __init__(
        self,
        network: MarkedNetwork,
        time: Array,
        signal: Signal,
        trace: int,
        label: str | None,
        options: dict[str, Any],
    ) -> None:
        for keyword in options:
            one_of(keyword, "A further keyword", OPTIONS)
        self._picture = NetworkPicture(network, **options)
        index = {node: i for i, node in enumerate(network.diagram.labels)}
        self._size = len(index)
        self._time = time
        self._values = signal.values[:, trace]
        if signal.reach is None:
            self._rows = np.array([index[node] for node in signal.nodes])
        else:
            numbers, self._rows = signal.reach.nonzero()
            self._values = self._values[numbers]
            if len(set(self._rows)) < len(self._rows):
                raise InputError(CROWDED)
        self._label = plain(signal.title) if label is None else label

    def panels(self, times: Any, ax: Any) -> list[PathCollection]:
        count = DEFAULT_SNAPSHOTS if ax is None else max(np.size(ax), 1)
        steps = self._by_equal_change(count) if times is None else self._nearest(times)
        if len(steps) > MOST_SNAPSHOTS:
            raise InputError(
                f"{len(steps):,} times are too many panels: {MOST_SNAPSHOTS} fit. Pass fewer, or "
                "use animate()."
            )
        drawn = self._picture.draw([self._at(step) for step in steps], self._label, ax)
        for nodes, step in zip(drawn, steps):
            self._title(nodes, step)
        return [nodes.discs for nodes in drawn]

    def animation(self, times: Any, interval: float, ax: Any) -> FuncAnimation:
        interval = positive_number(interval, "interval")
        last = len(self._time) - 1
        steps = np.linspace(0, last, min(last + 1, DEFAULT_FRAMES)).round().astype(int)
        steps = steps if times is None else self._nearest(times)
        (nodes,) = self._picture.draw([self._at(steps[0])], self._label, ax, self._values[:, steps])

        def show(step: int) -> list[PathCollection]:
            nodes.show(self._at(step))
            self._title(nodes, step)
            return [nodes.discs]

        show(steps[0])
        figure: Any = nodes.ax.figure
        return FuncAnimation(figure.figure, show, steps.tolist(), interval=interval)

    def _at(self, step: int) -> Array:
        """The signal at all nodes of the network, with NaN where it was not recorded."""
        values = np.full(self._size, np.nan)
        values[self._rows] = self._values[:, step]
        return values

    def _title(self, nodes: Nodes, step: int) -> None:
        nodes.ax.set_title(f"t = {self._time[step]:.6g}", fontsize="medium")

    def _nearest(self, times: Any) -> Array:
        """The recorded step that is nearest to each time."""
        wanted = finite_array(times, "times").ravel()
        first, last = self._time[[0, -1]]
        slack = TIME_ROUND_OFF * max(abs(first), abs(last))
        if not wanted.size or wanted.min() < first - slack or wanted.max() > last + slack:
            raise InputError(
                f"times must hold at least one time, within the response's {first:g} to {last:g}."
            )
        return np.searchsorted((self._time[1:] + self._time[:-1]) / 2, wanted)

    def _by_equal_change(self, count: int) -> Array:
        """`count` steps from the first to the last, evenly spaced in the signal's arc length.

        Evenly spaced times would mostly show the settled state.
        """
        count = min(count, len(self._time))
        moves = np.diff(self._values / (abs(self._values).max() or 1), axis=1)
        arc_length = np.r_[0, np.cumsum(np.linalg.norm(moves, axis=0) + TIME_ROUND_OFF)]
        steps = np.searchsorted(arc_length, np.linspace(0, arc_length[-1], count))
        order = np.arange(count)
        steps[-1] = len(arc_length) - 1
        # Each at least one step after the one before.
        return np.minimum(np.maximum.accumulate(steps - order), len(arc_length) - count) + order
