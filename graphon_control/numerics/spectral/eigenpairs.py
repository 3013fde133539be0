"""f(W)x from eigenpairs, with f(0) on everything orthogonal to them, and its error.

    f(W)x = Σ f(λᵢ) ⟨vᵢ, x⟩ vᵢ + f(0) (x - Σ ⟨vᵢ, x⟩ vᵢ),    over the nonzero eigenvalues λᵢ.

Two things can spoil it: a function that magnifies the round-off in ⟨vᵢ, x⟩, and on a continuum
eigenvalues that are inexact or left out. In their estimates, `power` is 1 for f(W)x and 2 for the
quadratic form ⟨x, f(W)x⟩.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import AccuracyWarning, warn
from ...support.caching import cached_property
from ...support.checks import Array, frozen
from ...support.directions import Directions, ModalFunction, TimeMap
from ...support.tolerances import EPS, TINY
from .bases import Basis, NodeBasis, State
from .signals import TimeSignal

# A state with less than this share of its energy on a direction has none there.
NEGLIGIBLE_WEIGHT = 1e-24
# Functions that vary less than this over the spectrum cannot magnify round-off enough to matter.
HARMLESS_RANGE = 1e7
# Round-off that may change a result by more than this gets a warning.
NOTICEABLE = 1e-8
# A result below this share of the function's own size is judged against that share.
NEGLIGIBLE_RESULT = 1e-6


def round_off(size: float) -> float:
    """The error of a computed eigenvalue, relative to the largest, for a matrix of this size."""
    return 16 * float(np.sqrt(size)) * EPS


def significant(values: Array, resolution: float) -> tuple[Array, Array]:
    """The nonzero eigenvalues, largest in magnitude first, and their positions in `values`.

    Values within round-off of each other become equal. Of λ and -λ, λ comes first.
    """
    order = np.argsort(-abs(values), kind="stable")
    order = order[abs(values[order]) > resolution]
    magnitudes = abs(values[order])
    group = np.cumsum(np.diff(magnitudes, prepend=np.inf) < -resolution) - 1
    magnitudes = (np.bincount(group, magnitudes) / np.bincount(group))[group]
    order = order[np.lexsort((values[order] < 0, group))]
    return np.sign(values[order]) * magnitudes, order


def _weighted_outer(vectors: Array, weights: Array) -> Array:
    """V diag(weights) Vᵀ. Without negative weights it is a symmetric product, at half the cost."""
    if (weights >= 0).all():
        root = vectors * np.sqrt(weights)
        return root @ root.T
    return (vectors * weights) @ vectors.T


class Uncertainty(NamedTuple):
    """What is not known of a continuum graphon's spectrum.

    `held` estimates the errors of the eigenvalues that are held, if they have any. Those that were
    left out lie in the interval `tail`, and `tail_l2` is their root sum of squares.
    """

    held: Array | None = None
    tail: tuple[float, float] = (0.0, 0.0)
    tail_l2: float = 0.0

    def errors(self, count: int) -> Array:
        """Of the first so many eigenvalues."""
        return np.zeros(count) if self.held is None else self.held[:count]

    @property
    def largest(self) -> float:
        """The most that any eigenvalue may be off."""
        return float(abs(np.r_[self.tail, [] if self.held is None else self.held]).max())


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Nonzero eigenvalues with their basis, or the part of them from index `first` on.

    With `null`, functions also act on the complement of the whole basis, as f(0).
    """

    values: Array
    basis: Basis
    resolution: float
    null: bool
    first: int = 0
    uncertainty: Uncertainty = Uncertainty()
    seconds: float = 0.0

    @staticmethod
    def of_matrix(values: Array, vectors: Array) -> "Eigenpairs":
        """Order eigenvectors of unit length, fix their signs, and drop those of eigenvalue 0."""
        resolution = round_off(len(vectors)) * abs(values).max(initial=0)
        values, order = significant(values, resolution)
        vectors = vectors.take(order, axis=1)
        vectors *= np.where(np.exp(np.linspace(1, 0, len(vectors))) @ vectors < 0, -1.0, 1.0)
        null = len(values) < len(vectors)
        return Eigenpairs(frozen(values), NodeBasis(frozen(vectors)), resolution, null)

    @property
    def active(self) -> Array:
        """The nonzero eigenvalues of this part."""
        return self.values[self.first :]

    @property
    def n_null(self) -> int:
        """How often the eigenvalue 0 occurs in this part; on a continuum it counts once."""
        missing = self.basis.dimension - len(self.values)
        return 0 if not self.null else int(missing) if np.isfinite(missing) else 1

    @cached_property
    def _distinct(self) -> tuple[Directions, Array]:
        """The distinct eigenvalues, and the index in them of each active one and then of 0."""
        zero = [0.0] * self.null
        values, first, index = np.unique(np.r_[self.active, zero], True, True)
        errors = np.r_[self.uncertainty.errors(len(self.values))[self.first :], zero]
        return Directions(values, self.resolution + errors[first]), index

    @property
    def directions(self) -> Directions:
        """The distinct eigenvalues, with 0 if it belongs to this part."""
        return self._distinct[0]

    @property
    def index(self) -> Array:
        """Where each active eigenvalue stands in `directions`."""
        return self._distinct[1][: len(self.active)]

    @property
    def all_directions(self) -> list[Directions]:
        return [self.directions]

    def spread(self, values: Array) -> tuple[Array, Array]:
        """From (F, distinct, ...) to one entry for each active eigenvalue, and the one at 0."""
        if self.null:
            return values[:, self.index], values[:, self._distinct[1][-1]]
        return values[:, self.index], np.zeros(values.shape[:1] + values.shape[2:])

    def collect(self, func: Callable[[Directions], Array]) -> Array:
        """The values (distinct, ...) of `func`, flat, each as often as its eigenvalue occurs."""
        if not self.directions.values.size:
            return np.zeros(0)
        on_basis, at_zero = self.spread(func(self.directions)[None])
        return np.r_[on_basis.ravel(), np.tile(at_zero.ravel(), self.n_null)]

    def leading(self, rank: int) -> "Eigenpairs":
        """The part on the first `rank` eigenvectors, and nothing on the rest."""
        values = self.values[:rank]
        basis = self.basis.leading(rank)
        return Eigenpairs(
            values, basis, self.resolution, False, 0, Uncertainty(self.uncertainty.held)
        )

    def after(self, rank: int) -> "Eigenpairs":
        """The part that `leading` leaves."""
        return replace(self, first=min(rank, len(self.values)))

    def _evaluate(self, func: ModalFunction, state: State, power: int) -> tuple[Array, Array]:
        """The spread values of `func`, with a warning if they magnify the state's round-off."""
        values = func(self.directions)
        levels = _levels_of(values)
        least = levels[levels > 0].min(initial=np.inf)
        if levels.max(initial=0) > HARMLESS_RANGE**power * least:
            shares = shares_of(self.basis, state)[self.first :]
            largest = self.directions.describe(int(levels.argmax()))
            _warn_of_round_off(np.append(*self.spread(levels[None])), shares, power, largest)
        return self.spread(values)

    def apply(self, func: ModalFunction, state: State, where: Any) -> Array:
        """The results (places, F, p, S) of all F functions."""
        coefficients = self.basis.project(state)
        on_basis, at_zero = self._evaluate(func, state, 1)
        mapped = (on_basis @ coefficients[self.first :]).swapaxes(0, 1)
        mapped = np.pad(mapped, [(self.first, 0), (0, 0), (0, 0), (0, 0)])
        result = self.basis.combine(mapped, where)
        if self.null:
            remainder = state.at(where) - self.basis.combine(coefficients, where)
            result += np.einsum("fpn,xns->xfps", at_zero, remainder)
        return result

    def sweep(self, time_map: TimeMap, signal: TimeSignal, where: Any) -> Array:
        """The results (places, F, p, 1) of a map in time."""
        coefficients = self.basis.project(signal.shapes)
        sweep = time_map(self.directions)
        mapped = sweep(signal.in_time(coefficients[self.first :])[..., None], self.index)
        mapped = np.pad(mapped.swapaxes(0, 1), [(self.first, 0), (0, 0), (0, 0), (0, 0)])
        result = self.basis.combine(mapped, where)
        if self.null:
            remainder = signal.shapes.at(where) - self.basis.combine(coefficients, where)
            by_place = signal.in_time(remainder).swapaxes(1, 2)[:, None]
            result += sweep(by_place, self._distinct[1][-1:]).transpose(3, 0, 2, 1)
        return result

    def quadratic_terms(self, func: ModalFunction, state: State) -> Array:
        """⟨x, f(W)x⟩ on each active direction and then on the complement, (d + 1, batch)."""
        coefficients = self.basis.project(state)
        gram = self.basis.remainder_gram(state, coefficients)
        active = coefficients[self.first :]
        grams = np.concatenate([active[:, :, None] * active[:, None], gram[None]])
        on_basis, at_zero = self._evaluate(func, state, 2)
        matrices = np.concatenate([on_basis[0], at_zero])
        infinite = ~np.isfinite(matrices).all(axis=(1, 2))
        terms = np.einsum("dij,dijs->ds", np.where(infinite[:, None, None], 0, matrices), grams)
        energy = (coefficients**2).sum(axis=(0, 1)) + np.trace(gram)
        excited = np.einsum("diis->ds", grams) > NEGLIGIBLE_WEIGHT * energy
        return np.where(infinite[:, None] & excited, np.inf, terms)

    def quadratic(self, func: ModalFunction, state: State) -> Array:
        """⟨x, f(W)x⟩ for each state, (batch,)."""
        return self.quadratic_terms(func, state).sum(axis=0)

    def dense(self, func: ModalFunction) -> Array:
        """The node-major matrix of one function."""
        vectors = self.basis.vectors
        on_basis, at_zero = self.spread(func(self.directions))
        weights = np.pad(on_basis[0], [(self.first, 0), (0, 0), (0, 0)]) - at_zero
        size = len(vectors)
        _, rows, columns = at_zero.shape
        if size < rows * columns:  # a loop over the nodes is the shorter one
            by_node = [np.tensordot(row * vectors, weights, 1) for row in vectors]
            result = np.stack(by_node).swapaxes(1, 2)
        else:
            entries = np.ndindex(rows, columns)
            blocks = [_weighted_outer(vectors, weights[:, i, j]) for i, j in entries]
            stacked = blocks[0] if len(blocks) == 1 else np.stack(blocks)
            result = stacked.reshape(rows, columns, size, size).transpose(2, 0, 3, 1)
        np.einsum("xixj->xij", result)[...] += at_zero
        return result.reshape(size * rows, size * columns)

    def error_estimate(self, func: ModalFunction, state: State, power: int) -> float:
        """The relative error that inexact and omitted eigenvalues bring to a result."""
        errors = self.uncertainty.errors(len(self.values))[self.first :]
        low, high = self.uncertainty.tail
        if not (errors.any() or low < high):
            return 0.0
        ranges = self.active + np.outer([0, -1, 1], errors)
        ranges = np.c_[ranges, [0, low, high]] if self.null else ranges
        shares = shares_of(self.basis, state)[self.first :][: ranges.shape[1]]
        return _shifted_error(func, ranges, shares, power) if shares.size else 0.0


