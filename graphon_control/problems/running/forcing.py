"""The known terms of a simulation, one stretch of time after the other."""

import numpy as np

from ...numerics.spectral.signals import TimeSignal
from ...support.checks import Array

# From the values at a quarter and at three quarters of a stretch to those at its ends.
TO_ENDS = np.array([[1.5, -0.5], [-0.5, 1.5]])


class Forcing:
    """The sum of some signals with so many entries. It is linear between its `knots`."""

    def __init__(self, signals: list[TimeSignal], size: int) -> None:
        constants = (signal.samples() for signal in signals if signal.is_constant)
        self._level = sum(constants, np.zeros((size, 1, 1)))
        self._varying = [signal for signal in signals if not signal.is_constant]
        self.knots = np.unique(np.concatenate([[], *(each.ticks for each in self._varying)]))

    @property
    def largest(self) -> float:
        """About the largest entry at any time."""
        sizes = (abs(signal.samples()).max() for signal in self._varying)
        return float(abs(self._level).max() + sum(sizes))

    def across(self, start: float, end: float) -> Array:
        """The values (size, 1, 2) at both ends of a stretch with no knot inside; or a constant.

        They are found from within, since a signal may jump at a knot.
        """
        inside = start + (end - start) * np.array([0.25, 0.75])
        ends = (signal.resampled(inside).samples() @ TO_ENDS for signal in self._varying)
        return sum(ends, self._level)
