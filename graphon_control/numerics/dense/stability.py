"""Which side of the stability boundary each pole lies on, up to round-off.

Round-off moves a triple pole by its cube root, so distance alone cannot tell. A pole is marginal if
A - zI is numerically singular at a point z between it and the boundary: z lies in the
pseudospectrum (Trefethen and Embree, Spectra and Pseudospectra, 2005).

`sides` makes that test on a stack, and `Modes` on one matrix whose Schur form is needed anyway. On
1,000 nodes of two states, `sides` takes 1.4 ms and a `Modes` for each 33 ms. `Modes` is given the
norm of the terms that made up a network's matrix, and allows for their greater round-off.
"""

import numpy as np
from scipy import linalg

from ...errors import ConvergenceError
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.tolerances import EPS, ROUND_OFF, SINGULAR_LEVEL
from .balancing import balancing, in_units
from .stacks import is_finite, size

# Round-off moves a pole of multiplicity up to seven by less than this share of the matrix.
NEAR_BOUNDARY = 1e-2
# `ROUND_OFF` moves a triple pole by its cube root. Poles this close, beside the norm, go together.
CLUSTER = 1e-4
# How far towards the boundary a pole is tested. No simple fraction, lest another pole lie there.
PART_WAY = 0.618034
# Up to this many states, batched SVDs are faster than one Schur form for each matrix.
LARGEST_FOR_SVD = 16
# Entries in one batch of SVDs: 64 MB.
SVD_BATCH_ENTRIES = 2**22


def growth(poles: Array | complex, discrete: bool) -> Array:
    """How far each pole lies beyond the stability boundary; negative if it decays."""
    return np.asarray(np.abs(poles) - 1 if discrete else np.real(poles))


def sides(a: Array, poles: Array, discrete: bool) -> Array:
    """For a stack and its poles (k, n): 1 if unstable, -1 if stable, 0 if marginal to round-off."""
    excess = growth(poles, discrete)
    result = np.sign(excess)
    near = (excess != 0) & (abs(excess) < NEAR_BOUNDARY * size(a)[:, None])
    some = np.flatnonzero(near.any(axis=1))
    if not some.size:
        return result
    a = a[some]
    which, pole = np.nonzero(near[some])
    a = in_units(a, balancing(a, 0 * a, 0 * a))
    places = (some[which], pole)
    distances = _distances_in_stack(a, which, _test_points(poles[places], discrete))
    result[places] *= distances > SINGULAR_LEVEL * size(a)[which]
    return result


def is_unstable(closed: Array, discrete: bool) -> Array:
    """Whether a pole lies beyond the stability boundary by more than round-off."""
    finite = is_finite(closed)
    closed = np.where(finite[:, None, None], closed, 0)
    poles = np.linalg.eigvals(closed)
    suspect = growth(poles, discrete).max(axis=1) > 0
    suspect[suspect] = sides(closed[suspect], poles[suspect], discrete).max(axis=1) > 0
    return ~finite | suspect


