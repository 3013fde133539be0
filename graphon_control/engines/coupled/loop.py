"""What every closed loop of a coupled problem answers."""

from abc import ABC, abstractmethod
from typing import TypeVar

from ...numerics.problem import CoupledProblem, Matrix
from ...support.checks import Array
from ...support.diagnostics import Result

Self = TypeVar("Self", bound="CoupledLoop")


class CoupledLoop(ABC):
    """The plant of `problem` under u = -K(t) x.

    States `x` are columns, (states, S). A `tick` is an array of one, and `ticks` do not decrease.
    """

    problem: CoupledProblem
    # The design's choice of path, which binds every job on this loop.
    method: str

    @abstractmethod
    def feedback(self, x: Array, tick: Array) -> Result:
        """K x, (inputs, S)."""

    @abstractmethod
    def costs(self, x: Array) -> Result:
        """The cost from each state at time 0, summed over the nodes; inf where it diverges."""

    @abstractmethod
    def response(self, x: Array, ticks: Array, rows: Array | None) -> Result:
        """These rows (None for all) of the state stacked on the input, (rows, T, S)."""

    @abstractmethod
    def typical_poles(self) -> Array:
        """Enough poles to judge the time scale by, found cheaply at any size."""

    @abstractmethod
    def gain(self, tick: Array) -> Result:
        """The dense K."""

    def stored_gain(self, tick: Array) -> Matrix | Array | None:
        """K as the loop holds it; None if it would have to be computed."""
        return None

    @abstractmethod
    def poles(self) -> Array:
        """All closed-loop poles, on an infinite horizon."""

    def pinned(self: Self) -> Self:
        """The same loop on a path that no call changes."""
        return self

    def afresh(self: Self) -> Self:
        """The same loop without what earlier calls found of its gain."""
        return self
