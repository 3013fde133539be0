"""Signals on a finite horizon, as series in the orthonormal polynomials of some panels.

Coefficients go along the last axis. The integral of a product is the sum of theirs, so energies
and costs do not depend on the times at which a response is recorded.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....support.caching import cached_property
from ....support.checks import EPS, Array, require_memory
from ...panels import Panel, Panels, in_time
from .star_product import first_part

COUNT = 20
# So many polynomials hold exp(μt) to round-off on a panel with |μ| × length below this.
RESOLVED = 6.0
# Up to this many steps are kept one by one. Gram's recurrence needs more for `COUNT` polynomials.
MOST_PLAIN_STEPS = 64
# A panel is fine once its last terms are this small beside the signal's peak. Below the second
# figure, terms that have stopped falling are round-off.
SMALL_TERMS = 1e-13
NOISY_TERMS = 1e-10
MOST_SPLITS = 8192


@dataclass(frozen=True)
class Mesh:
    """Panels that cover the horizon; in discrete time, the steps before its end."""

    panels: tuple[Panel, ...]

    @staticmethod
    def common(meshes: "list[Mesh]") -> "Mesh":
        """The finest panels of meshes that came from halving the same ones."""
        panels = sorted(
            (panel for mesh in meshes for panel in mesh.panels), key=lambda p: (-p.length, p.count)
        )
        by_start = {panel.start: panel for panel in panels}
        return Mesh(tuple(by_start[start] for start in sorted(by_start)))

    @cached_property
    def slices(self) -> list[slice]:
        return Panels(self.panels).slices

    @property
    def size(self) -> int:
        return int(self.slices[-1].stop)

    @property
    def lengths(self) -> Array:
        """For each function, the length of time that it covers."""
        lengths = [1.0 if panel.plain else panel.length for panel in self.panels]
        return np.repeat(lengths, [panel.count for panel in self.panels])

    @cached_property
    def _rules(self) -> list[tuple[Array, Array]]:
        """For each panel: offsets to sample at, and the map from samples to coefficients."""
        rules = {}
        for shape in {replace(panel, start=0) for panel in self.panels}:
            offsets = shape.quadrature()[0]
            offsets = offsets.round() if shape.discrete else offsets
            rules[shape] = offsets, np.linalg.inv(shape.values(offsets))
        return [rules[replace(panel, start=0)] for panel in self.panels]

    def fit(self, signal: Callable[[Array], Array]) -> Array:
        """The series of a function whose last axis runs over the ticks that it is given."""
        ticks = [panel.start + offsets for panel, (offsets, _) in zip(self.panels, self._rules)]
        values = signal(np.concatenate(ticks))
        for part, (_, analysis) in zip(self.slices, self._rules):
            values[..., part] = values[..., part] @ analysis.T
        return values

    def evaluate(self, series: Array, ticks: Array) -> Array:
        """The values at increasing ticks. In discrete time they are 0 at the horizon."""
        cuts = np.searchsorted(ticks, [panel.start for panel in self.panels[1:]])
        parts = [
            in_time(panel.values(inside - panel.start), series[..., part])
            for panel, part, inside in zip(self.panels, self.slices, np.split(ticks, cuts))
            if inside.size and series.size
        ]
        if not parts:
            return np.zeros((*series.shape[:-1], len(ticks)))
        values = np.concatenate(parts, axis=-1)
        last = self.panels[-1]
        if last.discrete:
            values[..., ticks >= last.start + last.length] = 0
        return values


def resolve(
    signal: Callable[[Array], Array], edges: Array, rate: float, discrete: bool, n: int
) -> tuple[Mesh, Array, float]:
    """A mesh that holds the signal, its series, and the relative size of what is left out.

    The signal is smooth between the `edges`, and varies no faster than `rate`. Its values are
    (k, rows, c, ticks); the first `n` rows and the others are each held to their own peak.
    """
    pending = [
        panel
        for start, length in zip(edges, np.diff(edges))
        for panel in _graded(_panel(start, length, discrete), rate, True, True)
    ]
    done: list[tuple[Panel, Array]] = []
    peaks = np.zeros(1)
    error = 0.0
    splits = 0
    entries = signal(edges[:1]).size
    while pending:
        mesh = Mesh(tuple(_trimmed(panel, rate + 2 * COUNT / edges[-1]) for panel in pending))
        size = mesh.size + sum(panel.count for panel, _ in done)
        require_memory(
            4 * entries * size,
            f"A trajectory with {size:,} functions of time",
            "Shorten the horizon, or steer fewer states at once.",
        )
        series = mesh.fit(signal)
        pending = []
        sizes = np.array([abs(part).max(axis=1) for part in np.split(series, [n], axis=1)])
        sizes = np.nan_to_num(sizes, posinf=0) / np.sqrt(mesh.lengths)
        peaks = np.maximum(peaks, sizes.max(axis=-1, keepdims=True))
        shares = (sizes / np.where(peaks > 0, peaks, 1)).max(axis=(0, 1, 2))
        for panel, part in zip(mesh.panels, mesh.slices):
            if not _is_fine(panel, rate, shares[part]):
                if (splits := splits + 1) <= MOST_SPLITS:
                    pending += _halves(panel)
                    continue
                error = max(error, float(shares[part][-2:].max()))
            done.append((panel, series[..., part]))
    panels, parts = zip(*sorted(done, key=lambda pair: pair[0].start))
    return Mesh(panels), np.concatenate(parts, axis=-1), error


def _panel(start: float, length: float, discrete: bool) -> Panel:
    plain = discrete and length <= MOST_PLAIN_STEPS
    return Panel(start, length, round(length) if plain else COUNT, discrete)


def _trimmed(panel: Panel, rate: float) -> Panel:
    """A very short panel needs fewer polynomials. The term k of exp(μt) is (μ length / 4)ᵏ / k!."""
    terms = np.cumprod(rate * panel.length / 4 / np.arange(1, COUNT))
    return panel if panel.discrete else replace(panel, count=1 + int((terms > EPS / 4).sum()))


def _halves(panel: Panel) -> list[Panel]:
    head = first_part(round(panel.length)) if panel.discrete else panel.length / 2
    parts = (panel.start, head), (panel.start + head, panel.length - head)
    return [_panel(start, length, panel.discrete) for start, length in parts]


def _is_short(panel: Panel, rate: float) -> bool:
    return panel.plain if panel.discrete else rate * panel.length <= RESOLVED


def _graded(panel: Panel, rate: float, at_start: bool, at_end: bool) -> Iterator[Panel]:
    """Halve towards the edges, where a fast mode could hide between the samples."""
    if _is_short(panel, rate) or not (at_start or at_end):
        yield panel
    else:
        first, second = _halves(panel)
        yield from _graded(first, rate, at_start, False)
        yield from _graded(second, rate, False, at_end)


def _is_fine(panel: Panel, rate: float, shares: Array) -> bool:
    if _is_short(panel, rate):
        return True
    last = shares[-2:].max()
    earlier = shares[-6:-4].max()
    return bool(last <= SMALL_TERMS or earlier / 4 <= last <= NOISY_TERMS)
