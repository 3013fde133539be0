"""Fit a signal on a finite horizon with piecewise polynomials, by adaptive bisection.

Panels start out graded toward the signal's corners. One is halved until it is short beside the
fastest mode, or until the last terms of its series are negligible. In discrete time the panels
cover the steps before the horizon.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ....support.checks import Array
from ....support.memory import require_memory
from ....support.tolerances import EPS
from ...panels import Panel, Panels
from .star_product import first_part

# The polynomials on a panel.
PANEL_TERMS = 20
# So many polynomials hold exp(μt) to round-off on a panel with |μ| × length below this.
RESOLVED_LENGTH = 6.0
# Up to this many steps are kept one by one: Gram's recurrence needs more for so many polynomials.
LONGEST_PLAIN_PANEL = 64
# A panel is fine once its last terms are this small beside the signal's peak. Below the second
# figure, terms that have stopped falling are round-off.
SMALL_TERMS = 1e-13
NOISY_TERMS = 1e-10


def resolve(
    signal: Callable[[Array], Array],
    edges: Array,
    rate: float,
    discrete: bool,
    n: int,
    max_splits: int = 8192,
) -> tuple[Panels, Array, float]:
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
        mesh = Panels(
            tuple(_trimmed(panel, rate + 2 * PANEL_TERMS / edges[-1]) for panel in pending)
        )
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
                splits += 1
                if splits <= max_splits:
                    pending += _halves(panel)
                    continue
                error = max(error, float(shares[part][-2:].max()))
            done.append((panel, series[..., part]))
    panels, parts = zip(*sorted(done, key=lambda pair: pair[0].start))
    return Panels(panels), np.concatenate(parts, axis=-1), error


def _panel(start: float, length: float, discrete: bool) -> Panel:
    plain = discrete and length <= LONGEST_PLAIN_PANEL
    return Panel(start, length, round(length) if plain else PANEL_TERMS, discrete)


def _trimmed(panel: Panel, rate: float) -> Panel:
    """A very short panel needs fewer polynomials. The term k of exp(μt) is (μ length / 4)ᵏ / k!."""
    terms = np.cumprod(rate * panel.length / 4 / np.arange(1, PANEL_TERMS))
    return panel if panel.discrete else replace(panel, count=1 + int((terms > EPS / 4).sum()))


def _halves(panel: Panel) -> list[Panel]:
    """In discrete time the first half is a power of two, so that it is reached by doubling."""
    head = first_part(round(panel.length)) if panel.discrete else panel.length / 2
    parts = (panel.start, head), (panel.start + head, panel.length - head)
    return [_panel(start, length, panel.discrete) for start, length in parts]


def _is_short(panel: Panel, rate: float) -> bool:
    return panel.plain if panel.discrete else rate * panel.length <= RESOLVED_LENGTH


def _graded(panel: Panel, rate: float, at_start: bool, at_end: bool) -> Iterator[Panel]:
    """Halve towards the edges, where a fast mode could hide between the samples."""
    if _is_short(panel, rate) or not (at_start or at_end):
        yield panel
    else:
        first, second = _halves(panel)
        yield from _graded(first, rate, at_start, False)
        yield from _graded(second, rate, False, at_end)


def _is_fine(panel: Panel, rate: float, shares: Array) -> bool:
    """Whether a panel holds a signal whose coefficients are these shares of its peak."""
    if _is_short(panel, rate):
        return True
    last = shares[-2:].max()
    earlier = shares[-6:-4].max()
    return bool(last <= SMALL_TERMS or earlier / 4 <= last <= NOISY_TERMS)
