"""What happens to a result that missed its tolerance."""

from dataclasses import replace

from ..errors import AccuracyWarning, ConvergenceError, warn
from .checks import EPS
from .diagnostics import USELESS, Diagnostics

# Error estimates have the margin for a result up to this many times smaller than its terms.
CANCELS = 30
# Those terms have at least this relative error, from any solver.
ROUND_OFF = 64 * EPS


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
    error = max(terms.error_estimate, ROUND_OFF) * float(ratio)
    judge(what, error, tol, remedy)
    return replace(terms, error_estimate=error)
