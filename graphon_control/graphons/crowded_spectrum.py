"""The spectral radius of a sparse symmetric matrix A whose extreme eigenvalues lie close together.

On a long path or a lattice, Lanczos needs about as many steps as the network is wide. But such
networks factorise with little fill, and for a shift σ just above the spectrum the top eigenvalue

    λ = σ - 1 / θ,    with θ the largest eigenvalue of (σ - A)⁻¹,

stands well apart (shift and invert). Positive pivots prove that σ > λ.
"""

import numpy as np
from scipy import sparse

from ..numerics.sparse.factorisation import affordable_fill, shifted_factors
from ..numerics.spectral.operators import Operator
from ..numerics.spectral.probe import (
    RADIUS_ENCLOSED,
    RADIUS_SETTLED,
    RADIUS_STEPS,
    Probe,
    RandomRun,
)
from ..support.checks import Array
from ..support.progress import progress_bar
from .perron_root import diagonal_pivots

# After so many Lanczos steps, an estimate that still moves by this share of the range is slow.
LEAST_STEPS = 100
STILL_MOVING = 5e-8
# For each entry of the factors per entry of the matrix, so many Lanczos steps come first. They cost
# about a quarter of a factorisation, and settle most lattices with random weights.
STEPS_PER_FILL = 15
# An estimate is within about its last change of the eigenvalue. A shift lies so many changes above.
CHANGES_ABOVE = 8
# Solves with one shift. After the last, a closer shift does more good.
LEAST_SOLVES = 6
MOST_SOLVES = 40
MOST_SHIFTS = 12


def symmetric_radius(operator: Operator) -> float:
    """The largest eigenvalue in magnitude, to round-off or with a warning."""
    has_pattern = operator.is_sparse and operator.has_entries
    return (has_pattern and _if_crowded(operator)) or operator.probe.spectral_radius()


def _if_crowded(operator: Operator) -> float | None:
    """The radius from factors, if those are cheaper than more Lanczos steps."""
    ends = np.zeros(2)
    steps_before_factors = 0.0
    for stage in operator.probe.stages(RADIUS_STEPS):
        previous = ends
        ends = stage.extremes * [-1, 1]
        if stage.exhausted or ends.max() - previous.max() <= STILL_MOVING * ends.sum():
            break
        if len(stage.alpha) >= LEAST_STEPS:
            matrix = operator.matrix()
            if not steps_before_factors:
                steps_before_factors = STEPS_PER_FILL * affordable_fill(matrix) / matrix.size
            if steps_before_factors == np.inf:
                break
            # An estimate that is heading for the largest degree belongs to a wide, even lattice.
            is_even = operator.bounds[1] - ends.max() <= CHANGES_ABOVE * (ends - previous).max()
            if is_even or len(stage.alpha) >= steps_before_factors:
                limits = np.minimum(operator.probe.enclosure(stage) * [-1, 1], operator.bounds[1])
                return _over_both_ends(matrix, ends, ends - previous, limits)
    return None


def _over_both_ends(
    matrix: sparse.csr_array, ends: Array, changes: Array, limits: Array
) -> float | None:
    """The arrays hold an estimate, its last change and an upper bound, for -A and for A."""
    radius = 0.0
    # Where all entries have one sign, so has the eigenvalue of largest magnitude (Perron).
    sides = [1] if matrix.data.min() >= 0 else [0] if matrix.data.max() <= 0 else np.argsort(-ends)
    for side in sides:
        if limits[side] > radius:
            top = _top(matrix if side else -matrix, ends[side], changes[side], limits[side])
            if top is None:
                return None
            radius = max(radius, top)
    return radius


def _top(matrix: sparse.csr_array, estimate: float, change: float, limit: float) -> float | None:
    """The largest eigenvalue, which lies between `estimate` and `limit`; None if not found."""
    least = RADIUS_SETTLED * limit
    with progress_bar("Finding the spectral radius", " factorisations") as bar:
        for _ in range(MOST_SHIFTS):
            shift = min(estimate + CHANGES_ABOVE * change, limit) + least
            factors = shifted_factors(matrix, shift, pivot_share=0)
            bar.update()
            if factors is None or not (shift > limit or (diagonal_pivots(factors) > 0).all()):
                # The shift is below the eigenvalue, so the next one goes further.
                estimate = shift
                change = CHANGES_ABOVE * max(change, least)
                continue
            inverse = Probe(factors.solve, RandomRun(matrix.shape[0], 1))
            limit = shift
            estimates = []
            for solves in range(LEAST_SOLVES, MOST_SOLVES + 1):
                stage = inverse.after(solves)
                distance = 1 / stage.ritz[0][-1]
                estimates.append(estimate := shift - distance)
                # Unlike a change of the estimate, the residual shows two eigenvalues taken for one.
                is_settled = stage.residuals[-1] * distance**2 <= least
                if is_settled and distance <= RADIUS_ENCLOSED * estimate:
                    return float(estimate)
            change = abs(estimate - estimates[len(estimates) // 2])
            del factors, inverse  # or two sets of factors would be held at once
    return None
