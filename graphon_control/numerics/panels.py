"""Orthonormal piecewise polynomials on a finite interval of time, or on a range of steps.

They are Legendre's, or in discrete time Gram's. On a panel of length L, with s = (t - centre) / L,

    s φₖ₋₁ = βₖ φₖ + βₖ₋₁ φₖ₋₂,    βₖ² = k² / (4 (4k² - 1)),    times 1 - (k / L)² in discrete time.

A signal is a series in these functions, with its coefficients along the last axis. The integral of
a product of signals is then the sum of the products of their coefficients, so energies and costs do
not depend on the times at which a response is recorded.

Panels shrink geometrically toward the ends, where fast modes live, so their number grows with the
logarithm of the horizon. The Galerkin solver takes them as its basis, and steering as the form of
its result.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, eigh_tridiagonal

from ..support.caching import cached_property
from ..support.checks import Array
from ..support.tolerances import EPS, TINY

# Each panel is this many times as long as its neighbour toward the end, and starts with so many
# functions.
LENGTH_RATIO = 4
FIRST_PANEL_COUNT = 6
# The first panel spans this many time constants of the fastest mode.
FIRST_LENGTH = 4.0
# No panel is shorter than this share of the first.
SLIVER = 1e-9
# Above this many functions a panel is halved, since what it misses may be local.
LARGEST_COUNT = 48
# Gram's recurrence loses about exp(count² / length) of its accuracy; this keeps that below 500.
LARGEST_COUNT_SQUARED_PER_STEP = 6
# Panels whose error is within this factor of the worst are refined with it.
REFINED_SHARE = 0.03
# Last terms this small are round-off, which more functions do not mend.
ROUND_OFF_TERMS = 100 * EPS


def in_time(matrix: Array, coefficients: Array) -> Array:
    """Apply a matrix, or a row of weights, to the last axis."""
    flat = coefficients.reshape(-1, coefficients.shape[-1]) @ matrix.T
    return flat.reshape(coefficients.shape[:-1] + matrix.shape[:-1])


@dataclass(frozen=True)
class Panel:
    """The first `count` polynomials from `start` on, or single steps if there are as many."""

    start: float
    length: float
    count: int
    discrete: bool

    @property
    def plain(self) -> bool:
        """Whether each function is a single step."""
        return self.discrete and self.count == self.length

    @property
    def last(self) -> float:
        """The offset of its last tick."""
        return self.length - self.discrete

    @cached_property
    def recurrence(self) -> Array:
        """The off-diagonal of the Jacobi matrix, for a panel scaled to unit length."""
        k = np.arange(1.0, self.count)
        return k / 2 * np.sqrt((1 - self.discrete * (k / self.length) ** 2) / (4 * k**2 - 1))

    def values(self, offsets: Array) -> Array:
        """Each function at these offsets from the start, (offsets, count)."""
        if self.plain:
            return (offsets[:, None] == np.arange(self.count)).astype(float)
        centred = (offsets - self.last / 2) / self.length
        rows = [np.zeros(len(offsets)), np.full(len(offsets), self.length**-0.5)]
        below = 0.0
        for above in self.recurrence:
            rows.append((centred * rows[-1] - below * rows[-2]) / above)
            below = above
        return np.array(rows[1:]).T

    @cached_property
    def ends(self) -> Array:
        """Each function at the first tick and at the last, (2, count)."""
        return self.values(np.array([0, self.last]))

    def quadrature(self) -> tuple[Array, Array]:
        """Gauss's offsets and weights, exact for the product of two of its functions."""
        if self.plain:
            return np.arange(float(self.count)), np.ones(self.count)
        nodes, vectors = eigh_tridiagonal(np.zeros(self.count), self.recurrence)
        return nodes * self.length + self.last / 2, vectors[0] ** 2 * self.length

    def piecewise_quadrature(self, breaks: Array) -> tuple[Array, Array]:
        """The same, for one of its functions times one that is linear between these offsets."""
        inside = breaks[(breaks > 0) & (breaks < self.last)]
        if self.plain or not inside.size:
            return self.quadrature()
        edges = np.concatenate([[0], inside, [self.length]])
        pieces = Panels.between(edges, self.count // 2 + 1, self.discrete).panels
        offsets, weights = zip(*(piece.quadrature() for piece in pieces))
        shifted = [piece.start + part for piece, part in zip(pieces, offsets)]
        return np.concatenate(shifted), np.concatenate(weights)

    def time_matrix(self) -> Array:
        """The skew part of the derivative, or in discrete time the delay."""
        if self.plain:
            return np.eye(self.count, k=-1)
        first, last = self.ends
        if not self.discrete:
            upper = np.triu(np.outer(last, last) - np.outer(first, first), 1)
            return (upper - upper.T) / 2
        offsets, weights = self.quadrature()
        delay = (self.values(offsets).T * weights) @ self.values(offsets - 1)
        return delay - np.outer(first, self.values(np.array([-1.0])))

    def with_count(self, count: int) -> Iterator["Panel"]:
        """Panels that hold this one's functions, and have about `count` or more in all."""
        if self.discrete and 2 * count >= self.length:
            yield Panel(self.start, self.length, int(self.length), True)
        elif count <= LARGEST_COUNT and not (
            self.discrete and count**2 > LARGEST_COUNT_SQUARED_PER_STEP * self.length
        ):
            yield Panel(self.start, self.length, count, self.discrete)
        else:
            half = self.length // 2 if self.discrete else self.length / 2
            for start, length in (self.start, half), (self.start + half, self.length - half):
                plain = self.discrete and self.count**2 > LARGEST_COUNT_SQUARED_PER_STEP * length
                yield Panel(start, length, int(length) if plain else self.count, self.discrete)


@dataclass(frozen=True)
class Panels:
    """Panels that follow each other from time 0."""

    panels: tuple[Panel, ...]

    @staticmethod
    def between(edges: Array, count: int, discrete: bool) -> "Panels":
        """Panels from each edge to the next, with `count` functions where they can hold them."""
        pieces = (Panel(*piece, count, discrete) for piece in zip(edges, np.diff(edges)))
        return Panels(tuple(panel for piece in pieces for panel in piece.with_count(count)))

    @staticmethod
    def graded(end: float, rate: float, discrete: bool, both_ends: bool, breaks: Array) -> "Panels":
        """Panels up to the tick `end`, for modes no faster than `rate`, that also end at `breaks`.

        In discrete time the first and the last step are panels of their own.
        """
        span = end + discrete
        first = 1.0 if discrete else FIRST_LENGTH / rate
        reach = span / (3 if both_ends else 1.5)
        count = int(np.ceil(np.log(max(reach / first, 1)) / np.log(LENGTH_RATIO)))
        offsets = first * float(LENGTH_RATIO) ** np.arange(count)
        if discrete:  # the state and the costate feel a kink a step later, and earlier
            breaks = np.add.outer(np.round(breaks), [-1, 0, 1, 2]).ravel()
        inner = np.concatenate([offsets, span - offsets[: count * both_ends], breaks])
        edges = np.unique([0, end, span, discrete, *inner[(inner > 0) & (inner < end)]])
        if not discrete:  # edges that differ by round-off would leave a sliver between them
            apart = np.diff(edges) > SLIVER * min(first, span) + 4 * EPS * edges[1:]
            edges = np.concatenate([[0], edges[:-1][apart][1:], [span]])
        return Panels.between(edges, FIRST_PANEL_COUNT, discrete)

    @staticmethod
    def common(meshes: "list[Panels]") -> "Panels":
        """The finest panels of meshes that came from halving the same ones."""
        panels = [panel for mesh in meshes for panel in mesh.panels]
        panels.sort(key=lambda panel: (-panel.length, panel.count))
        by_start = {panel.start: panel for panel in panels}
        return Panels(tuple(by_start[start] for start in sorted(by_start)))

    @cached_property
    def starts(self) -> Array:
        return np.array([panel.start for panel in self.panels])

    @cached_property
    def slices(self) -> list[slice]:
        """Where each panel's coefficients lie in a series."""
        stops = np.cumsum([panel.count for panel in self.panels])
        return [slice(stop - panel.count, stop) for stop, panel in zip(stops, self.panels)]

    @property
    def size(self) -> int:
        """The number of functions."""
        return int(self.slices[-1].stop)

    @property
    def lengths(self) -> Array:
        """For each function, the length of time that it covers."""
        lengths = [1.0 if panel.plain else panel.length for panel in self.panels]
        return np.repeat(lengths, [panel.count for panel in self.panels])

    @property
    def end(self) -> float:
        """The last tick."""
        return self.panels[-1].start + self.panels[-1].last

    def sample_ticks(self) -> Array:
        """Ticks among which a combination of these functions is about at its largest."""
        ticks = [panel.start + np.append(panel.quadrature()[0], 0) for panel in self.panels]
        joined = np.append(np.concatenate(ticks), self.end)
        return np.round(joined) if self.panels[0].discrete else joined

    @property
    def ends(self) -> Array:
        """Each function at the first tick and at the last, (2, size)."""
        ends = np.zeros((2, self.size))
        ends[0, self.slices[0]] = self.panels[0].ends[0]
        ends[1, self.slices[-1]] = self.panels[-1].ends[1]
        return ends

    def values(self, ticks: Array) -> Array:
        """Each function at these ticks, (ticks, size)."""
        values = np.zeros((len(ticks), self.size))
        for inside, part, functions in self._by_panel(ticks):
            values[inside, part] = functions
        return values

    def evaluate(self, series: Array, ticks: Array) -> Array:
        """A series at these ticks, (..., ticks). In discrete time it is 0 after the last step."""
        values = np.zeros((*series.shape[:-1], len(ticks)))
        if series.size:
            for inside, part, functions in self._by_panel(ticks):
                values[..., inside] = in_time(functions, series[..., part])
        if self.panels[-1].discrete:
            values[..., ticks > self.end] = 0
        return values

    def _by_panel(self, ticks: Array) -> Iterator[tuple[Array | slice, slice, Array]]:
        """For each panel with ticks in it: which ticks, its slice, and its functions at them."""
        owners = np.searchsorted(self.starts, ticks, side="right") - 1
        for owner in np.unique(owners):
            panel = self.panels[owner]
            found = np.flatnonzero(owners == owner)
            is_run = found[-1] - found[0] < len(found)  # NumPy fills a slice far faster
            inside = slice(found[0], found[-1] + 1) if is_run else found
            yield inside, self.slices[owner], panel.values(ticks[inside] - panel.start)

    def fit(self, signal: Callable[[Array], Array]) -> Array:
        """The series that interpolates a function, whose last axis runs over the given ticks."""
        ticks = [panel.start + offsets for panel, (offsets, _) in zip(self.panels, self._rules)]
        values = signal(np.concatenate(ticks))
        for part, (_, to_series) in zip(self.slices, self._rules):
            values[..., part] = values[..., part] @ to_series.T
        return values

    @cached_property
    def _rules(self) -> list[tuple[Array, Array]]:
        """For each panel: offsets to sample at, and the map from samples to coefficients."""
        rules = {}
        for shape in {replace(panel, start=0) for panel in self.panels}:
            offsets = shape.quadrature()[0]
            offsets = offsets.round() if shape.discrete else offsets
            rules[shape] = offsets, np.linalg.inv(shape.values(offsets))
        return [rules[replace(panel, start=0)] for panel in self.panels]

    def time_matrix(self) -> Array:
        """The delay, or the derivative plus the jump at time 0.

        Between panels the derivative sees the mean of both sides, so that it is skew but for the
        two ends of the interval.
        """
        discrete = self.panels[0].discrete
        matrix = block_diag(*(panel.time_matrix() for panel in self.panels))
        for index, (before, after) in enumerate(zip(self.slices, self.slices[1:])):
            link = np.outer(self.panels[index + 1].ends[0], self.panels[index].ends[1])
            matrix[after, before] = link if discrete else -link / 2
            matrix[before, after] = 0 if discrete else link.T / 2
        return matrix if discrete else matrix + self.ends.T @ self.ends / 2

    def overlap(self, coarse: "Panels") -> Array:
        """The coefficients here of each function of panels that these refine, (coarse, size)."""
        overlap = np.zeros((coarse.size, self.size))
        owners = np.searchsorted(coarse.starts, self.starts, side="right") - 1
        for panel, columns, owner in zip(self.panels, self.slices, owners):
            offsets, weights = panel.quadrature()
            parent = coarse.panels[owner]
            old = parent.values(offsets + (panel.start - parent.start))
            overlap[coarse.slices[owner], columns] = (old.T * weights) @ panel.values(offsets)
        return overlap

    def errors(self, energies: Array, least_size: float = 0.0) -> tuple[Array, float]:
        """Each panel's last two terms over the signal's size, and that size.

        `energies` holds the squared norm of each coefficient.
        """
        pairs = list(zip(self.panels, self.slices))
        size = max(np.sqrt(energies[part].sum() / panel.length) for panel, part in pairs)
        last = [
            0 if panel.plain else energies[part][-2:].sum() / panel.length for panel, part in pairs
        ]
        return np.sqrt(last) / (max(size, least_size) or 1), size

    def refined(self, errors: Array, wanted: float, to_blame: bool) -> "Panels":
        """More functions where errors are above `wanted`, or if `to_blame` near the worst."""
        enough = min(wanted, REFINED_SHARE * errors.max()) if to_blame else wanted
        enough = max(enough, ROUND_OFF_TERMS)
        panels: list[Panel] = []
        for panel, error in zip(self.panels, errors):
            if error <= enough:
                panels.append(panel)
            else:
                panels += panel.with_count(next_count(panel.count, error, wanted))
        return Panels(tuple(panels))


def next_count(count: int, error: float, wanted: float) -> int:
    """The functions that bring the error to `wanted` if it falls geometrically, within limits.

    A quarter more shows the error of the last count, and far from `wanted` it adds at least half.
    Over twice as many would trust too much in what is known so far.
    """
    needed = count * np.log(wanted) / np.log(np.clip(error, TINY, 0.5))
    least = max(2, count // (4 if error < wanted / REFINED_SHARE else 2))
    return int(np.clip(np.ceil(needed), count + least, 2 * count + 2))
