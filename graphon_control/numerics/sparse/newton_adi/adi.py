"""S x for the cost matrix S of a stable loop M = a - b K, without forming S.

    MᵀS + S M + W = 0,    or S = W + MᵀS M,    with W = q - n K - Kᵀnᵀ + Kᵀr K.

For a shift σ and R = (σ - M)⁻¹, S = w RᵀW R + CᵀS C with C = θ - w R, where θ = 1 and w = 2σ, or in
discrete time θ = σ and w = σ² - 1. C shrinks every decaying mode. So a forward sweep over shifts
adds up the cost of x, and a backward sweep gives S x. W may have any rank.

This is the ADI iteration, applied to vectors: Wachspress, Appl. Math. Lett. 1 (1988).
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support.caching import cached_property
from ....support.checks import EPS, Array, fits_in_memory
from ...grounding import free_groups, less_group_means
from ...problem import CoupledProblem
from ..structure import random_signs
from .shifts import RATIO, ShiftedPlant

MOST_STEPS = 20_000
# Convergence is judged over at least this many steps, since oscillating terms may vanish in one.
LEAST_PASS = 4
# A state that has grown by this factor is unstable.
DIVERGED = 1e9
# Slower rates than this share of the fastest are round-off.
LEAST_RATE = 1e-13
# An iterative solve is never rougher than the first, nor asked for more than the second.
ROUGHEST = 1e-3
FINEST = 1e-13
# A random vector has a share of about 1 in each mode, and hardly by chance as little as this.
FADED = 1e-5
# A cost still falls if another sweep leaves at most this share of it. So many are tried.
FALLING = 0.5
MOST_FURTHER_SWEEPS = 8


class LastingModes(Enum):
    """The modes of a loop that were not seen to decay: none, some that seem costless, or others."""

    NONE, COSTLESS, COSTLY = range(3)


class AdiStep(NamedTuple):
    """One shift of a forward sweep, with its w, the accuracy that it needs, and R z."""

    shift: float
    weight: float
    accuracy: float
    solved: Array


class AdiSweep:
    """The sweeps from the columns x under one gain.

    After `forward`, `costs` are xᵀS x, and `error` is the relative error of what `backward` gives;
    it is inf if the loop is unstable. `probe` is what the sweep left of a random vector.
    """

    def __init__(
        self, problem: CoupledProblem, plant: ShiftedPlant, gain: Array, rates: list[float]
    ) -> None:
        self._problem = problem
        self._plant = plant
        self._gain = gain
        self.rates = rates
        self.left_out = 0.0  # the share of S x that slow modes would have added
        self.exhausted = False  # whether it ran out of steps or of memory
        self._passes = 0  # over all rates
        self._steps: list[AdiStep] = []
        self._solvers: dict[tuple[float, bool], Callable[[Array, float], Array]] = {}

    def weigh(self, x: Array) -> Array:
        """W x."""
        problem = self._problem
        u = -self._gain @ x
        return problem.q @ x + problem.n @ u - self._gain.T @ (problem.r @ u + problem.n.T @ x)

    def _stage_costs(self, z: Array) -> Array:
        """zᵀW z, or 0 where that is round-off, which would add up in a costless mode."""
        costs = _dots(z, self.weigh(z))
        return np.where(costs <= 8 * EPS * (self._state_weights @ z**2), 0.0, costs)

    @cached_property
    def _state_weights(self) -> Array:
        """About the diagonal of W, so that a state's unit does not decide what is round-off."""
        problem = self._problem
        gain = self._gain
        if sparse.issparse(problem.q):
            own = problem.q.diagonal()
        else:
            own = np.sqrt(np.mean((problem.q @ random_signs(problem.n_states)[:, None]) ** 2))
        return own + _dots(gain, problem.r @ gain)

    def lasting_modes(self, tol: float) -> LastingModes:
        """What sweeps like this one do not shrink, apart from the free groups.

        A random vector is swept, with each state in the unit of its weight. The cost of what is
        left is set beside that of the same entries with random signs, which do not cancel.
        """
        weights = self._state_weights
        units = np.where(weights > 0, weights, weights.max() or 1)[:, None] ** -0.5
        z = units * np.random.default_rng(1).normal(size=units.shape)
        free = free_groups(self._problem)
        previous = np.inf
        for _ in range(MOST_FURTHER_SWEEPS):
            for rate in self.rates * self._passes:
                z = self._advance(z, rate, max(tol / 10, FINEST))[0]
            z = less_group_means(free, z)
            weighted = units * self.weigh(np.c_[z, z * random_signs(len(z))[:, None]])
            size, terms = np.linalg.norm(weighted, axis=0)
            if np.linalg.norm(z / units) <= FADED:
                return LastingModes.NONE
            if size <= tol * terms:
                break
            if not size < FALLING * previous:
                return LastingModes.COSTLY if size > np.sqrt(EPS) else LastingModes.COSTLESS
            previous = size
        return LastingModes.COSTLESS

    def _solve(self, shift: float, x: Array, accuracy: float, transposed: bool) -> Array:
        if (shift, transposed) not in self._solvers:
            self._solvers[shift, transposed] = self._plant.solver(self._gain, shift, transposed)
        return self._solvers[shift, transposed](x, accuracy)

    def forward(self, x: Array, tol: float, keep: bool = True, negligible: float = 0) -> None:
        """AdiSweep until the rest of S x is below `tol`. `backward` needs the steps to be kept.

        Modes far slower than the shifts are left out if they would add less than `negligible`.
        """
        z = np.column_stack([x, np.random.default_rng(0).normal(size=len(x))])
        first = np.linalg.norm(z, axis=0)
        totals = np.zeros(z.shape[1])
        sizes = list[Array]()
        self.error = np.inf
        accuracy = tol / 10
        count = 0
        solving = 0 if self._plant.direct or self._plant.discrete else tol / 2
        motion = np.full(len(first), np.inf)
        slowest = self.rates[-1]
        while count < MOST_STEPS and fits_in_memory(2 * len(self._steps) * z.size):
            added = np.zeros(z.shape[1])
            for rate in self.rates * -(-LEAST_PASS // len(self.rates)):
                z, step = self._advance(z, rate, float(np.clip(accuracy, FINEST, ROUGHEST)))
                added += step.weight * self._stage_costs(step.solved)
                self._steps += [step] * keep
                count += 1
            self._passes += 1
            totals = totals + added
            norms = np.linalg.norm(z, axis=0)
            self.costs = totals[:-1]
            self.probe = z[:, -1]
            if not (norms <= DIVERGED * first).all():
                self.error = np.inf
                return
            # The random column stands for every direction, so by Cauchy and Schwarz this pass
            # added at most `sizes` to S x, beside its lower bound xᵀS x / ‖x‖.
            floor = np.where(self.costs > 0, self.costs, np.inf) / np.maximum(first[:-1], EPS)
            sizes.append(np.sqrt(added[:-1] * added[-1]) / floor)
            self.error = _tail(sizes) + solving
            # Until the state has met its cost, or faded, more may come.
            waiting = ((self.costs == 0) & (norms[:-1] > tol * first[:-1])).any()
            if self.error <= tol and not (waiting and added[-1] > EPS * totals[-1]):
                return
            moved = self._plant.times(self._gain, z)
            earlier = motion
            motion = np.linalg.norm(moved - self._plant.discrete * z, axis=0)
            slow = (motion * RATIO**2 <= slowest * norms) | (norms <= tol * first)
            if negligible and slow.all() and np.linalg.norm(motion) > np.linalg.norm(earlier) / 2:
                rest = self._stage_costs(z) * norms / np.where(motion > 0, motion, np.inf)
                if (left_out := float((np.sqrt(rest[:-1] * rest[-1]) / floor).max())) < negligible:
                    self.error = self.left_out = left_out
                    return
            shares = added / np.where(totals > 0, totals, 1)
            accuracy = tol / 10 / np.sqrt(shares.max() or 1)
            self._widen(z[:, :-1], moved[:, :-1])
        self.error = max(self.error, float(sizes[-1].max()))
        self.exhausted = True

    def _advance(self, z: Array, rate: float, accuracy: float) -> tuple[Array, AdiStep]:
        """C z, and the step that gave it."""
        shift = self._plant.shift(rate)
        discrete = self._plant.discrete
        if np.isinf(shift):
            return self._plant.times(self._gain, z), AdiStep(shift, 1.0, accuracy, z)
        weight = (shift - 1) * (shift + 1) if discrete else 2 * shift
        solved = self._solve(shift, z, accuracy, transposed=False)
        return (shift if discrete else 1) * z - weight * solved, AdiStep(
            shift, weight, accuracy, solved
        )

    def _widen(self, z: Array, moved: Array) -> None:
        """Add a shift if what still has a cost is slower or faster than they all are."""
        pair = (z - moved, z + moved) if self._plant.discrete else (moved, z)
        change, level = (abs(np.vdot(v, self.weigh(v))) for v in pair)
        if change and level:
            slowest = self.rates[-1]
            fastest = self.rates[0]
            rate = np.clip(np.sqrt(change / level), slowest / RATIO, fastest * RATIO)
            if min(rate, slowest) > LEAST_RATE * max(rate, fastest):
                self.rates = self._plant.rates(min(rate, slowest), max(rate, fastest))

    def backward(self) -> Array:
        """S x."""
        total = np.zeros_like(self._steps[0].solved[:, :-1])
        for shift, weight, accuracy, solved in self._steps[::-1]:
            weighted = self.weigh(np.ascontiguousarray(solved[:, :-1]))
            if np.isinf(shift):
                total = weighted + self._plant.times(self._gain, total, transposed=True)
            else:
                solved = self._solve(shift, weighted - total, accuracy, transposed=True)
                total = (shift if self._plant.discrete else 1) * total + weight * solved
        return total

    def bound(self, factor: Array) -> float:
        """About a bound on the norm of S x, had W been factorᵀ factor."""
        energies = sum(step.weight * ((factor @ step.solved) ** 2).sum(0) for step in self._steps)
        return float(np.sqrt(np.sum(np.asarray(energies)[:-1]) * np.asarray(energies)[-1]))


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("ns,ns->s", left, right)


def _tail(sizes: list[Array]) -> float:
    """The rest of the worst series, if it goes on shrinking as it did over its last quarter."""
    if len(sizes) < 2:
        return np.inf
    back = max(1, len(sizes) // 4)
    last = sizes[-1]
    earlier = sizes[-1 - back]
    ratio = (last / np.where(earlier > 0, earlier, EPS * last + (last == 0))) ** (1 / back)
    # Terms that have stopped shrinking are summed as if they went on for as long as they may.
    return float((last / np.maximum(1 - ratio, 1 / MOST_STEPS)).max())
