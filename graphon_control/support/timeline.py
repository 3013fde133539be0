"""The time base of a design: continuous or sampled, on a finite or infinite horizon.

Users give times. Solvers take ticks: a tick is time in the solver's unit, so that one code serves
both time bases.

    dt = 0       continuous time, dx/dt = A x    tick = t, any real number
    dt = 0.1     sampled, x[k + 1] = A x[k]      tick = k = t / 0.1, a whole number held as a float
    dt = True    sampled with no period          tick = k = t

So ``time = tick * timeline.unit``, and a rate "per tick" is per second or per step.
"""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from .checks import Array, finite_array, positive_number
from .tolerances import TIME_ROUND_OFF, TINY

# A simulation records so many times by default, or in discrete time every step up to so many.
DEFAULT_TIME_POINTS = 101
MOST_DEFAULT_STEPS = 1000
# The part of a step by which a time may miss the grid.
STEP_SLACK = 1e-9
# A pole this much slower than the fastest is on the stability boundary, and sets no time scale.
MARGINAL_RATE = 1e-9
# In discrete time a pole of modulus 1 has a rate of up to this, from round-off alone.
RATE_ROUND_OFF = 1e-14
# A mode falls below 1% in this many time constants.
TIME_CONSTANTS = 5
# Time 0 as a tick, at which a constant gain is asked for too.
START = np.zeros(1)


def checked_dt(dt: Any) -> float:
    """Return `dt` as python-control spells it: 0, a sampling period, or True."""
    if isinstance(dt, np.bool_):
        dt = bool(dt)
    if dt is None:
        return 0
    if dt is True:
        return True
    if isinstance(dt, Real) and 0 <= float(dt) < np.inf:
        return float(dt) or 0
    raise InputError(f"dt must be 0 (continuous time), a sampling period or True, not {dt!r}.")


def rounded_duration(duration: float, digits: int = 13) -> float:
    """A step's length to so many digits, so that steps of one length can share their matrices.

    Differences of evenly spaced times disagree in their last digits. Keep more `digits` if the step
    is taken at the rounded length, and fewer if that is only a key to look it up by.
    """
    return float(f"{duration:.{digits - 1}e}")


def interpolation(known: Array, ticks: Array) -> sparse.csr_array:
    """The matrix (ticks, known) that interpolates samples: linearly, and constant outside."""
    before = np.maximum(np.searchsorted(known, ticks, "right") - 1, 0)
    after = np.minimum(before + 1, len(known) - 1)
    rows = np.arange(len(ticks))
    gaps = known[after] - known[before]
    share = np.clip((ticks - known[before]) / np.where(gaps > 0, gaps, np.inf), 0, 1)
    entries = np.r_[1 - share, share], (np.r_[rows, rows], np.r_[before, after])
    return sparse.csr_array(entries, shape=(len(ticks), len(known)))


class Timeline:
    """Checks a user's times, and converts them to ticks.

    Attributes
    ----------
    discrete, finite : bool
        Whether time is sampled, and whether the horizon is finite.
    unit : float
        The time that one tick takes: the sampling period, or else 1.
    horizon : float or None
        As a time; None if it is infinite.
    span : float
        The horizon in ticks; inf if it is infinite.
    """

    def __init__(self, dt: float, horizon: Any) -> None:
        self.discrete = bool(dt)
        self._counts_steps = dt is True
        self.unit = float(dt) or 1.0
        self.finite = not (horizon is None or (isinstance(horizon, Real) and horizon == np.inf))
        self.horizon = positive_number(horizon, "horizon") if self.finite else None
        self.span = np.inf
        if self.horizon is not None:
            self.span = float(self._to_ticks(np.array(self.horizon), "The horizon"))
        if self.span == 0:
            raise InputError(f"The horizon {horizon} is shorter than one step of {self.unit:g}.")

    def _to_ticks(self, times: Array, name: str) -> Array:
        if not self.discrete:
            return times
        steps = np.round(times / self.unit)
        off_grid = abs(times / self.unit - steps) > STEP_SLACK + TIME_ROUND_OFF * steps
        if off_grid.any():
            time = times[off_grid].flat[0]
            before = np.floor(time / self.unit) * self.unit or self.unit
            message = (
                f"{name} {time:.12g} is not a whole number of steps of {self.unit:g}. "
                f"Use {before:.12g} or {before + self.unit:.12g}."
            )
            if self._counts_steps:
                message += " With dt=True, times count steps; or pass the sampling period as dt."
            raise InputError(message)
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
        return self._to_ticks(np.clip(times, 0, end), "The time")

    def tick(self, t: Any) -> Array:
        """The tick of a single time, as an array of one."""
        time = finite_array(t, "t")
        if time.ndim:
            raise InputError(f"t must be one time, but has shape {time.shape}. Loop over times.")
        return self.ticks(time[None])

    def duration(self, time: float, name: str) -> float:
        """The ticks of a length of time, which `name` stands for in messages."""
        return float(self._to_ticks(np.array(time), name))

    def times(self, timepts: Any) -> Array:
        """Check a user's time points; a single number is a final time."""
        times = np.array(finite_array(timepts, "timepts"))
        if times.ndim == 0:
            self.tick(times)
            return self.grid(float(times))
        if times.ndim != 1 or not times.size or (np.diff(times) < 0).any():
            raise InputError("timepts must be a final time or a 1-D array of increasing times.")
        return times

    def sample_ticks(self, timepts: Any) -> Array:
        """Those of the samples of a reference or a load, which must cover any horizon."""
        unbounded = Timeline(self._counts_steps or self.discrete * self.unit, None)
        horizon = self.horizon
        times = unbounded.times(timepts)
        if (np.diff(times) <= 0).any():
            raise InputError("timepts repeats a time. For a step, put two times close together.")
        if horizon and (times[0] != 0 or times[-1] < horizon * (1 - TIME_ROUND_OFF)):
            raise InputError(
                f"timepts runs from {times[0]:g} to {times[-1]:g}, and must cover the horizon: "
                f"start at 0, and end at {horizon:g} or later."
            )
        return unbounded.ticks(times)

    def grid(self, end: float) -> Array:
        """Evenly spaced times from 0 to `end`."""
        if not self.discrete:
            return np.linspace(0, end, DEFAULT_TIME_POINTS)
        steps = round(end / self.unit)
        return np.round(np.linspace(0, steps, min(steps, MOST_DEFAULT_STEPS) + 1)) * self.unit

    def growth_rates(self, poles: Array) -> Array:
        """The exponential rate of each pole per tick: Re s, or log |z| in discrete time."""
        return np.log(np.maximum(abs(poles), TINY)) if self.discrete else poles.real

    def settling_time(self, poles: Array) -> float:
        """A round time by which the slowest mode has fallen below 1%.

        If any mode grows, the fastest growing one sets the time instead.
        """
        decays = -self.growth_rates(poles[np.isfinite(poles)])
        marginal = MARGINAL_RATE * abs(decays).max(initial=0)
        if self.discrete:
            marginal += RATE_ROUND_OFF
        decays = decays[abs(decays) > marginal]
        ticks = 10
        if decays.size:
            ticks = TIME_CONSTANTS / abs(decays.min())
        if self.discrete:
            ticks = max(ticks, 10)
        # Round up to 1, 2 or 5 times a power of ten, though not for the sake of the last 1%.
        decade = 10 ** np.floor(np.log10(ticks))
        factor = next(f for f in (1, 2, 5, 10) if f * decade >= 0.99 * ticks)
        return factor * decade * self.unit
