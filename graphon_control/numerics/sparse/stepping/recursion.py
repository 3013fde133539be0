"""A large system in discrete time, one step after the other: x⁺ = M(t) x + f(t) + F w."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ...dense.stepping.constant import intervals
from ...problem import Matrix


@dataclass(eq=False)
class PlainSteps:
    """Iterate over this for the states (size, batch) at each tick, starting from x at tick 0.

    `multiply(tick, x)` gives M x. The `forcing` f is as for `intervals`. With a `noise` F, `rng`
    draws the standard normal w.
    """

    multiply: Callable[[float, Array], Array]
    x: Array
    ticks: Array
    forcing: Array | None = None
    noise: Matrix | Array | None = None
    rng: Any = None
    products: int = 0

    @property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics("matrix-free", 0.0, self.products)

    def __iter__(self) -> Iterator[Array]:
        x = self.x
        columns = x.shape[1]
        for interval in intervals(self.ticks, self.forcing):
            for step in range(round(interval.duration)):
                tick = interval.start + step
                x = self.multiply(tick, x) + interval.forcing(tick)
                if self.noise is not None:
                    x += self.noise @ self.rng.standard_normal((self.noise.shape[1], columns))
                self.products += columns
            yield x
