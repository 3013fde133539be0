"""One window of predictive control, over the steps k = 0, ..., N - 1:

    minimise    Σ ½ xᵀq x + xᵀn u + ½ uᵀr u  +  ½ x_Nᵀz x_N  -  Σ pullsᵀ[u; x⁺]  +  penalties,
    subject to  x⁺ = a x + b u + force,    low ≤ [u; x⁺] ≤ high.

Arrays over the window have the steps along their first axis, and a row of signals for each step:
the inputs of the whole network, and then the states that follow from them.
"""

from typing import Any, NamedTuple

import numpy as np

from ...support.checks import Array
from ...support.diagnostics import Diagnostics


class Request(NamedTuple):
    """What changes from one window to the next. `forces` and `pulls` are None if they are zero.

    The limits are on the inputs, and on the states as the user sees them. Each row holds for the
    states after its step; but for those that `moves_at_once`, during it.
    """

    start: Array
    forces: Array | None
    pulls: Array | None
    low: Array
    high: Array

    @property
    def limited(self) -> Array:
        """A mask of the signals that have a limit at some step."""
        return np.asarray(np.isfinite(self.low).any(axis=0) | np.isfinite(self.high).any(axis=0))


class Bounds(NamedTuple):
    """For values (nodes, steps × kinds). The `prices` of violating hard limits are inf."""

    low: Array
    high: Array
    prices: Array

    def nearest(self, values: Array) -> Array:
        """The proximal point: within hard limits, and pulled towards soft ones by their price."""
        clipped = np.clip(values, self.low, self.high)
        if np.isinf(self.prices).all():
            return clipped
        excess = values - clipped
        return clipped + (excess - np.clip(excess, -self.prices, self.prices))


class Solution(NamedTuple):
    """The `signals` (N, inputs + states), of which only the first inputs may have been asked for.

    `guess` lets the same solver start the next window from this one.
    """

    signals: Array
    diagnostics: Diagnostics
    guess: Any = None


class Infeasible(Exception):
    """No input keeps the hard limits. `conflict` weighs those that contradict each other."""

    def __init__(self, conflict: Array) -> None:
        super().__init__()
        self.conflict = conflict


def moves_at_once(from_inputs: Any) -> Array:
    """A mask of the algebraic states that depend on the input of their own step."""
    return np.asarray(abs(from_inputs).sum(axis=1)).ravel() > 0


def shifted(values: Array, steps: int, axis: int = 0) -> Array:
    """An array over the window, so many steps later. The last values are held."""
    count = values.shape[axis]
    return values.take(np.minimum(np.arange(count) + steps, count - 1), axis)
