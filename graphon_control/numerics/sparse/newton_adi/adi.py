"""S x for the cost matrix S of a stable loop M = a - b K, by the ADI iteration on vectors.

    MᵀS + S M + W = 0,    or S = W + MᵀS M,    with W = q - n K - Kᵀnᵀ + Kᵀr K.

For a shift σ and R = (σ - M)⁻¹, both become S = w RᵀW R + CᵀS C with the Cayley transform
C = θ - w R. Here θ = 1 and w = 2σ, or in discrete time θ = σ and w = σ² - 1. C shrinks every
decaying mode, and most those with a pole near the mirror image of σ. So over a cycle of shifts:

    forward, from z₀ = x:     zₖ₊₁ = Cₖ zₖ,    and xᵀS x = Σ wₖ (Rₖ zₖ)ᵀW (Rₖ zₖ),
    backward, from y = 0:     y ← wₖ RₖᵀW Rₖ zₖ + Cₖᵀ y,    which ends at S x.

Unlike low-rank ADI this holds no factor of S, so W may have any rank. A random probe vector is
swept along with x. It has a part in every mode, and so bounds the terms that are still to come.

Wachspress, Appl. Math. Lett. 1 (1988).
"""

from collections.abc import Callable
from enum import Enum, auto
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.memory import fits_in_memory
from ....support.tolerances import EPS
from ...grounding import free_groups, less_group_means
from ...problem import CoupledProblem
from ..power_method import random_column
from ..structure import random_signs
from .shifts import SHIFT_RATIO, ShiftedPlant

MOST_ADI_STEPS = 20_000
# A cycle has at least this many steps, since an oscillating term may vanish in a single one.
SHORTEST_CYCLE = 4
# A state that has grown by this factor is unstable.
UNSTABLE_GROWTH = 1e9
# Slower rates than this share of the fastest are round-off.
LEAST_RATE = 1e-13
# The range of relative accuracies that an iterative solve is asked for.
ROUGHEST_SOLVE = 1e-3
FINEST_SOLVE = 1e-13
# A random vector has a part of about 1 in each mode, and hardly by chance one as small as this.
PROBE_VANISHED = 1e-5
# A cost is still decaying if another sweep leaves at most this share of it. So many are tried.
STILL_DECAYING = 0.5
MOST_FURTHER_SWEEPS = 8


class LastingModes(Enum):
    """The modes of a loop that were not seen to decay."""

    NONE = auto()
    COSTLESS = auto()  # there are some, but they seem to cost nothing
    COSTLY = auto()  # some may have a cost, which the sweeps have missed


class AdiStep(NamedTuple):
    """What the backward sweep needs of one forward step."""

    shift: float  # σ; inf for a plain step z⁺ = M z of discrete time
    weight: float  # w
    accuracy: float  # of its solves
    solved: Array  # R z


