"""How far a loop is from instability."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Margins:
    """Stability margins at the plant's input. Get them from a controller's `margins`.

    Attributes
    ----------
    disk : float
        1 / ‖S - I/2‖∞, where S is the sensitivity at the input. It is at most 2.
    delay : float
        The least delay, the same in all inputs, that destabilises the loop; inf if none does. In
        discrete time it is a whole number of steps.
    exact : bool
        False if both are lower bounds, taken over an interval that holds the eigenvalues.
    """

    disk: float
    delay: float
    exact: bool = True

    @property
    def gain(self) -> tuple[float, float]:
        """The factors (low, high) between which each input's gain may lie, all at once."""
        low = max((2 - self.disk) / (2 + self.disk), 0.0)
        return low, 1 / low if low else np.inf

    @property
    def phase(self) -> float:
        """The shift in degrees that each input's phase may have instead, all at once."""
        return float(np.degrees(2 * np.arctan(self.disk / 2)))

    def __repr__(self) -> str:
        low, high = self.gain
        return (
            f"Margins(disk={self.disk:.4g}, gain=({low:.4g}, {high:.4g}), phase={self.phase:.4g}°, "
            f"delay={self.delay:.4g}{'' if self.exact else ', as lower bounds'})"
        )
