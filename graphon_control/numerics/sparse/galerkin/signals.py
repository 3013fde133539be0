"""Known functions of time: a load in the dynamics, or a reference in the cost."""

from dataclasses import dataclass

import numpy as np

from ....support.checks import EPS, Array
from ...panels import in_time
from .basis import TimeBasis


@dataclass(frozen=True, eq=False)
class Signal:
    """`samples` (states, batch or 1, ticks) at strictly increasing `ticks`, linear between them.

    It is constant outside the ticks, so that one sample makes a constant.
    """

    samples: Array
    ticks: Array

    def sizes(self) -> Array:
        """For each column of the batch, the largest norm."""
        return np.linalg.norm(self.samples, axis=0).max(axis=-1)

    def kinks(self) -> Array:
        """The ticks at which the slope changes by more than round-off."""
        gaps = np.diff(self.ticks)
        slopes = np.pad(np.diff(self.samples) / gaps, ((0, 0), (0, 0), (1, 1)))
        noise = 16 * EPS * abs(self.samples).max() / gaps.min(initial=np.inf)
        return self.ticks[abs(np.diff(slopes)).max(axis=(0, 1)) > noise]

    def coefficients(self, basis: TimeBasis) -> Array:
        """The exact projection on a basis of panels, (states, batch or 1, functions)."""
        assert basis.panels
        count = len(self.ticks)
        projection = np.zeros((count + 1, basis.size))
        for panel, columns in zip(basis.panels.panels, basis.panels.slices):
            offsets, weights = panel.piecewise_quadrature(self.ticks - panel.start)
            position = np.interp(panel.start + offsets, self.ticks, np.arange(count))
            before = position.astype(int)
            weighted = panel.values(offsets) * weights[:, None]
            share = (position - before)[:, None]
            np.add.at(projection[:, columns], before, (1 - share) * weighted)
            np.add.at(projection[:, columns], before + 1, share * weighted)
        return in_time(projection[:count].T, self.samples)
