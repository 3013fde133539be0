"""Balance a system, and judge its stability up to round-off."""

import numpy as np
from scipy.linalg import rsf2csf, schur, solve_triangular

from ...support.checks import Array
from .balancing import balancing, in_units
from .stacks import is_finite, size

# A matrix is singular if its smallest singular value is this small beside its largest entry: the
# round-off of about a hundred operations.
SINGULAR = 3e-14
# Round-off moves a pole of multiplicity up to seven by less than this share of the matrix.
NEAR_BOUNDARY = 1e-2
# How far towards the boundary a pole is tested. No simple fraction, lest another pole lie there.
PART_WAY = 0.618
# Up to this many states, batched SVDs are faster than one Schur form for each matrix.
LARGEST_FOR_SVD = 16
# Entries in one batch of SVDs: 64 MB.
BATCH_ENTRIES = 2**22
# Inverse iteration finds a singular value far below the others at once, and else its magnitude.
INVERSE_ITERATIONS = 4


def sides(a: Array, poles: Array, discrete: bool) -> Array:
    """1 for each unstable pole, -1 for a stable one, and 0 for one that is marginal to round-off.

    Round-off moves a triple pole by its cube root, so distance alone cannot tell. A pole is
    marginal if A - zI is numerically singular at a point z between it and the boundary: z lies in
    the pseudospectrum (Trefethen and Embree, Spectra and Pseudospectra, 2005).
    """
    excess = abs(poles) - 1 if discrete else poles.real
    result = np.sign(excess)
    near = (excess != 0) & (abs(excess) < NEAR_BOUNDARY * size(a)[:, None])
    some = np.flatnonzero(near.any(axis=1))
    if not some.size:
        return result
    a = a[some]
    which, pole = np.nonzero(near[some])
    a = in_units(a, balancing(a, 0 * a, 0 * a))
    places = (some[which], pole)
    outward = np.exp(1j * np.angle(poles[places])) if discrete else 1
    between = poles[places] - PART_WAY * excess[places] * outward
    result[places] *= _distance_to_singular(a, which, between) > SINGULAR * size(a)[which]
    return result


def _distance_to_singular(a: Array, which: Array, shifts: Array) -> Array:
    """The smallest singular value of each a[which] - shift I. `which` is sorted."""
    if a.shape[-1] > LARGEST_FOR_SVD:
        return np.concatenate([_by_schur(a[i], shifts[which == i]) for i in range(len(a))])
    parts = np.array_split(np.arange(len(which)), 1 + len(which) * a[0].size // BATCH_ENTRIES)
    shifted = (a[which[p]] - shifts[p, None, None] * np.eye(a.shape[-1]) for p in parts)
    return np.concatenate([np.linalg.svd(x, compute_uv=False)[:, -1] for x in shifted])


def _by_schur(a: Array, shifts: Array) -> Array:
    """Inverse iteration on the triangular Schur form, which costs n² a shift instead of n³."""
    triangle = np.asfortranarray(rsf2csf(*schur(a / size(a)))[0])
    poles = triangle.diagonal().copy()
    result = np.zeros(len(shifts))
    start = np.random.default_rng(0).standard_normal(len(a))
    for i, shift in enumerate(shifts / size(a)):
        if (poles == shift).any():
            continue
        np.fill_diagonal(triangle, poles - shift)
        vector = start / np.linalg.norm(start)
        for step in range(INVERSE_ITERATIONS):
            vector = solve_triangular(triangle, vector, "NC"[step % 2], check_finite=False)
            result[i] = 1 / np.linalg.norm(vector)
            vector *= result[i]
    return np.nan_to_num(result) * size(a)


def is_unstable(closed: Array, discrete: bool) -> Array:
    """Whether a pole lies beyond the stability boundary by more than round-off."""
    finite = is_finite(closed)
    closed = np.where(finite[:, None, None], closed, 0)
    poles = np.linalg.eigvals(closed)
    suspect = (abs(poles).max(axis=1) > 1) if discrete else (poles.real.max(axis=1) > 0)
    suspect[suspect] = sides(closed[suspect], poles[suspect], discrete).max(axis=1) > 0
    return ~finite | suspect
