"""A controller designed for one plant, running on another."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..engines.coupled.fixed_gain import FixedGainLoop
from ..engines.coupled.whole_network import WholeNetworkLoop
from ..errors import warn
from ..support.caching import cached_property
from ..support.checks import Array, quiet
from ..support.matrices import NetworkMatrix
from .base import Controller, specification_of
from .feedback import LinearFeedback


class AppliedController(LinearFeedback):
    """A design's gain on another plant, with the design's weights. Get it from `apply_to`.

    The gain does not commute with that plant, so poles, costs and simulations are those of the
    whole closed loop.
    """

    def __init__(self, optimum: Controller, gain: Callable[[Array], NetworkMatrix | Array]) -> None:
        super().__init__(optimum.system, specification_of(optimum))
        self._optimum = optimum
        self._gain_at = gain

    @property
    def optimum(self) -> Controller:
        """The `GraphonLQR` of this plant itself, with the same weights."""
        return self._optimum

    def cost(self, x0: Any) -> float | Array:
        """The cost on this plant from the state `x0`, per node.

        Returns
        -------
        float or ndarray
            One cost for each state. It is inf where the loop is unstable, with a warning.
        """
        cost = super().cost(x0)
        if np.isinf(cost).any():
            warn(
                "The design leaves this plant unstable, so the cost is infinite: a mode that the "
                "state excites does not decay. Inspect poles(), or use this plant's own .optimum."
            )
        return cost

    @quiet
    def cost_gap(self, x0: Any) -> float | Array:
        """The relative excess J / J* - 1 over the plant's own optimum, from the state `x0`."""
        cost = np.asarray(self.cost(x0))
        best = np.asarray(self._optimum.cost(x0))
        return np.where(cost == best, 0.0, cost / best - 1)[()]

    def __repr__(self) -> str:
        return f"AppliedController({self.system!r})"

    @cached_property
    def _loop(self) -> WholeNetworkLoop:
        gain = self._gain_at if self._timeline.finite else self._gain_at(np.zeros(1))
        problem = self._specification
        engine = FixedGainLoop(problem.coupled, gain, problem.tol, problem.method)
        return WholeNetworkLoop(self._plant, engine)
