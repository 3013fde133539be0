"""How an engine reached a result."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from .checks import Array

# The tolerance of a design by default, and of the calls that take none.
DEFAULT_TOL = 1e-10
# A result that may be wrong by more than this is not worth returning, from any engine.
USELESS = 0.1

UNCHECKED_GROWTH = "Shorten the horizon or the simulation, or let the input act on that direction."


@dataclass(frozen=True)
class Diagnostics:
    """How a controller's latest result was computed.

    Attributes
    ----------
    method : str
        ``"eig"``, ``"matrix-free"`` or ``"dense"``.
    error_estimate : float
        The estimated relative error of the method, round-off aside. It is 0 for the eigenpairs of
        a finite network.
    products : int
        Products of the network with one vector that the result took, one-off set-up aside.
    standard_error : float
        That of an average cost from random vectors, in the units of the cost. It is 0 otherwise.
    """

    method: str
    error_estimate: float
    products: int
    standard_error: float = 0.0

    def __repr__(self) -> str:
        spread = f", standard_error={self.standard_error:.2g}" if self.standard_error else ""
        return (
            f"Diagnostics(method={self.method!r}, error_estimate={self.error_estimate:.2g}, "
            f"products={self.products}{spread})"
        )


class Result(NamedTuple):
    """Values, and how they were reached. Engines return this and keep no record themselves."""

    values: Array
    diagnostics: Diagnostics

    @property
    def error(self) -> float:
        return self.diagnostics.error_estimate


def with_error(diagnostics: Diagnostics, *errors: float) -> Diagnostics:
    """The record of a result that has these further errors; the largest counts."""
    return replace(diagnostics, error_estimate=max(diagnostics.error_estimate, *errors))


def representable(values: Array, what: str, remedy: str = UNCHECKED_GROWTH) -> Array:
    """Pass on a result, unless it has overflowed."""
    if not np.isfinite(values).all():
        raise ConvergenceError(
            f"{what} overflows double precision: some direction grows unchecked for too long. "
            f"{remedy}"
        )
    return values


def joined(first: Diagnostics, *others: Diagnostics) -> Diagnostics:
    """The record of a result that is made of several."""
    records = first, *others
    busiest = max(records, key=lambda record: record.products)
    error = max(record.error_estimate for record in records)
    spread = math.hypot(*(record.standard_error for record in records))
    return Diagnostics(busiest.method, error, sum(record.products for record in records), spread)
