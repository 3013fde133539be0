"""Arnoldi's process, and the rough poles of a large system that it gives."""

import numpy as np

from ...support.checks import EPS, Array
from ..arnoldi import Arnoldi
from ..dense.stability import growth
from .dynamics import Dynamics
from .factorisation import Solver

STEPS = 40
# A Ritz value counts as a growing pole only if its residual is this far below its growth rate.
CONVERGED = 1e-2
# Below this share of the fastest rate, products alone do not resolve the slowest.
RESOLVED = 1e-2
# A rate below this share of the fastest is a mode on the stability boundary.
SLOWEST = 1e-11
# So many of the least stable Ritz vectors count as modes, if their relative residual is this small.
MOST_MODES = 3
MODE_RESIDUAL = 1e-4


def _arnoldi(multiply: Solver, start: Array, steps: int) -> tuple[Array, Array, Array, Array]:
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
    """A long run from a fixed start. That leans to the mean, which is often a mode."""
    return _arnoldi(multiply, np.random.default_rng(0).normal(size=size) + 1, 2 * STEPS)


def ritz_values(multiply: Solver, start: Array, steps: int = STEPS) -> tuple[Array, Array]:
    """Ritz values from this vector, and their residuals."""
    return _arnoldi(multiply, start, steps)[:2]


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
    return (residuals < CONVERGED * excess) & (excess > 100 * np.sqrt(EPS) * abs(poles).max())


def has_growing_mode(dynamics: Dynamics, start: Array) -> bool:
    """Whether a vector that is rich in the lasting modes shows one that grows."""
    found = ritz_values(lambda x: dynamics.apply(x)[0], start, STEPS // 2)
    return bool(_grows(*found, dynamics.discrete).any())


def growing_modes(multiply: Solver, size: int, discrete: bool) -> Array:
    """Complex unit columns: the modes that surely grow, as far as they stand apart."""
    poles, residuals, vectors, basis = _outer_modes(multiply, size)
    found = vectors[:, _grows(poles, residuals, discrete)]
    return basis.T @ found.real + 1j * (basis.T @ found.imag)


def _trusted(poles: Array, residuals: Array, discrete: bool) -> Array:
    """Without the Ritz values that have strayed across the stability boundary."""
    trusted = (abs(poles) < 1 if discrete else poles.real < 0) | _grows(poles, residuals, discrete)
    return poles[trusted] if trusted.any() else poles


def ritz_poles(dynamics: Dynamics, refine: bool = True) -> Array:
    """Points that outline the spectrum. Factorisations that fit may `refine` the slow end."""
    discrete = dynamics.discrete
    start = np.random.default_rng(0).normal(size=dynamics.size)
    poles = _trusted(*ritz_values(lambda x: dynamics.apply(x)[0], start), discrete)
    scale = fastest = abs(poles - discrete).max()
    # Each shift shows slower rates, which lead to the next.
    while (
        refine and SLOWEST * fastest < (slowest := abs(poles - discrete).min()) < RESOLVED * scale
    ):
        shift = discrete + RESOLVED * slowest
        if not (solve := dynamics.shifted_solver(shift)):
            break
        values, residuals = ritz_values(solve, start, STEPS // 2)
        near = abs(values) * slowest > 1
        found = shift - 1 / values[near]
        if near.any():
            poles = np.r_[poles, _trusted(found, (residuals / abs(values) ** 2)[near], discrete)]
        scale = slowest
    return poles
