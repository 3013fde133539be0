"""Rough poles and modes of a large system, as the Ritz pairs of Arnoldi's process.

For an eigenpair (θ, y) of the Hessenberg matrix H after m steps, v = Vᵀy has the residual

    ‖M v - θ v‖ = H[m, m - 1] |y[m - 1]|.

A few dozen steps outline the spectrum, and resolve the modes that stand apart from the rest. Slow
poles crowd together beside the fast ones, and are found as the large eigenvalues of (σ - M)⁻¹.
"""

import numpy as np

from ...support.checks import Array
from ...support.tolerances import EPS
from ..arnoldi import Arnoldi
from ..dense.stability import growth
from .dynamics import Dynamics
from .factorisation import Solver

ARNOLDI_STEPS = 40
# A Ritz value counts as a growing pole only if its residual is this far below its growth rate.
SURE_GROWTH = 1e-2
# Below this share of the fastest rate, products alone do not resolve the slowest.
RESOLVED_RATE = 1e-2
# A rate below this share of the fastest is a mode on the stability boundary.
LEAST_POLE_RATE = 1e-11
# So many of the least stable Ritz vectors count as modes, if their relative residual is this small.
MOST_MODES = 3
MODE_RESIDUAL = 1e-4


def _ritz_pairs(multiply: Solver, start: Array, steps: int) -> tuple[Array, Array, Array, Array]:
    """Ritz values, their residuals, their vectors' coordinates, and the rows of the basis."""
    arnoldi = Arnoldi(start, steps)
    for _ in range(min(steps, len(start))):
        if not arnoldi.extend(multiply(arnoldi.newest[:, None])[:, 0]):
            break
    count = arnoldi.steps
    hessenberg = arnoldi.hessenberg
    values, vectors = np.linalg.eig(hessenberg[:count, :count])
    residuals = hessenberg[count, count - 1] * abs(vectors[-1])
    return values.astype(complex), residuals, vectors, arnoldi.basis[:count]


def _outer_modes(multiply: Solver, size: int) -> tuple[Array, Array, Array, Array]:
    """The Ritz pairs of a long run. Its fixed start leans to the mean, which is often a mode."""
    return _ritz_pairs(multiply, np.random.default_rng(0).normal(size=size) + 1, 2 * ARNOLDI_STEPS)


def _ritz_values(multiply: Solver, start: Array, steps: int = ARNOLDI_STEPS) -> tuple[Array, Array]:
    """Ritz values from this vector, and their residuals."""
    return _ritz_pairs(multiply, start, steps)[:2]


def leading_modes(multiply: Solver, size: int, discrete: bool) -> Array:
    """Real columns that span the least stable modes, as far as those stand apart from the rest."""
    poles, residuals, vectors, basis = _outer_modes(multiply, size)
    order = np.argsort(-(abs(poles) if discrete else poles.real), kind="stable")[:MOST_MODES]
    found = order[residuals[order] <= MODE_RESIDUAL * abs(poles).max()]
    modes = basis.T @ np.hstack([vectors[:, found].real, vectors[:, found].imag])
    return modes[:, modes.any(axis=0)]


def _grows(poles: Array, residuals: Array, discrete: bool) -> Array:
    """Which Ritz values are surely growing poles. Round-off splits a double pole by √ε."""
    excess = growth(poles, discrete)
    return (residuals < SURE_GROWTH * excess) & (excess > 100 * np.sqrt(EPS) * abs(poles).max())


def has_growing_mode(dynamics: Dynamics, start: Array) -> bool:
    """Whether a vector that is rich in the lasting modes shows one that grows."""
    found = _ritz_values(lambda x: dynamics.apply(x)[0], start, ARNOLDI_STEPS // 2)
    return bool(_grows(*found, dynamics.discrete).any())


def growing_modes(multiply: Solver, size: int, discrete: bool) -> Array:
    """Complex unit columns: the modes that surely grow, as far as they stand apart."""
    poles, residuals, vectors, basis = _outer_modes(multiply, size)
    found = vectors[:, _grows(poles, residuals, discrete)]
    return basis.T @ found.real + 1j * (basis.T @ found.imag)


def _without_strays(poles: Array, residuals: Array, discrete: bool) -> Array:
    """Without the Ritz values that have strayed across the stability boundary."""
    trusted = (abs(poles) < 1 if discrete else poles.real < 0) | _grows(poles, residuals, discrete)
    return poles[trusted] if trusted.any() else poles


def ritz_poles(dynamics: Dynamics, refine: bool = True) -> Array:
    """Points that outline the spectrum. Factorisations that fit may `refine` the slow end."""
    discrete = dynamics.discrete
    start = np.random.default_rng(0).normal(size=dynamics.size)
    poles = _without_strays(*_ritz_values(lambda x: dynamics.apply(x)[0], start), discrete)
    scale = fastest = abs(poles - discrete).max()
    # Each shift shows slower rates, which lead to the next.
    while refine:
        slowest = abs(poles - discrete).min()
        if not LEAST_POLE_RATE * fastest < slowest < RESOLVED_RATE * scale:
            break
        shift = discrete + RESOLVED_RATE * slowest
        if not (solve := dynamics.shifted_solver(shift)):
            break
        values, residuals = _ritz_values(solve, start, ARNOLDI_STEPS // 2)
        near = abs(values) * slowest > 1
        found = shift - 1 / values[near]
        if near.any():
            poles = np.r_[
                poles, _without_strays(found, (residuals / abs(values) ** 2)[near], discrete)
            ]
        scale = slowest
    return poles
