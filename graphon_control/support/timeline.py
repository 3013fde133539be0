"""The time base of a design: continuous or sampled, on a finite or infinite horizon."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from .checks import TINY, Array, finite_array, positive_number

DEFAULT_POINTS = 101
MOST_DEFAULT_STEPS = 1000
# Relative round-off in a user's times, and the part of a step by which a time may miss the grid.
TIME_ROUND_OFF = 1e-12
STEP_SLACK = 1e-9
# A pole this much slower than the fastest is on the stability boundary, and sets no time scale.
MARGINAL = 1e-9
# In discrete time a pole of modulus 1 has a rate of up to this, from round-off alone.
RATE_ROUND_OFF = 1e-14
# A pole falls below 1% in this many time constants. A round time may fall slightly short.
TIME_CONSTANTS = 5
NEARLY = 0.99


def checked_dt(dt: Any) -> float:
    """Return `dt` as python-control spells it: 0, a sampling period, or True."""
    dt = 0 if dt is None else bool(dt) if isinstance(dt, np.bool_) else dt
    if dt is True or (isinstance(dt, Real) and 0 <= float(dt) < np.inf):
        return True if dt is True else float(dt) or 0
    raise InputError(f"dt must be 0 (continuous time), a sampling period or True, not {dt!r}.")


def rounded_duration(duration: float, digits: int = 13) -> float:
    """To so many digits, since differences of evenly spaced times disagree in their last ones.

    Steps of one rounded length share their matrices. A step that is also taken at that length keeps
    more digits than one that is only looked up by it.
    """
    return float(f"{duration:.{digits - 1}e}")


def interpolation(known: Array, ticks: Array) -> sparse.csr_array:
    """The matrix from samples at `known` ticks to other ticks: linear between, constant outside."""
    before = np.maximum(np.searchsorted(known, ticks, "right") - 1, 0)
    after = np.minimum(before + 1, len(known) - 1)
    rows = np.arange(len(ticks))
    gaps = known[after] - known[before]
    share = np.clip((ticks - known[before]) / np.where(gaps > 0, gaps, np.inf), 0, 1)
    entries = np.r_[1 - share, share], (np.r_[rows, rows], np.r_[before, after])
    return sparse.csr_array(entries, shape=(len(ticks), len(known)))


class Timeline:
    """Converts a user's times to ticks: time itself if continuous, else the number of steps."""

    def __init__(self, dt: float, horizon: Any) -> None:
        self.discrete = bool(dt)
        self._counts_steps = dt is True
        self.unit = float(dt) or 1.0
        self.finite = not (horizon is None or (isinstance(horizon, Real) and horizon == np.inf))
        self.horizon = positive_number(horizon, "horizon") if self.finite else None
        self.span = np.inf
        if self.horizon is not None:
            self.span = float(self._in_units(np.array(self.horizon), "The horizon"))
        if self.span == 0:
            raise InputError(f"The horizon {horizon} is shorter than one step of {self.unit:g}.")

    def _in_units(self, times: Array, name: str) -> Array:
        if not self.discrete:
            return times
        steps = np.round(times / self.unit)
        off_grid = abs(times / self.unit - steps) > STEP_SLACK + TIME_ROUND_OFF * steps
        if off_grid.any():
            time = times[off_grid].flat[0]
            before = np.floor(time / self.unit) * self.unit
            raise InputError(
                f"{name} {time:.12g} is not a whole number of steps of {self.unit:g}. "
                f"Use {before or self.unit:.12g} or {(before or self.unit) + self.unit:.12g}."
                + " With dt=True, times count steps; or pass the sampling period as dt."
                * self._counts_steps
            )
        return steps

    def ticks(self, times: Array) -> Array:
        """Ticks of times that lie within the horizon, up to round-off."""
        end = self.horizon or np.inf
        slack = TIME_ROUND_OFF * (self.horizon or 0)
        outside = (times < -slack) | (times > end + slack)
        if outside.any():
            raise InputError(
                f"t = {times[outside][0]:.12g} is outside the horizon. Time runs forward from 0 "
                f"to the horizon, {end:g} here: use a time in that range. An integrator may step "
                "past the end; give it min(t, horizon), or use to_iosystem()."
            )
        return self._in_units(np.clip(times, 0, end), "The time")

    def tick(self, t: Any) -> Array:
        """The tick of a single time, as an array of one."""
        time = finite_array(t, "t")
        if time.ndim:
            raise InputError(f"t must be one time, but has shape {time.shape}. Loop over times.")
        return self.ticks(time[None])

    def times(self, timepts: Any) -> Array:
        """Check a user's time points; a single number is a final time."""
        times = np.array(finite_array(timepts, "timepts"))
        if times.ndim == 0:
            self.tick(times)
            return self.grid(float(times))
        if times.ndim != 1 or not times.size or (np.diff(times) < 0).any():
            raise InputError("timepts must be a final time or a 1-D array of increasing times.")
        return times

    def grid(self, end: float) -> Array:
        """Evenly spaced times from 0 to `end`."""
        if not self.discrete:
            return np.linspace(0, end, DEFAULT_POINTS)
        steps = round(end / self.unit)
        return np.round(np.linspace(0, steps, min(steps, MOST_DEFAULT_STEPS) + 1)) * self.unit

    def growth_rates(self, poles: Array) -> Array:
        """The exponential rate of each pole, per tick."""
        return np.log(np.maximum(abs(poles), TINY)) if self.discrete else poles.real

    def settling_time(self, poles: Array) -> float:
        """A round time by which the slowest decaying pole has fallen below 1%."""
        rates = -self.growth_rates(poles[np.isfinite(poles)])
        slowest = MARGINAL * abs(rates).max(initial=0) + RATE_ROUND_OFF * self.discrete
        moving = abs(rates) > slowest
        growing = rates[moving & (rates < 0)]
        rate = -growing.min() if growing.size else rates[moving].min(initial=np.inf)
        ticks = max(TIME_CONSTANTS / rate, 10 * self.discrete) if np.isfinite(rate) else 10
        decade = 10 ** np.floor(np.log10(ticks))
        return next(f * decade for f in (1, 2, 5, 10) if f * decade >= NEARLY * ticks) * self.unit
