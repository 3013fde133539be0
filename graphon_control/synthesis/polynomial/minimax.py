"""The constant polynomial gain with the least worst-case cost ratio on a set of eigenvalues.

    minimise t over the coefficients, subject to √(1 - J*(λ) / J(λ)) ≤ t at each point λ,

by sequential quadratic programming (SciPy's SLSQP) on exact gradients. This form of the cost ratio
is nearly linear in the gain, both near the optimum and near instability. For scalar nodes each
constraint confines the gain to an interval, so the minimum is global. For matrix nodes it is
local. If no start is stable, the largest growth rate of any pole is minimised first.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog, minimize

from ...numerics.dense.lyapunov import stable_gramian
from ...numerics.dense.stacks import diagonal, solve, transpose
from ...support.checks import Array
from .excess import NEGLIGIBLE_EXCESS, SteadyExcess

# Singular values this small beside the largest belong to conditions that repeat others.
RANK_TOL = 1e-10
# SLSQP stops at this relative change in t. A bound is then settled to about six digits.
SLSQP_TOL = 1e-7
MOST_SLSQP_STEPS = 60
# SLSQP is restarted, with its variables scaled afresh, while a run cuts the excess by this factor.
RESTART_PROGRESS = 0.97
MOST_SLSQP_RUNS = 8
# The violation reported for an unstable gain, in units of t. SLSQP then shortens its step.
UNSTABLE_VIOLATION = 10.0
# Stabilising stops once every pole decays at this share of the optimal loop's slowest rate.
ENOUGH_DECAY = 0.25
# It gives up when a step would gain less than this share of that rate, or after so many steps.
LEAST_STEP = 1e-4
MOST_LINEAR_STEPS = 25

Function = Callable[[Array], Array]


class _GainSpace:
    """The polynomial gains that are optimal on costless states, as an affine function of x.

        K(λᵢ) = Σⱼ basis[i, j] Cⱼ,    C = origin + axes @ x,    C of shape (terms, m, n).

    The axes are scaled so that to first order |x|² is the excess summed over the points, beyond
    that of the least-squares fit, which lies at x = 0.
    """

    def __init__(self, model: SteadyExcess, basis: Array) -> None:
        self._basis = basis
        self._origin, axes = _optimal_on_costless_states(model, basis)
        k, _, n = model.optimal[0].shape

        # To first order the excess of an error Δ is ‖left Δ right‖². Make the axes orthonormal
        # in that norm.
        identity = np.tile(np.eye(n), (k, 1, 1))
        gramian = stable_gramian(transpose(model.closed), identity, model.discrete)
        levels, vectors = np.linalg.eigh(np.nan_to_num(gramian))
        self._left = model.input_scale
        self._right = model.whitening.back @ (vectors * np.sqrt(levels.clip(0))[:, None])
        design = self._weighted(np.einsum("kj,jiav->vkia", basis, axes)).T
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        kept = singular > RANK_TOL * singular.max(initial=0)
        self._to_x = left[:, kept].T
        self._axes = axes @ (right[kept].T / singular[kept])
        self.size = int(kept.sum())
        self._origin = self._origin + self._axes @ self.nearest(model.optimal)

    def _weighted(self, errors: Array) -> Array:
        """Errors (count, k, m, n) in the gain as rows, whose squared length is about the excess."""
        weighted = self._left @ errors @ self._right
        return weighted.reshape(len(errors), np.prod(weighted.shape[1:]))

    def gains(self, x: Array) -> Array:
        """The gain at each point, (1, k, m, n)."""
        return np.tensordot(self._basis, self._origin + self._axes @ x, 1)[None]

    def nearest(self, gains: Array) -> Array:
        """The x whose gains are nearest to these, in the weighted norm."""
        return self._to_x @ self._weighted(gains - self.gains(np.zeros(self.size)))[0]

    def jacobian(self, gradients: Array) -> Array:
        """The derivatives (k, size) in x, from each point's gradient (k, m, n) in its own gain."""
        outer = self._basis[:, :, None, None] * gradients[:, None]
        return np.nan_to_num(np.tensordot(outer, self._axes, 3), posinf=0, neginf=0)


def _optimal_on_costless_states(model: SteadyExcess, basis: Array) -> tuple[Array, Array]:
    """Coefficients (terms, m, n) of one such gain, and the directions (terms, m, n, free) left."""
    optimal = model.optimal[0]
    k, m, n = optimal.shape
    terms = basis.shape[1]
    units = np.sqrt(diagonal(model.loop.cost).max(axis=0))
    units = np.where(units > 0, units, 1)
    # Each row of the coefficients meets the same conditions, K F = K* F on the costless part F.
    costless = model.costless_part / units
    conditions = np.einsum("kj,kab->kbja", basis, units[:, None] * costless).reshape(k * n, -1)
    targets = transpose(optimal @ costless).reshape(k * n, m)
    used = conditions.any(axis=1)
    particular = np.zeros((terms * n, m))
    free = np.eye(terms * n)
    if used.any():
        particular = np.linalg.lstsq(conditions[used], targets[used], rcond=RANK_TOL)[0]
        free = null_space(np.linalg.qr(conditions[used], mode="r"), rcond=RANK_TOL)
    origin = transpose(particular.reshape(terms, n, m)) * units
    axes = np.einsum("jaf,a,il->jialf", free.reshape(terms, n, free.shape[1]), units, np.eye(m))
    return origin, axes.reshape(terms, m, n, m * free.shape[1])


