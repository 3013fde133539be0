"""The `draw` method of networks, and of all that lives on one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection

from ..errors import InputError
from ..plotting.network import MarkedNetwork, NetworkPicture
from ..plotting.style import plain
from ..support.checks import Array, quiet
from .node_values import Signals, node_values
from .topology import Topology

NO_NODES = (
    "A continuum graphon has no nodes and edges to draw. Use plot() of the graphon or "
    "plot_heatmap() of a response, or work on graphon.discretize(n)."
)


class Subject(NamedTuple):
    """What is drawn: a network, the signals on it with the states first, and the nodes to mark.

    `as_array` reads the forms of a state that only a plant knows, and passes on all others.
    """

    topology: Topology
    signals: Sequence[Signals] = ()
    actuated: Array | None = None
    measured: Array | None = None
    as_array: Callable[[Any], Any] | None = None

    @property
    def marked(self) -> MarkedNetwork | None:
        """The network's diagram, with its actuated and measured nodes; None on a continuum."""
        if self.topology.n_nodes is None:
            return None
        return MarkedNetwork(self.topology.finite("draw").diagram, self.actuated, self.measured)


class Drawable(ABC):
    """Gives a class `draw`."""

    @abstractmethod
    def _subject(self) -> Subject:
        """What it draws."""

    @quiet
    def draw(
        self,
        values: Any = None,
        *,
        pos: Any = None,
        ax: Any = None,
        label: str | None = None,
        signal: str | int | None = None,
        names: bool | None = None,
        colorbar: bool = True,
        cmap: Any = None,
        norm: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
    ) -> PathCollection:
        """Draw the network as nodes and edges, with `values` as the colours of the nodes.

        Actuated and measured nodes are marked, unless all are. Of a dense network only each node's
        strongest edges are drawn, and the legend says so. Self-loops are left out.

        Parameters
        ----------
        values : array_like, mapping, Series, DataFrame or callable, optional
            Numbers in node order or by label. A system also takes its states and inputs in any
            form, and a filter its measurements. Nodes without a value, or with NaN, stay blank.
        pos : mapping or array_like, optional
            Two coordinates for each node. The default is a seeded layout, which all pictures of
            this network share, for up to 10,000 nodes.
        ax : Axes, optional
        label : str, optional
            Of the colour bar.
        signal : str or int, optional
            Which of a node's several numbers to show: the name of a state or input, or a column.
            The default is the first that has a name.
        names : bool, optional
            Whether to name the nodes. By default up to 40 are named, if there is room.
        colorbar : bool
        cmap, norm, vmin, vmax : optional
            As in matplotlib, such as ``norm="log"``. By default, values with a negative one among
            them get a diverging scale about zero, unless `cmap` is sequential.

        Returns
        -------
        matplotlib.collections.PathCollection
            The nodes, in their order. Its ``get_offsets()`` serves as `pos` for another network.
        """
        subject = self._subject()
        marked = subject.marked
        if marked is None:
            raise InputError(NO_NODES)
        marked.diagram.check()
        if isinstance(values, Axes):
            raise InputError("draw takes the values first. Pass the axes by keyword, as ax=.")
        numbers = None
        name = ""
        if values is not None:
            network = subject.topology.finite("draw")
            values = subject.as_array(values) if subject.as_array else values
            numbers, name = node_values(values, signal, network, subject.signals)
        scale = {"cmap": cmap, "norm": norm, "vmin": vmin, "vmax": vmax}
        picture = NetworkPicture(marked, pos=pos, names=names, colorbar=colorbar, **scale)
        return picture.draw([numbers], plain(name) if label is None else label, ax)[0].discs
