"""What a gain loses against the optimal one, direction by direction.

With cost matrices P of the gain and S of the optimum, the worst ratio xᵀPx / xᵀSx is the largest
eigenvalue of the pencil (P, S). Both are semidefinite, so S is inverted on its range only.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.dense.loop import Loop
from ..numerics.dense.stacks import diagonal, is_finite, size, transpose
from ..support.checks import Array
from ..support.tolerances import TINY

# A diagonal entry this small beside the largest is the square of a rounding error.
ZERO_DIAGONAL = 1e-20
# With a unit diagonal, an eigenvalue this small beside the largest is round-off: a costless state.
ZERO_COST = 1e-12
# On such a state, a cost above this, in the same scaling, is more than round-off.
REAL_COST = 1e-9


class Whitening(NamedTuple):
    """Coordinates z = `forward` x in which the cost xᵀSx is |z|², and the map `back` from them.

    Both are zero on the coordinates marked `costless`.
    """

    forward: Array
    back: Array
    costless: Array

    @property
    def costly_part(self) -> Array:
        """The projector that removes the costless states."""
        return self.back @ self.forward


def whitening(cost: Array) -> Whitening:
    """Whiten a stack (k, n, n) of semidefinite matrices.

    Each is first scaled to a unit diagonal, so that the states' units do not decide what is zero.
    """
    cost = np.where(is_finite(cost)[:, None, None], cost, 0.0)
    used = diagonal(cost) > ZERO_DIAGONAL * size(cost)[:, None]
    scale = np.sqrt(np.where(used, diagonal(cost), 1.0))
    inverse = used / scale
    levels, axes = np.linalg.eigh(cost * inverse[:, :, None] * inverse[:, None])
    costless = levels <= ZERO_COST * levels[:, -1:]
    roots = np.sqrt(np.where(costless, 1.0, levels))
    axes = axes * ~costless[:, None]
    forward = transpose(axes * roots[:, None]) * (used * scale)[:, None]
    return Whitening(forward, inverse[:, :, None] * axes / roots[:, None], costless)


def worst_ratio(actual: Array, best: Array) -> Array:
    """The largest xᵀ actual x / xᵀ best x of each pair of matrices, and at least 1.

    A state that costs nothing under both counts as 1, and as inf if only under `best`.
    """
    usable = is_finite(actual) & is_finite(best)
    actual, best = (np.where(usable[:, None, None], x, 0.0) for x in (actual, best))
    # Scale the states alike, so that their units do not decide what counts as zero.
    floor = ZERO_DIAGONAL * size(actual)[:, None] + TINY
    scale = np.sqrt(np.maximum(diagonal(actual), floor))
    actual, best = (x / scale[:, :, None] / scale[:, None, :] for x in (actual, best))
    levels, axes = np.linalg.eigh(best)
    actual = transpose(axes) @ actual @ axes
    costless = levels <= ZERO_COST * levels[:, -1:]
    whiten = np.where(costless, 0.0, 1 / np.sqrt(np.where(costless, 1.0, levels)))
    ratio = np.linalg.eigvalsh(actual * whiten[:, :, None] * whiten[:, None, :])[:, -1]
    unbounded = ~usable | (costless & (diagonal(actual) > REAL_COST)).any(axis=1)
    return np.where(unbounded, np.inf, np.maximum(ratio, 1.0))


def cost_ratio(approximate: Loop, optimal: Loop) -> Array:
    """The worst J̃/J* over the initial states of each direction; NaN on invalid trial points."""
    return np.where(optimal.data.valid, worst_ratio(approximate.cost, optimal.cost), np.nan)


def state_ratio(approximate: Loop, optimal: Loop, ticks: Array) -> tuple[Array, Array]:
    """The sign and log |x̃/x̄| of the approximate state over the optimal one, (directions, times).

    For nodes with several states it is the ratio of the transition matrices' Frobenius norms.
    Proposition 3 of Gao and Caines is the case of scalar nodes and a constant B.
    """
    top, bottom = (loop.transition(ticks, keep_small=True) for loop in (approximate, optimal))
    logs = [x.log + np.log(np.linalg.norm(x.unit, axis=(-2, -1))) for x in (top, bottom)]
    log = np.where(logs[0] == logs[1], 0.0, logs[0] - logs[1])  # both may be exactly zero
    opposite = (top.unit.shape[-1] == 1) & (top.unit[..., 0, 0] * bottom.unit[..., 0, 0] < 0)
    return np.where(opposite, -1.0, 1.0).T, np.where(optimal.data.valid, log, np.nan).T