def minimax_gains(model: SteadyExcess, basis: Array, starts: Sequence[Array]) -> Array:
    """The best gains found, (1, k, m, n), in the span of the columns of `basis` (k, terms).

    The search starts from the best of the least-squares fit and the gains `starts`.
    """
    space = _GainSpace(model, basis)

    def worst(x: Array) -> float:
        return float(model.of(space.gains(x)).max())

    def loss(x: Array) -> Array:
        """√(1 - J*/J) at each point."""
        excess = model.of(space.gains(x))
        return np.where(excess < np.inf, np.sqrt(excess / (1 + excess)), np.inf)

    def jacobian(x: Array) -> Array:
        excess, gradient = model.gradient(space.gains(x))
        slope = 1 / (2 * np.sqrt(excess) * (1 + excess) ** 1.5)
        return space.jacobian(gradient * slope[:, None, None])

    options = [np.zeros(space.size), *map(space.nearest, starts)]
    x = min(options, key=worst)
    if space.size and worst(x) == np.inf:
        x = _stabilised(model, space, options)
    for _ in range(MOST_SLSQP_RUNS if space.size else 0):
        before = worst(x)
        level = loss(x).max()
        if before < NEGLIGIBLE_EXCESS or not level < 1:
            break
        # The error in the gain goes as the root of a small excess, and in step with a large one.
        longest = np.sqrt(before * (1 + before))
        x = _lower_maximum(loss, jacobian, x, min(level, 1 - level), longest)
        if worst(x) > RESTART_PROGRESS * before:
            break
    return space.gains(x)


def _stabilised(model: SteadyExcess, space: _GainSpace, starts: Sequence[Array]) -> Array:
    """Push the poles inside the boundary, by linear programs within a trust region.

    For scalar nodes the problem is convex, so a stable gain is found if there is one.
    """
    optimal_decay = abs(model.growth(np.linalg.eigvals(model.closed)).max(axis=1))

    def closed(x: Array) -> Array:
        return model.closed - model.b @ model.scaled(space.gains(x)[0] - model.optimal[0])

    def growth(x: Array) -> Array:
        """For each pole, 0 at the slowest decay of the optimal loop, and 1 on the boundary."""
        poles = np.linalg.eig(closed(x))[0]
        return (1 + model.growth(poles) / optimal_decay[:, None]).T.ravel()

    def jacobian(x: Array) -> Array:
        """Of `growth`. A pole with eigenvectors l and r moves by lᵀ dF r as the loop F changes."""
        poles, right = np.linalg.eig(closed(x))
        left = solve(right, np.broadcast_to(np.eye(poles.shape[1]), right.shape))
        outward = np.exp(-1j * np.angle(poles)) if model.discrete else np.ones_like(poles)
        slopes = np.einsum("kp,kpi,kjp->pkij", outward / optimal_decay[:, None], left, right).real
        gradients = model.unscaled_gradient(-transpose(model.b) @ slopes)
        return np.vstack([space.jacobian(gradient) for gradient in gradients])

    x = starts[0]
    if not (optimal_decay > 0).all():
        return x
    for x in sorted(starts, key=lambda x: growth(x).max()):
        radius = np.inf
        for _ in range(MOST_LINEAR_STEPS):
            values = growth(x)
            if values.max() < 1:
                return x
            step, predicted = _linear_step(values, jacobian(x), radius)
            if not predicted < values.max() - LEAST_STEP:
                break
            if growth(x + step).max() < values.max():
                x = x + step
                radius = 2 * abs(step).max()
            else:
                radius = abs(step).max() / 4
    return x


def _linear_step(values: Array, slopes: Array, radius: float) -> tuple[Array, float]:
    """A step within the trust `radius` that minimises max(values + slopes @ step), and that max."""
    count, size = slopes.shape
    # One unit of the program's variables moves the worst value by about its own size.
    unit = values.max() / (abs(slopes[values.argmax()]).max() or 1)
    bounds = [(1 - ENOUGH_DECAY, np.inf)] + [(-radius / unit, radius / unit)] * size
    result = linprog(
        np.eye(1 + size)[0], np.c_[-np.ones(count), unit * slopes], -values, bounds=bounds
    )
    return (unit * result.x[1:], result.x[0]) if result.success else (np.zeros(size), np.inf)


def _lower_maximum(
    values: Function, jacobian: Function, start: Array, unit: float, longest: float
) -> Array:
    """One SLSQP run on: minimise t subject to values(x) ≤ t. Returns the best x visited.

    Its variables y are scaled. y[0] is the change of t in this `unit`. Along y[1:], a step of
    length 1 about uses up each value's room below the maximum, but is at most `longest` in x.
    """
    at_start = values(start)
    level = at_start.max()
    first = np.eye(1 + len(start))[0]
    sensitivity = jacobian(start) / (level - at_start + unit)[:, None]
    _, singular, axes = np.linalg.svd(np.r_[sensitivity, np.zeros((len(start), len(start)))], False)
    steps = axes.T / np.maximum(singular, 1 / longest)
    visited = [(level, start)]

    def slack(y: Array) -> Array:
        x = start + steps @ np.nan_to_num(y[1:])
        found = values(x)
        visited.append((found.max(), x))
        # SLSQP's line search overlooks a constraint that was not active, so fail them all.
        return np.where(found.max() < np.inf, y[0] - (found - level) / unit, -UNSTABLE_VIOLATION)

    def slack_jacobian(y: Array) -> Array:
        slopes = jacobian(start + steps @ np.nan_to_num(y[1:]))
        return np.c_[np.ones(len(slopes)), -slopes @ steps / unit]

    minimize(
        lambda y: (y[0], first),
        0 * first,
        jac=True,
        method="SLSQP",
        constraints=[{"type": "ineq", "fun": slack, "jac": slack_jacobian}],
        options={"ftol": SLSQP_TOL, "maxiter": MOST_SLSQP_STEPS},
    )
    return min(visited, key=lambda one: one[0])[1]
