"""The modes of a dense matrix: which decay, and which a weight or an input does not touch."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from ...errors import ConvergenceError
from ...support.caching import cached_property
from ...support.checks import EPS, Array
from ...support.tolerances import MODE_NOISE, ROUND_OFF

# That moves a triple pole by its cube root. Poles this close, beside the norm, go together.
CLUSTER = 1e-4

# Takes orthonormal columns to a matrix that vanishes on their untouched combinations, scaled so
# that singular values below 1 are round-off.
Observation = Callable[[Array], Array]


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

    @cached_property
    def sides(self) -> Array:
        """1 for each pole that grows, -1 for one that decays, and 0 if round-off could decide.

        A pole is on the boundary if the matrix is as good as singular on the way there.
        """
        poles = self.poles.real + 1j * abs(self.poles.imag)
        excess = abs(poles) - 1 if self.discrete else poles.real
        sides = np.sign(excess) * (abs(excess) > ROUND_OFF * self.norm)
        near = np.flatnonzero((sides != 0) & (abs(excess) < CLUSTER * self.norm))
        if not near.size:
            return sides
        shifted = np.asfortranarray(linalg.rsf2csf(self.triangle, self.basis)[0])
        diagonal = np.diag(shifted).copy()
        probe = np.random.default_rng(0).normal(size=len(poles))
        outward = np.exp(1j * np.angle(poles)) if self.discrete else 1
        # An irrational share of the way is unlikely to meet another pole.
        between = poles - 0.618034 * excess * outward
        for point in np.unique(between[near]):
            np.fill_diagonal(shifted, diagonal - point)
            once = linalg.solve_triangular(shifted, probe, check_finite=False)
            once /= np.linalg.norm(once)
            twice = linalg.solve_triangular(shifted, once, trans="C", check_finite=False)
            if not np.linalg.norm(twice) * ROUND_OFF * self.norm < 1:
                sides[between == point] = 0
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
        decay = 1 - abs(poles) if self.discrete else -poles.real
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

    def clusters(self, wanted: Array) -> Iterator[Array]:
        """Masks of neighbouring poles, closed under conjugation, that hold the wanted ones."""
        poles = self.poles.real + 1j * abs(self.poles.imag)
        close = abs(poles[wanted, None] - poles) <= CLUSTER * self.norm
        count, labels = connected_components(close[:, wanted], directed=False)
        return (close[labels == label].any(axis=0) for label in range(count))

    def untouched(self, observe: Observation, sides: tuple[int, ...]) -> Iterator[Array]:
        """Orthonormal bases of the invariant subspaces on these sides that `observe` misses."""
        wanted = np.isin(self.sides, sides)
        for cluster in self.clusters(wanted) if wanted.any() else ():
            count = cluster.sum()
            triangle, basis = self.ordered(cluster)
            block = triangle[:count, :count]
            basis = basis[:, :count]
            hidden = _invariant_kernel(block, observe(basis), self.norm)
            if hidden.size:
                inner = Modes(hidden.T @ block @ hidden, self.discrete, self.norm)
                nearest = abs(inner.poles[:, None] - self.poles).argmin(axis=1)
                chosen = wanted[nearest] | np.isin(inner.sides, sides)
                if chosen.any():
                    yield basis @ hidden @ inner.ordered(chosen)[1][:, : chosen.sum()]


def _invariant_kernel(a: Array, observed: Array, norm: float) -> Array:
    """The largest subspace that `a` maps into itself and on which `observed` is round-off."""
    basis = np.eye(len(a))
    spread = np.linalg.norm(a - np.trace(a) / len(a) * basis, 1)
    while basis.size:
        _, levels, axes = np.linalg.svd(observed, full_matrices=len(observed) < basis.shape[1])
        rank = int((levels > 1).sum())
        if not rank:
            break
        basis = basis @ axes[rank:].T
        image = a @ basis
        # A kernel is only as accurate as the weakest level that was told from it.
        noise = 10 * ROUND_OFF * norm + spread * min(1 / levels[rank - 1], CLUSTER)
        observed = (image - basis @ (basis.T @ image)) / (noise or 1)
    return basis


def find_unreachable(
    a: Array, b: Array, discrete: bool, norm: float
) -> tuple[complex, Array, bool] | None:
    """An eigenvalue that no input moves and that does not decay, its left vector, and if it grows.

    This is the test of Popov, Belevitch and Hautus, on one cluster of eigenvalues at a time.
    """
    lengths = np.linalg.norm(b, axis=0)
    inputs = b.T / np.where(lengths > 0, lengths, 1)[:, None]
    modes = Modes(a.T, discrete, norm)
    for side in (1, 0):
        for basis in modes.untouched(lambda columns: inputs @ columns / MODE_NOISE, (side,)):
            values, vectors = np.linalg.eig(basis.T @ a.T @ basis)
            worst = np.argmax(abs(values) if discrete else values.real)
            return complex(values[worst]), basis @ vectors[:, worst], bool(side)
    return None
