"""What depends on the eigenvalue: spectra, Riccati solutions, gains and cost bounds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..support.checks import Array
from .style import BLUE, EIGENVALUE, PALETTE, SEQUENTIAL, VERMILION, labelled_axes, plain, thinned

# A cost bound this close to 1 differs from it by round-off only.
NO_LOSS = 1e-12


def spectrum(eigenvalues: Array, ax: Any) -> Line2D:
    """Eigenvalues in the order in which a truncation keeps them."""
    ax = labelled_axes(ax, "index, by decreasing magnitude", EIGENVALUE)
    ax.axhline(0, color="0.6", lw=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    marker = 6 if len(eigenvalues) < 40 else 3
    return ax.plot(np.arange(1, len(eigenvalues) + 1), eigenvalues, "o", color=BLUE, ms=marker)[0]


def eigenfunctions(
    places: Array, values: Array, eigenvalues: Array, xlabel: str, ax: Any
) -> list[Line2D]:
    """Columns of `values`, each named by its eigenvalue."""
    ax = labelled_axes(ax, xlabel, "eigenfunction")
    style = "steps-mid" if places.dtype.kind == "i" else "default"
    lines = []
    for i, eigenvalue in enumerate(eigenvalues):
        colour = PALETTE[i % len(PALETTE)]
        label = f"λ = {eigenvalue:.3g}"
        lines += ax.plot(places, values[:, i], color=colour, label=label, drawstyle=style)
        lines[-1].set_linestyle(("-", "--", ":")[i // len(PALETTE) % 3])
    if lines:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(lines) > 4 else {}
        ax.legend(fontsize="small", **beside)
    return lines


def curves_by_eigenvalue(
    time: Array,
    curves: Array,
    eigenvalues: Array,
    ylabel: str,
    reference: tuple[Array, str] | None,
    ax: Any,
) -> LineCollection:
    """Curves (directions, times) coloured by eigenvalue, beside a dashed reference."""
    ax = labelled_axes(ax, "time", ylabel)
    distinct, first = np.unique(eigenvalues, return_index=True)
    chosen = first[thinned(len(distinct))]
    lines = LineCollection([np.c_[time, curve] for curve in curves[chosen]], cmap=SEQUENTIAL)
    if len(distinct) > 4:
        lines.set(array=eigenvalues[chosen], norm=Normalize(distinct[0], distinct[-1]), lw=1.1)
        ax.figure.colorbar(lines, ax=ax, label=EIGENVALUE)
    else:
        # A list, since matplotlib 3.8.0 reads a tuple of two as a colour and its alpha.
        lines.set_color(list(PALETTE[: len(distinct)]))
        for colour, eigenvalue in zip(PALETTE, distinct):
            ax.plot([], [], color=colour, label=f"λ = {eigenvalue:.3g}")
    ax.add_collection(lines)
    if reference is not None:
        ax.plot(time, reference[0], "k--", lw=1.3, label=reference[1])
    ax.autoscale_view()
    if ax.get_legend_handles_labels()[0]:
        # Automatic placement does not see collections. Curves that fan out leave the left free.
        fans_out = curves.size and np.ptp(curves[:, 0]) == 0 and len(distinct) > 1
        ax.legend(fontsize="small", loc="upper left" if fans_out else "best")
    return lines


def against_eigenvalue(
    eigenvalues: Array, values: Array, ylabel: str, level: float, ax: Any
) -> Line2D:
    """One point a direction, beside a dashed level."""
    ax = labelled_axes(ax, EIGENVALUE, ylabel)
    ax.axhline(level, color="k", ls="--", lw=1)
    return ax.plot(eigenvalues, values, "o", color=BLUE, ms=4)[0]


def solutions_by_eigenvalue(
    eigenvalues: Array, values: Array, auxiliary: float | None, ylabel: str, ax: Any
) -> LineCollection:
    """One point a direction, and the auxiliary system's at 0; returns the line that joins them."""
    ax = labelled_axes(ax, EIGENVALUE, ylabel)
    points = np.unique(np.c_[eigenvalues, values], axis=0)
    ax.plot(*points.T, "o", color=BLUE, ms=_dot_size(len(points)), label="M, on an eigendirection")
    if auxiliary is not None:
        ax.plot(0, auxiliary, "D", color=VERMILION, label="L, of the auxiliary system")
        points = np.unique(np.r_[points, [[0, auxiliary]]], axis=0)
        ax.legend(fontsize="small")
    line = LineCollection([points], colors=BLUE, linewidths=0.8, alpha=0.4, zorder=1)
    ax.add_collection(line)
    return line


class Gains(NamedTuple):
    """Gains (points, entries) along a range of λ, and at those eigenvalues that are known."""

    points: Array
    curves: Array
    eigenvalues: Array
    dots: Array
    name: str = "optimal"


def gains(
    optimal: Gains, approximate: Gains | None, entries: Sequence[str], ylabel: str, ax: Any
) -> list[Line2D]:
    """The optimal gain, solid, and an approximate one, dashed; returns their curves."""
    ax = labelled_axes(ax, EIGENVALUE, ylabel)
    lines = []
    several = len(entries) > 1
    for i, entry in enumerate(entries):
        label = plain(entry) if several else "optimal"
        lines += ax.plot(optimal.points, optimal.curves[:, i], color=PALETTE[i], label=label)
    if several and approximate:
        ax.plot([], [], "k-", label="optimal")
    colours = PALETTE if several or not approximate else (VERMILION,)
    own = approximate or optimal  # the design's own gain gets the dots
    for i, colour in enumerate(colours[: len(entries)]):
        if approximate:
            lines += ax.plot(own.points, own.curves[:, i], "--", color=colour)
        ax.plot(own.eigenvalues, own.dots[:, i], "o", color=colour, ms=_dot_size(len(own.dots)))
    key = "k" if several else colours[0]
    if approximate and len(own.points):
        ax.plot([], [], "--", color=key, label=approximate.name)
    if len(own.eigenvalues):
        ax.plot([], [], "o", color=key, ms=4, label="at an eigenvalue")
    ax.legend(fontsize="small", ncols=2 if len(entries) > 4 else 1)
    return lines


def _dot_size(count: int) -> float:
    return 5 if count < 40 else 3


def cost_bounds(bounds: Array, chosen: int, ax: Any) -> Line2D:
    """The worst excess cost at ranks 0, 1, ...; an unbounded one is marked along the top."""
    ax = labelled_axes(ax, "rank", "worst excess cost, cost_bound − 1")
    ranks = np.arange(len(bounds))
    excess = bounds - 1
    visible = np.isfinite(excess) & (excess > NO_LOSS)
    (line,) = ax.plot(ranks, np.where(visible, excess, np.nan), "o-", color=BLUE, ms=3, lw=1)
    if visible.any():
        ax.set_yscale("log")
    else:
        ax.set_yticks([])
    along = ax.get_xaxis_transform()  # heights as shares of the axes
    for marked, height, marker, label in (
        (np.isinf(excess), 0.97, "x", "unbounded"),
        (excess <= NO_LOSS, 0.03, "v", "no loss"),
    ):
        if marked.any():
            heights = np.full(marked.sum(), height)
            ax.plot(
                ranks[marked], heights, marker, color=VERMILION, ms=5, transform=along, label=label
            )
    ax.axvline(chosen, color="k", ls="--", lw=1, label=f"rank {chosen}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(y=0.1)
    ax.legend(fontsize="small")
    return line
