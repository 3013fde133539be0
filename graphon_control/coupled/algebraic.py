"""The algebraic Riccati equation of a dense problem with r = 1 and no cross term.

    aᵀS + S a - S b bᵀS + q = 0,    or S = q + aᵀS a - aᵀS b (1 + bᵀS b)⁻¹ bᵀS a.

Every mode that does not decay must be within the inputs' reach, and none on the stability boundary
may be costless. python-control's solver gives a start, which Newton's method refines.

Kleinman, IEEE Trans. Automat. Control 13 (1968); Hewer, ibid. 16 (1971).
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import control
import numpy as np
from scipy.linalg import LinAlgWarning

from ..modal.batched import symmetric_part
from ..modal.riccati.flow import limit
from ..support.checks import Array, quiet
from .modes import Modes, lyapunov

# From a poor start Newton's method first halves the error at each step.
NEWTON_STEPS = 50
# A correction this small leaves an error of about its square.
SETTLED = 1e-11


def unit_gain(a: Array, b: Array, riccati: Array, discrete: bool) -> Array:
    """The optimal gain for r = 1; in discrete time `riccati` is that of the next step."""
    reach = b.T @ riccati
    return np.linalg.solve(np.eye(len(reach)) + reach @ b, reach @ a) if discrete else reach


@quiet
def stabilising_solution(a: Array, b: Array, q: Array, discrete: bool) -> tuple[Array, float]:
    """The solution and its estimated relative error, which is inf if none was found."""
    best = np.zeros_like(a), np.inf if a.size else 0.0
    for start in _starts(a, b, q, discrete) if a.size else ():
        with suppress(ValueError, np.linalg.LinAlgError):
            best = min(best, _refined(a, b, q, start, discrete), key=lambda found: found[1])
        if best[1] < np.sqrt(SETTLED):
            break
    return best


def _starts(a: Array, b: Array, q: Array, discrete: bool) -> Iterator[Array]:
    """Approximate solutions, the usual one first."""
    if not (b.any() and q.any()):
        yield np.zeros_like(a)
    for method in ("slycot", "scipy")[not control.exception.slycot_check() :]:
        with suppress(ArithmeticError, ValueError, np.linalg.LinAlgError):
            yield _classical(a, b, q, discrete, method)
    # Doubling copes with weights of very different sizes. With every state weighed, it stabilises.
    g = b @ b.T
    for extra in (0, abs(q).max() + abs(a).max() ** 2 / (abs(g).max() or 1)):
        yield limit(a[None], g[None], (q + extra * np.eye(len(a)))[None], discrete)[0]


def _classical(a: Array, b: Array, q: Array, discrete: bool, method: str) -> Array:
    """python-control's solution. Its doubts are settled by the refinement."""
    solver = control.dare if discrete else control.care
    with warnings.catch_warnings():
        # All threads share the filters, so these must not cover our own warnings.
        warnings.filterwarnings("ignore", category=LinAlgWarning)
        warnings.filterwarnings("ignore", module=r"(slycot|control)\.")
        return solver(a, b, q, np.eye(b.shape[1]), method=method)[0]


def _refined(a: Array, b: Array, q: Array, riccati: Array, discrete: bool) -> tuple[Array, float]:
    """Newton steps, until they are negligible or round-off keeps them from shrinking."""
    riccati, previous = symmetric_part(riccati), np.inf
    for _ in range(NEWTON_STEPS):
        gain = unit_gain(a, b, riccati, discrete)
        closed = a - b @ gain
        modes = Modes(closed, discrete)
        if not (abs(modes.poles) < 1 if discrete else modes.poles.real < 0).all():
            return riccati, np.inf
        drift = closed.T @ riccati
        residual = q + gain.T @ gain + (drift @ closed - riccati if discrete else drift + drift.T)
        basis = modes.basis
        step = basis @ lyapunov(modes.triangle, basis.T @ residual @ basis, discrete) @ basis.T
        riccati = symmetric_part(riccati + step)
        length = float(np.linalg.norm(step))
        error = length / float(np.linalg.norm(riccati) or 1)
        if not error > SETTLED or (length > 0.9 * previous and error < 0.1):
            break
        previous = length
    return riccati, error if np.isfinite(error) else np.inf