class AdiSweep:
    """The forward and the backward sweep under one gain. `forward` sets the attributes.

    Attributes
    ----------
    costs : xᵀS x for each column
    error : the relative error of S x; inf if the loop is unstable
    probe : what the sweep left of the random vector
    rates : those of the shifts, the fastest first, with any that the sweep added
    left_out : the share of S x that slow modes would have added
    exhausted : whether it ran out of steps or of memory
    """

    def __init__(
        self, problem: CoupledProblem, plant: ShiftedPlant, gain: Array, rates: list[float]
    ) -> None:
        self._problem = problem
        self._plant = plant
        self._gain = gain
        self.rates = rates
        self.left_out = 0.0
        self.exhausted = False
        self._cycles = 0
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

    def _solve(self, shift: float, x: Array, accuracy: float, transposed: bool) -> Array:
        """R x, or Rᵀx."""
        if (shift, transposed) not in self._solvers:
            self._solvers[shift, transposed] = self._plant.solver(self._gain, shift, transposed)
        return self._solvers[shift, transposed](x, accuracy)

    def forward(self, x: Array, tol: float, keep: bool = True, negligible: float = 0) -> None:
        """Sweep from the columns x until the terms still to come are below `tol`, relative to S x.

        `backward` needs the steps to be kept. Modes far slower than the shifts are left out if
        they would add less than the share `negligible`.
        """
        z = np.column_stack([x, random_column(len(x))])  # the probe is the last column
        first_norms = np.linalg.norm(z, axis=0)
        totals = np.zeros(z.shape[1])
        terms = list[Array]()  # what each cycle added to S x, relative to that
        self.error = np.inf
        accuracy = tol / 10
        count = 0
        solve_error = 0 if self._plant.direct or self._plant.discrete else tol / 2
        motion = np.full(len(first_norms), np.inf)
        slowest = self.rates[-1]
        while count < MOST_ADI_STEPS and fits_in_memory(2 * len(self._steps) * z.size):
            added = np.zeros(z.shape[1])
            accuracy = float(np.clip(accuracy, FINEST_SOLVE, ROUGHEST_SOLVE))
            for rate in self.rates * ceil(SHORTEST_CYCLE / len(self.rates)):
                z, step = self._advance(z, rate, accuracy)
                added += step.weight * self._stage_costs(step.solved)
                if keep:
                    self._steps.append(step)
                count += 1
            self._cycles += 1
            totals = totals + added
            norms = np.linalg.norm(z, axis=0)
            self.costs = totals[:-1]
            self.probe = z[:, -1]
            if not (norms <= UNSTABLE_GROWTH * first_norms).all():
                self.error = np.inf
                return

            # The probe stands for every direction. So by Cauchy and Schwarz, this cycle added to
            # S x at most the root of its cost times the probe's. And ‖S x‖ ≥ xᵀS x / ‖x‖.
            floor = np.where(self.costs > 0, self.costs, np.inf) / np.maximum(first_norms[:-1], EPS)
            terms.append(np.sqrt(added[:-1] * added[-1]) / floor)
            self.error = _geometric_tail(terms) + solve_error
            # A state with no cost so far may yet reach a weighted node, unless it has decayed.
            has_decayed = norms <= tol * first_norms
            may_cost_later = ((self.costs == 0) & ~has_decayed[:-1]).any()
            if self.error <= tol and not (may_cost_later and added[-1] > EPS * totals[-1]):
                return

            # If only slow modes are left, each would add its running cost times its time constant.
            moved = self._plant.times(self._gain, z)
            earlier = motion
            motion = np.linalg.norm(moved - self._plant.discrete * z, axis=0)
            is_slow = (motion * SHIFT_RATIO**2 <= slowest * norms) | has_decayed
            is_steady = np.linalg.norm(motion) > np.linalg.norm(earlier) / 2
            if negligible and is_slow.all() and is_steady:
                rest = self._stage_costs(z) * norms / np.where(motion > 0, motion, np.inf)
                if (left_out := float((np.sqrt(rest[:-1] * rest[-1]) / floor).max())) < negligible:
                    self.error = self.left_out = left_out
                    return

            # Smaller terms allow rougher solves.
            shares = added / np.where(totals > 0, totals, 1)
            accuracy = tol / 10 / np.sqrt(shares.max() or 1)
            self._widen(z[:, :-1], moved[:, :-1])
        self.error = max(self.error, float(terms[-1].max()))
        self.exhausted = True

    def _advance(self, z: Array, rate: float, accuracy: float) -> tuple[Array, AdiStep]:
        """C z, and the step that gave it."""
        shift = self._plant.shift(rate)
        discrete = self._plant.discrete
        if np.isinf(shift):
            return self._plant.times(self._gain, z), AdiStep(shift, 1.0, accuracy, z)
        weight = (shift - 1) * (shift + 1) if discrete else 2 * shift
        solved = self._solve(shift, z, accuracy, transposed=False)
        theta = shift if discrete else 1
        return theta * z - weight * solved, AdiStep(shift, weight, accuracy, solved)

    def _widen(self, z: Array, moved: Array) -> None:
        """Add a shift if the costly part of z is slower or faster than all. `moved` is M z."""
        # The rate of z is ‖M z‖ / ‖z‖ in the norm of W; in discrete time, after Cayley's transform.
        pair = (z - moved, z + moved) if self._plant.discrete else (moved, z)
        change, level = (abs(np.vdot(v, self.weigh(v))) for v in pair)
        if change and level:
            slowest = self.rates[-1]
            fastest = self.rates[0]
            rate = np.clip(np.sqrt(change / level), slowest / SHIFT_RATIO, fastest * SHIFT_RATIO)
            if min(rate, slowest) > LEAST_RATE * max(rate, fastest):
                self.rates = self._plant.rates(min(rate, slowest), max(rate, fastest))

    def backward(self) -> Array:
        """S x, in the shape of x."""
        total = np.zeros_like(self._steps[0].solved[:, :-1])
        for shift, weight, accuracy, solved in self._steps[::-1]:
            weighted = self.weigh(np.ascontiguousarray(solved[:, :-1]))
            if np.isinf(shift):
                total = weighted + self._plant.times(self._gain, total, transposed=True)
            else:
                solved = self._solve(shift, weighted - total, accuracy, transposed=True)
                total = (shift if self._plant.discrete else 1) * total + weight * solved
        return total

    def norm_bound(self, factor: Array) -> float:
        """About a bound on ‖S x‖ had W been factorᵀ factor, from the kept steps and the probe."""
        energies = sum(step.weight * ((factor @ step.solved) ** 2).sum(0) for step in self._steps)
        return float(np.sqrt(np.sum(np.asarray(energies)[:-1]) * np.asarray(energies)[-1]))

    def lasting_modes(self, tol: float) -> LastingModes:
        """The modes that sweeps as long as this one do not shrink, apart from the `free_groups`.

        A new random vector is swept, with each state in the unit of its weight. What is left of it
        is costless if W z is far below W times the same entries with random signs.
        """
        weights = self._state_weights
        units = np.where(weights > 0, weights, weights.max() or 1)[:, None] ** -0.5
        z = units * np.random.default_rng(1).normal(size=units.shape)
        free = free_groups(self._problem)
        previous = np.inf
        for _ in range(MOST_FURTHER_SWEEPS):
            for rate in self.rates * self._cycles:
                z = self._advance(z, rate, max(tol / 10, FINEST_SOLVE))[0]
            z = less_group_means(free, z)
            weighted = units * self.weigh(np.c_[z, z * random_signs(len(z))[:, None]])
            size, terms = np.linalg.norm(weighted, axis=0)
            if np.linalg.norm(z / units) <= PROBE_VANISHED:
                return LastingModes.NONE
            if size <= tol * terms:
                break
            if not size < STILL_DECAYING * previous:
                return LastingModes.COSTLY if size > np.sqrt(EPS) else LastingModes.COSTLESS
            previous = size
        return LastingModes.COSTLESS


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("ns,ns->s", left, right)


def _geometric_tail(terms: list[Array]) -> float:
    """The sum still to come, in the worst column, if the terms shrink as in their last quarter."""
    if len(terms) < 2:
        return np.inf
    back = max(1, len(terms) // 4)
    last = terms[-1]
    earlier = terms[-1 - back]
    ratio = (last / np.where(earlier > 0, earlier, EPS * last + (last == 0))) ** (1 / back)
    # Terms that have stopped shrinking are summed as if they went on for as long as they may.
    return float((last / np.maximum(1 - ratio, 1 / MOST_ADI_STEPS)).max())
