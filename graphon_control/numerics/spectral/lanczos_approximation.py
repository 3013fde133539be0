"""f(W)x from products with W alone, for a symmetric W: f(W)x ≈ ‖x‖ V f(T) e₁, with T = VᵀW V.

After m Lanczos steps from x, the approximation is p(W)x, where p interpolates f at the Ritz
values. An eigenvalue at t adds |f(t) - p(t)| times the square root of its share of x to the error,
and the Lanczos coefficients bound that share. Summing over points between and beyond the Ritz
values gives an error estimate that sees kinks and poles, and ignores gaps in the spectrum.

Saad, SIAM J. Numer. Anal. 29 (1992).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import AccuracyWarning, ConvergenceError, warn
from ...support.checks import Array
from ...support.directions import Directions, Domain, ModalFunction, snapped
from ...support.memory import machine_memory
from ...support.progress import progress_bar
from ...support.tolerances import EPS, TINY
from .eigenpairs import NEGLIGIBLE_WEIGHT
from .lanczos import Lanczos, Tridiagonal
from .operators import Operator
from .probe import raise_at

# The error is first estimated after so many steps.
FIRST_CHECK = 8
# The test points miss the peaks of the misfit near a kink by up to this factor.
MISFIT_SAFETY = 2
# Lanczos vectors are kept up to this many bytes, and recomputed in a second pass beyond it.
STORED_BYTES = 1.2e9
# They are kept, and summed into the result, so many steps at a time.
STEPS_IN_A_BLOCK = 32
# Recurrences that run side by side.
MOST_COLUMNS = 32
# Their vectors hold at most this many numbers together.
MOST_COLUMN_ENTRIES = 20_000_000
# A Ritz value with less of the state's energy may be a spurious copy, and proves nothing.
LEAST_PROOF_WEIGHT = 1e-20
# Test points beyond the extreme Ritz values, as shares of the spectrum's width.
_OFFSETS = np.logspace(-12, 0, 21)


class Applied(NamedTuple):
    """`infinite` marks the states that excite a direction where the function is infinite."""

    values: Array
    error: float
    products: int
    infinite: Array


class _Interpolant(NamedTuple):
    """One recurrence's coefficients (m, F, p), with its error and round-off floor per output.

    `contributions` bounds the size of each point's term in the result. Only Ritz values have one.
    """

    coefficients: Array
    error: Array
    floor: Array
    infinite: bool
    contributions: Array


@dataclass(frozen=True)
class LanczosApproximation:
    """Applies `func`. If it misses `tol`, it raises `ConvergenceError` unless `accept_best`."""

    operator: Operator
    func: ModalFunction
    domain: Domain
    tol: float
    most_steps: int
    accept_best: bool

    def apply(self, states: Array, where: Array | None) -> Applied:
        """The results (places, F, p, batch) for states (n_nodes, n, batch)."""
        size, n, count = states.shape
        batch = max(1, min(MOST_COLUMNS, MOST_COLUMN_ENTRIES // size) // n)
        parts = [self._batch(states[..., i : i + batch], where) for i in range(0, count, batch)]
        values, errors, products, infinite = zip(*parts)
        joined = values[0] if len(parts) == 1 else np.concatenate(values, axis=-1)
        return Applied(joined, max(errors), sum(products), np.concatenate(infinite))

    def _batch(self, states: Array, where: Array | None) -> Applied:
        """The same for a few states: one recurrence for each component of each, side by side."""
        size, n, count = states.shape
        # Scaling keeps the squares of very large or small states within range.
        scale = np.maximum(states.max(axis=0), -states.min(axis=0)).ravel()
        start = (
            np.ascontiguousarray(states.reshape(size, -1).T) / np.where(scale, scale, 1)[:, None]
        )
        run = Lanczos.start(start)
        norms = run.norms * scale
        rows = slice(None) if where is None else where
        stored = _StoredVectors(len(start), size if where is None else len(where))
        best = None
        history = []
        next_check = FIRST_CHECK
        with progress_bar("Applying the network") as bar:
            while run.steps < self.most_steps:
                stored.add(run.vectors[:, rows])
                run = run.advanced(self.operator.multiply)
                bar.update()
                if run.steps < min(next_check, self.most_steps):
                    continue
                directions, fits = self._interpolants(run.tridiagonals(), count)
                error = self._relative_error(fits, norms, n)
                if best is None or error <= best[0]:
                    best = error, fits, directions
                if error <= self.tol:
                    break
                history.append((run.steps, error / self.tol))
                next_check = _next_check(history)
        assert best is not None
        error, fits, directions = best
        if error > self.tol and not self.accept_best:
            raise ConvergenceError(f"{run.steps} products reached a relative error of {error:.1e}.")
        if message := self.domain.accuracy_warning(directions, _influence(fits, norms, n)):
            warn(message, AccuracyWarning)

        # The sum ‖x‖ V f(T) e₁, over the recurrences of each state's components.
        steps = max(len(fit.coefficients) for fit in fits)
        coefficients = np.zeros((len(fits), steps, *fits[0].coefficients.shape[1:]))
        for column, fit in enumerate(fits):
            coefficients[column, : len(fit.coefficients)] = norms[column] * fit.coefficients
        values = np.zeros((count, stored.width, coefficients[0, 0].size))
        blocks = stored.blocks if stored.complete else self._replay(start, rows, steps)
        for first, block in zip(range(0, steps, STEPS_IN_A_BLOCK), blocks):
            for column in range(len(fits)):
                weights = coefficients[column, first : first + STEPS_IN_A_BLOCK]
                weights = weights.reshape(len(weights), -1)
                values[column % count] += block[column, : len(weights)].T @ weights
        values = np.moveaxis(values.reshape(count, -1, *coefficients.shape[2:]), 0, -1)
        infinite = np.array([fit.infinite for fit in fits]) & (norms > 0)
        products = (run.steps + (0 if stored.complete else steps)) * len(start)
        return Applied(values, error, products, infinite.reshape(n, count).any(axis=0))

    def _replay(self, start: Array, rows: slice | Array, steps: int) -> Iterator[Array]:
        """The Lanczos vectors once more, a block at a time."""
        run = Lanczos.start(start)
        block = np.empty((len(start), STEPS_IN_A_BLOCK, start[:, rows].shape[1]))
        with progress_bar("Summing the result", total=steps) as bar:
            for step in range(steps):
                block[:, step % STEPS_IN_A_BLOCK] = run.vectors[:, rows]
                if step % STEPS_IN_A_BLOCK == STEPS_IN_A_BLOCK - 1 or step == steps - 1:
                    yield block
                run = run.advanced(self.operator.multiply)
                bar.update()

    def _interpolants(
        self, tridiagonals: list[Tridiagonal], count: int
    ) -> tuple[Directions, list[_Interpolant]]:
        """The points at which the function was evaluated, and each recurrence's fit."""
        low, high = self.operator.bounds
        resolution = self.operator.resolution
        marks = self.domain.critical_points
        marks = marks[(marks >= low) & (marks <= high)]
        groups = []
        for tridiagonal in tridiagonals:
            ritz = tridiagonal.ritz[0]
            beyond = (high - low) * _OFFSETS
            tests = np.r_[(ritz[1:] + ritz[:-1]) / 2, ritz[0] - beyond, ritz[-1] + beyond, marks]
            tests = np.unique(np.clip(tests, low, high))
            groups.append(np.r_[np.clip(ritz, low, high), [] if tridiagonal.exhausted else tests])
        points = snapped(np.concatenate(groups), self.operator.bounds, resolution)
        directions = Directions(points, resolution, exact=False)
        values = self.func(directions).swapaxes(0, 1)
        parts = np.split(values, np.cumsum([len(group) for group in groups])[:-1])
        return directions, [
            self._interpolant(tridiagonal, group, part[..., column // count])
            for column, (tridiagonal, group, part) in enumerate(zip(tridiagonals, groups, parts))
        ]

    def _interpolant(self, tridiagonal: Tridiagonal, points: Array, values: Array) -> _Interpolant:
        """Interpolate `values` (points, F, p), whose first m points are the Ritz values."""
        m = len(tridiagonal.alpha)
        shape = values.shape[1:]
        invalid = np.asarray(np.isnan(values).all(axis=(1, 2)))
        infinite = ~np.isfinite(values.sum(axis=(1, 2))) & ~invalid
        invalid_eigenvalue = tridiagonal.proven(invalid[:m], LEAST_PROOF_WEIGHT)
        if invalid_eigenvalue is not None:
            raise_at(self.func, invalid_eigenvalue, self.operator.resolution)
        values = np.where((invalid | infinite)[:, None, None], 0.0, values).reshape(len(points), -1)
        vectors = tridiagonal.ritz[1]
        coefficients = (vectors * vectors[0]) @ values[:m]  # f(T) e₁

        # |f - p| at each test point, times the root of the most energy that x can have there.
        basis, masses = tridiagonal.polynomials(points[m:])
        root = np.sqrt(masses) * ~invalid[m:]
        misfit = root[:, None] * values[m:] - (basis * root).T @ coefficients
        typical = np.median(abs(values[:m]), axis=0)
        # A Ritz value where the function is undefined leaves its share of the state out.
        omitted = np.sqrt(tridiagonal.weights[invalid[:m]].sum()) * typical.max()
        error = MISFIT_SAFETY * np.hypot.reduce(misfit, axis=0, initial=0.0) + omitted
        diverges = tridiagonal.proven(infinite[:m], NEGLIGIBLE_WEIGHT) is not None
        if diverges:
            error[:] = 0
        elif (np.r_[tridiagonal.weights, masses][infinite] > NEGLIGIBLE_WEIGHT).any():
            error[:] = np.inf
        floor = np.full(shape[-1], 4 * m * EPS * typical.max())
        contributions = np.zeros(len(points))
        contributions[:m] = abs(vectors[0]) * abs(values[:m]).max(axis=1)
        error = error.reshape(shape).max(axis=0)
        return _Interpolant(coefficients.reshape(m, *shape), error, floor, diverges, contributions)

    def _relative_error(self, fits: list[_Interpolant], norms: Array, n: int) -> float:
        """Each component of each result is held to its own largest norm over the F functions."""
        weights = norms.reshape(n, -1, 1)
        weights = weights / np.maximum(weights.max(axis=0), TINY)

        def total(parts: list[Array]) -> Array:
            return (weights * np.reshape(parts, (*weights.shape[:2], -1))).sum(axis=0)

        error = np.nan_to_num(total([fit.error for fit in fits]), posinf=np.inf)
        sizes = [np.hypot.reduce(fit.coefficients, axis=0, initial=0.0).max(axis=0) for fit in fits]
        scale = total(sizes) + total([fit.floor for fit in fits]) / self.tol
        return float((error / np.maximum(scale, TINY)).max())


def _influence(fits: list[_Interpolant], norms: Array, n: int) -> Array:
    """The size of each point's term, relative to the result for the state that it belongs to."""
    sizes = norms * [np.hypot.reduce(fit.contributions) for fit in fits]
    totals = np.tile(sizes.reshape(n, -1).sum(axis=0), n)
    factors = np.divide(norms, totals, out=np.zeros(len(fits)), where=totals > 0)
    return np.concatenate([factor * fit.contributions for factor, fit in zip(factors, fits)])


def _next_check(history: list[tuple[int, float]]) -> int:
    """The step that should meet the tolerance, if convergence goes on as it did.

    `history` holds the step of each check so far, and its error over the tolerance.
    """
    steps, excess = history[-1]
    latest = round(1.5 * steps)
    if len(history) < 2 or not excess < history[-2][1] < np.inf:
        return latest
    rate = np.log(history[-2][1] / excess) / (steps - history[-2][0])
    return int(np.clip(np.ceil(steps + np.log(excess) / rate), steps + 1 + steps // 32, latest))


class _StoredVectors:
    """Lanczos vectors at the wanted nodes, in blocks, for as long as they fit."""

    def __init__(self, columns: int, width: int) -> None:
        self.width = width
        self._columns = columns
        self._count = 0
        self.blocks: list[Array] = []
        self.complete = True

    def add(self, vectors: Array) -> None:
        self._count += 1
        if self._count * vectors.nbytes > min(STORED_BYTES, machine_memory() / 8):
            self.blocks = []
            self.complete = False
            return
        position = (self._count - 1) % STEPS_IN_A_BLOCK
        if position == 0:
            self.blocks.append(np.empty((self._columns, STEPS_IN_A_BLOCK, self.width)))
        self.blocks[-1][:, position] = vectors
