"""How a result was reached, and what happens to one that missed its tolerance."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import AccuracyWarning, ConvergenceError, warn
from .checks import Array
from .tolerances import EPS, USELESS

UNCHECKED_GROWTH = "Shorten the horizon or the simulation, or let the input act on that direction."
# Error estimates have the margin for a result up to this many times smaller than its terms.
CANCELS = 30
# Those terms have at least this relative error, from any solver.
LEAST_TERM_ERROR = 64 * EPS


@dataclass(frozen=True)
class Diagnostics:
    """How a controller's latest result was computed.

    Attributes
    ----------
    method : str
        ``"eig"``, ``"matrix-free"`` or ``"dense"``; for a plan from a QP solver, ``"sparse"``.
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


def judge(what: str, error: float, tol: float, remedy: str) -> None:
    """Warn if the relative error is above `tol`, and raise if it is above 10%."""
    if error <= tol:
        return
    if not error < USELESS:
        raise ConvergenceError(f"{what} was not found to within {USELESS:.0%}. {remedy}")
    warn(
        f"{what} reached a relative error of {error:.1e} only, not tol={tol:g}. {remedy}",
        AccuracyWarning,
    )


def judge_difference(
    what: str, terms: Diagnostics, ratio: float, tol: float, remedy: str
) -> Diagnostics:
    """Judge a result that is `ratio` times smaller than its terms, and return its own record."""
    if not CANCELS < ratio < float("inf"):
        return terms
    error = max(terms.error_estimate, LEAST_TERM_ERROR) * float(ratio)
    judge(what, error, tol, remedy)
    return replace(terms, error_estimate=error)
