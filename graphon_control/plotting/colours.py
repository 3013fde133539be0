"""One colour scale for all the values of a picture."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize

from ..errors import InputError
from ..support.checks import Array, finite_array
from .style import DIVERGING, SEQUENTIAL

# A negative value or a spread this small beside the largest value is a solver's error, not data.
SOLVER_NOISE = 1e-8
# Beside a value this many times larger, the others are all of nearly one colour.
DWARFS = 10
# The weights of red, green and blue in the brightness of a colour.
LUMA = np.array([0.299, 0.587, 0.114])


class Scale(NamedTuple):
    """A colour scale. `extend` names the ends that values pass; a `signed` one is centred on 0."""

    cmap: Colormap
    norm: Normalize
    extend: str
    signed: bool

    def placed(self, values: Array) -> Array:
        """The values, with those that the norm cannot take, such as log 0, at its lower end."""
        outside = np.ma.getmaskarray(self.norm(values)) & ~np.isnan(values)
        return np.where(outside, self.norm.vmin or 0, values)

    def strength(self, values: Array) -> Array:
        """How far each value lies from the bottom, or from zero, with 1 at the scale's end."""
        share = np.ma.filled(self.norm(values), np.nan)
        return np.nan_to_num(abs(2 * share - 1) if self.signed else share)


@dataclass(frozen=True)
class Colours:
    """A user's choices, with matplotlib's meaning."""

    cmap: Any = None
    norm: Any = None
    vmin: float | None = None
    vmax: float | None = None

    def __post_init__(self) -> None:
        for name, end in (("vmin", self.vmin), ("vmax", self.vmax)):
            if end is not None and finite_array(end, name).ndim:
                raise InputError(f"{name} must be one number, or None.")

    def scale(self, values: Array) -> Scale:
        """The scale for these values, among which NaN stands for none."""
        known = values[np.isfinite(values)]
        low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
        slack = SOLVER_NOISE * max(-low, high)
        try:
            cmap = colormaps.get_cmap(DIVERGING if self.cmap is None else self.cmap)
        except (TypeError, ValueError):
            raise InputError(f"cmap={self.cmap!r} is none of matplotlib's colour maps.") from None
        if self.norm is not None:
            norm = self._given_norm(known)
            signed = False
        else:
            norm, signed = self._linear_norm(low, high, slack, cmap)
        extend = passed_ends(low < norm.vmin - slack, high > norm.vmax + slack)
        cmap = cmap if signed or self.cmap is not None else colormaps[SEQUENTIAL]
        return Scale(cmap.with_extremes(bad="white"), norm, extend, signed)

    def _linear_norm(
        self, low: float, high: float, slack: float, cmap: Colormap
    ) -> tuple[Any, bool]:
        """The default norm for values in this range, and whether it is centred on zero."""
        signed = low < -slack if self.vmin is None else self.vmin < 0
        signed = signed and _can_diverge(cmap)
        if signed:
            high = max(-low, high) if self.vmax is None else self.vmax
            low = -high if high > 0 else low
        elif high - low <= slack:  # all alike
            low, high = (low, 0) if low < 0 else (0, high or 1)
        low = low if self.vmin is None else self.vmin
        high = high if self.vmax is None else self.vmax
        if not low < high:
            raise InputError(
                f"The colour scale would run from {low:g} to {high:g}. Pass a vmin below vmax."
            )
        return Normalize(low, high), signed

    def _given_norm(self, known: Array) -> Any:
        """The user's norm, with any open end set by the `known` values."""
        try:
            mappable: Any = ScalarMappable(self.norm)
        except (TypeError, ValueError):
            raise InputError(
                f'norm must be a matplotlib norm or a scale such as "log", not {self.norm!r}.'
            ) from None
        mappable.set_clim(self.vmin, self.vmax)
        mappable.norm.autoscale_None(known)
        try:
            mappable.norm(known)
            if mappable.norm.vmin == mappable.norm.vmax:  # matplotlib checks no such range above
                mappable.norm.inverse(0.0)
        except ValueError:
            raise InputError(
                f"The scale norm={self.norm!r} has no valid range: no value lies on it, or vmin or "
                "vmax does not. Change them, or leave norm out."
            ) from None
        return mappable.norm


def passed_ends(below: bool, above: bool) -> str:
    """The `extend` of a colour bar with values beyond these ends."""
    if below:
        return "both" if above else "min"
    return "max" if above else "neither"


def usual_top(sizes: Array) -> float:
    """The largest of these positive sizes, or their 95th percentile if that is under half of it."""
    usual = np.percentile(sizes, 95)
    return float(usual if sizes.max() > 2 * usual else sizes.max())


def response_top(values: Array) -> float | None:
    """The size at which to clip values (nodes, times), if a few nodes or instants dwarf the rest.

    A percentile alone would clip every response that has time to decay.
    """
    sizes = np.where(np.isfinite(values), abs(values), 0)
    largest = sizes.max(initial=0)
    sizes[sizes <= SOLVER_NOISE * largest] = 0
    # A spike is over within a fiftieth of the instants.
    peaks = sizes.max(axis=0, initial=0)
    after = np.sort(peaks)[::-1][max(1, len(peaks) // 50) :].max(initial=0)
    if 0 < DWARFS * after < largest:
        sizes = sizes[:, peaks <= after]
    # Nodes stand out only by a gap, since a response also fades smoothly with distance.
    peaks = sizes.max(axis=1, initial=0)
    ranked = np.sort(peaks[peaks > 0])[::-1][: 1 + max(1, len(peaks) // 5)]
    gaps = np.flatnonzero(ranked[:-1] > DWARFS * ranked[1:])
    if gaps.size:
        sizes = sizes[peaks < ranked[gaps[0]]]
    return usual_top(sizes[sizes > 0]) if sizes.max(initial=0) < largest else None


def _can_diverge(cmap: Colormap) -> bool:
    """Whether its middle stands out, as the lightest or darkest, and so can mark zero."""
    first, middle, last = cmap(np.array([0, 0.5, 1]))[:, :3] @ LUMA
    return bool((middle - first) * (middle - last) > 0)
