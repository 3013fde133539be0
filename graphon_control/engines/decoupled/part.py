"""Some eigendirections, with the closed loop on them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...numerics.dense.loop import Loop
from ...numerics.dense.stepping.forced import forced_sweep
from ...numerics.spectral.calculus import Calculus
from ...numerics.spectral.in_time import apply_in_time
from ...numerics.spectral.signals import TimeSignal
from ...support.checks import Array
from ...support.diagnostics import Result
from ...support.directions import Directions, ModalFunction

# A quantity (F, k, p, n) of the loop on k directions.
Quantity = Callable[[Loop], Array]
# One such quantity at a tick. It names a stored series, so it is a function of a module.
TimedQuantity = Callable[[Loop, Array], Array]


class Part(NamedTuple):
    """Some of the directions, and the closed loop on them."""

    calculus: Calculus
    loop: Callable[[Directions], Loop]

    def function(self, quantity: Quantity) -> ModalFunction:
        """The quantity as a function of the eigenvalue."""

        def evaluate(directions: Directions) -> Array:
            loop = self.loop(directions)
            return loop.masked(quantity(loop))

        return evaluate

    def at(self, quantity: TimedQuantity, tick: Array, directions: Directions) -> Array:
        return self.function(lambda loop: quantity(loop, tick))(directions)

    def forced(self, signal: TimeSignal, where: Any) -> Result:
        """The state stacked on the input, at the signal's ticks."""
        return apply_in_time(
            self.calculus, lambda d: forced_sweep(self.loop(d), signal.ticks), signal, where
        )

    def poles(self, directions: Directions) -> Array:
        return self.loop(directions).poles()