class Modes:
    """The real Schur form a = basis @ triangle @ basis.T, with stability judged up to round-off."""

    def __init__(self, a: Array, discrete: bool, norm: float | None = None) -> None:
        self.discrete = discrete
        self.norm = float(abs(a).sum(axis=0).max(initial=0)) if norm is None else norm
        form: tuple[Array, Array] = linalg.schur(a) if a.size else (a, a)
        self.triangle, self.basis = form

    @cached_property
    def poles(self) -> Array:
        """In the order of the diagonal."""
        poles = np.diag(self.triangle).astype(complex)
        imaginary = np.sqrt(abs(np.diag(self.triangle, 1) * np.diag(self.triangle, -1)))
        poles[:-1] += 1j * imaginary
        poles[1:] -= 1j * imaginary
        return poles

    @property
    def upper_poles(self) -> Array:
        """The same, mirrored into the upper half plane, so that conjugates are treated alike."""
        return self.poles.real + 1j * abs(self.poles.imag)

    @cached_property
    def sides(self) -> Array:
        """1 for each pole that grows, -1 for one that decays, and 0 if round-off could decide."""
        poles = self.upper_poles
        excess = growth(poles, self.discrete)
        sides = np.sign(excess) * (abs(excess) > ROUND_OFF * self.norm)
        near = np.flatnonzero((sides != 0) & (abs(excess) < CLUSTER * self.norm))
        if near.size:
            points, index = np.unique(_test_points(poles[near], self.discrete), return_inverse=True)
            distances = _distances((self.triangle, self.basis), points, iterations=2)
            sides[near] *= distances[index] > ROUND_OFF * self.norm
        return sides

    def seem_to_decay(self, a: Array, terms: Array) -> bool:
        """Whether the poles on the boundary decay after all, beside the round-off of their `terms`.

        A two-sided Rayleigh quotient weighs each entry by the mode, and so ignores fast states
        that have little part in it.
        """
        on_boundary = self.sides == 0
        count = on_boundary.sum()
        right = self.ordered(on_boundary)[1][:, :count]
        left = self.ordered(~on_boundary)[1][:, -count:]
        left = left @ np.linalg.pinv(right.T @ left)
        poles = np.linalg.eigvals(left.T @ a @ right)
        decay = -growth(poles, self.discrete)
        return bool(decay.min() > EPS * np.linalg.norm(abs(left.T) @ terms @ abs(right), 2))

    def ordered(self, chosen: Array) -> tuple[Array, Array]:
        """The triangle and basis with the chosen poles first."""
        if chosen[: chosen.sum()].all():
            return self.triangle, self.basis
        triangle, basis, *_, info = linalg.lapack.dtrsen(chosen, self.triangle, self.basis, job="N")
        if info:
            raise ConvergenceError(
                "Poles at the stability boundary are too close to be told apart. Add a small "
                "constant to Q, or a little damping to A."
            )
        return triangle, basis


def _test_points(poles: Array, discrete: bool) -> Array:
    """The points z, part of the way from each pole to the boundary."""
    outward = np.exp(1j * np.angle(poles)) if discrete else 1
    return poles - PART_WAY * growth(poles, discrete) * outward


def _distances_in_stack(a: Array, which: Array, points: Array) -> Array:
    """The smallest singular value of each a[which] - zI. `which` is sorted."""
    if a.shape[-1] > LARGEST_FOR_SVD:
        forms = (linalg.schur(matrix) for matrix in a)
        return np.concatenate(
            [_distances(form, points[which == i], iterations=4) for i, form in enumerate(forms)]
        )
    parts = np.array_split(np.arange(len(which)), 1 + len(which) * a[0].size // SVD_BATCH_ENTRIES)
    shifted = (a[which[p]] - points[p, None, None] * np.eye(a.shape[-1]) for p in parts)
    return np.concatenate([np.linalg.svd(x, compute_uv=False)[:, -1] for x in shifted])


def _distances(form: tuple[Array, Array], points: Array, iterations: int) -> Array:
    """The same for one real Schur form, by inverse iteration, which costs n² a point and not n³.

    It finds a singular value far below the others at once, and else its magnitude.
    """
    triangle, basis = form
    scale = size(triangle)
    shifted = np.asfortranarray(linalg.rsf2csf(triangle / scale, basis)[0])
    poles = shifted.diagonal().copy()
    result = np.zeros(len(points))
    start = np.random.default_rng(0).standard_normal(len(poles))
    for i, point in enumerate(points / scale):
        if (poles == point).any():
            continue
        np.fill_diagonal(shifted, poles - point)
        vector = start / np.linalg.norm(start)
        for step in range(iterations):
            vector = linalg.solve_triangular(shifted, vector, "NC"[step % 2], check_finite=False)
            result[i] = 1 / np.linalg.norm(vector)
            vector *= result[i]
    return np.nan_to_num(result) * scale