def _levels_of(values: Array) -> Array:
    """The size of (F, k, p, n) on each direction, not counting undefined or infinite entries."""
    return np.nan_to_num(abs(values), posinf=0).max(axis=(0, 2, 3))


def shares_of(basis: Basis, state: State) -> Array:
    """Each state's share of energy on each basis function, then on the rest; (d + 1, batch)."""
    coefficients = basis.project(state)
    left = np.trace(basis.remainder_gram(state, coefficients))
    energies = np.r_[(coefficients**2).sum(axis=1), left[None]].clip(0)
    return energies / np.maximum(energies.sum(axis=0), TINY)


def _size(levels: Array, shares: Array, power: int) -> Array:
    """The size of the result, for states of unit norm."""
    return levels @ shares if power == 2 else np.hypot.reduce(levels[:, None] * np.sqrt(shares))


def _warn_of_round_off(levels: Array, shares: Array, power: int, direction: str) -> None:
    """Say so if a direction that the state barely excites would dominate the result."""
    size = np.maximum(_size(levels, shares, power), levels[levels > 0].min())
    error = (2 * EPS) ** power * levels.max() / size[shares.any(axis=0)].min(initial=np.inf)
    if error > NOTICEABLE:
        warn(
            f"Round-off in the state may change the result by a relative {error:.0e}: {direction} "
            "magnifies it, though the state barely excites it. Shorten the horizon, or let the "
            "input act there.",
            AccuracyWarning,
        )


def _shifted_error(func: ModalFunction, ranges: Array, shares: Array, power: int) -> float:
    """The relative change of a result if each eigenvalue is off by as much as it may be.

    `ranges` has three rows: the eigenvalues used, and the lowest and highest they may be.
    """
    points, index = np.unique(ranges, return_inverse=True)
    values = func(Directions(points, 0.0, exact=False))
    used, low, high = (values[:, row] for row in index.reshape(3, -1))
    changes = np.maximum(_levels_of(low - used), _levels_of(high - used))
    levels = _levels_of(used)
    size = np.maximum(_size(levels, shares, power), NEGLIGIBLE_RESULT * levels.max() + TINY)
    return float((_size(changes, shares, power) / size).max())
