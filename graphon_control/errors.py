"""The package's errors and warnings."""

import inspect
import warnings
from types import FrameType
from typing import Any


class GraphonError(Exception):
    """Base of every error that the package raises."""


class InputError(GraphonError, ValueError):
    """An argument or a file is invalid, or the request has no meaning for this problem."""


class AsymmetryError(InputError):
    """The weights in the two directions differ, between the nodes at the positions in `pair`."""

    def __init__(self, message: str, pair: tuple[int, int] = (0, 0)) -> None:
        super().__init__(message)
        self.pair = pair


class NegativeWeightError(InputError):
    """A weight on the state is not positive semidefinite."""


class SingularWeightError(InputError):
    """The weight on the input is not positive definite."""


class NotStabilizableError(InputError):
    """No feedback gives some eigendirection a finite cost on an infinite horizon.

    Attributes
    ----------
    where : str
        The direction, in words, such as ``"the direction with eigenvalue 0.4"``.
    """

    def __init__(self, message: str = "", where: str = "") -> None:
        super().__init__(message)
        self.where = where


class TooLargeError(InputError, MemoryError):
    """The result would not fit in memory, or the input is past a stated limit."""


class InfeasibleError(GraphonError, RuntimeError):
    """No input keeps the hard limits of the states.

    Attributes
    ----------
    nodes, steps : tuple
        The nodes, and the steps of the window, whose limits conflict. There may be others.
    time : float
        When that window begins.
    response : NetworkResponse or None
        In a simulation, what was recorded before that time, if anything.
    """

    def __init__(
        self, message: str = "", nodes: tuple = (), steps: tuple = (), time: float = 0.0
    ) -> None:
        super().__init__(message)
        self.nodes = nodes
        self.steps = steps
        self.time = time
        self.response: Any = None


class ConvergenceError(GraphonError, RuntimeError):
    """A solver fell short, and has no answer worth returning."""


class GraphonWarning(UserWarning):
    """The call worked, but its result may not be what you meant."""


class AccuracyWarning(GraphonWarning):
    """The result missed its tolerance. The message gives the accuracy reached."""


def warn(message: str, category: type[GraphonWarning] = GraphonWarning) -> None:
    """Issue a warning that points at the caller's line, however deep it arises."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (__package__, "functools"):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
