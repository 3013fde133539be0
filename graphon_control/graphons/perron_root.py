"""The spectral radius ρ of a sparse matrix A without negative entries, between proven bounds.

    σ > ρ exactly if elimination in σ - A meets positive pivots only. Then, for any x > 0,
    min yᵢ / xᵢ ≤ 1 / (σ - ρ) ≤ max yᵢ / xᵢ,    with y = (σ - A)⁻¹ x    (Collatz and Wielandt).

Neither changes when the nodes are rescaled. So both hold on a chain that is stronger one way than
the other, where round-off moves the eigenvalues of a general solver by whole per cents.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from ..numerics.sparse.factorisation import shifted_factors
from ..numerics.spectral.probe import RADIUS_SETTLED
from ..support.checks import Array, quiet
from ..support.progress import progress_bar
from ..support.tolerances import TINY

# Bisection of the logarithm closes any two floats to `RADIUS_SETTLED` in fewer steps than these.
MOST_BISECTIONS = 64
# So many solves cost less than new factors.
SOLVES = 12


@quiet
def perron_root(matrix: sparse.csr_array, estimate: float | None = None) -> float | None:
    """ρ, where every node lies on a cycle; None if unproven. A right `estimate` is returned."""
    sums = matrix.sum(axis=1)
    low = sums.min()
    high = sums.max()
    x = np.ones(len(sums))
    trials = [high]
    if estimate:
        trials = [estimate * (1 + side * RADIUS_SETTLED / 3) for side in (1, -1)]
    is_proven = True
    with progress_bar("Finding the spectral radius", " factorisations") as bar:
        for count in range(MOST_BISECTIONS):
            if high - low <= RADIUS_SETTLED * high:
                is_right = estimate and abs(estimate - high) <= RADIUS_SETTLED * high
                return (estimate if is_right else float(low + high) / 2) if is_proven else None
            shift = trials[count] if count < len(trials) else np.sqrt(low) * np.sqrt(high)
            factors = shifted_factors(matrix, shift, pivot_share=0)
            pivots = diagonal_pivots(factors)
            if factors and (pivots > 0).all():
                x, least, most = _inverse_iteration(factors, x)
                high = min(high, shift - 1 / most)
                if shift - 1 / least >= low:
                    low = shift - 1 / least
                    is_proven = True
            elif shift > low:
                # A breakdown most likely comes from a shift too low, but proves nothing.
                low = shift
                is_proven = bool((np.isfinite(pivots) & (pivots <= 0)).any())
            bar.update()
    return None


def diagonal_pivots(factors: SuperLU | None) -> Array:
    """The pivots, or NaN if elimination left the diagonal or broke down."""
    if factors and np.array_equal(factors.perm_r, factors.perm_c):
        return factors.U.diagonal()
    return np.full(1, np.nan)


def _inverse_iteration(factors: SuperLU, x: Array) -> tuple[Array, float, float]:
    """A vector nearer to Perron's, and bounds on 1 / (σ - ρ)."""
    least = np.float64(0)
    most = np.float64(np.inf)
    for _ in range(SOLVES):
        y = factors.solve(x)
        if not (np.isfinite(y).all() and y.min() > TINY):
            break
        least = max(least, (y / x).min())
        most = min(most, (y / x).max())
        x = np.maximum(y / y.max(), np.sqrt(TINY))
    return x, least, most
