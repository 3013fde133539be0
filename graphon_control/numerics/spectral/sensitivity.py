"""How far a result from eigenpairs can be trusted.

`power` is 1 for f(W)x and 2 for the quadratic form ⟨x, f(W)x⟩.
"""

import numpy as np

from ...errors import AccuracyWarning, warn
from ...support.checks import EPS, TINY, Array
from ...support.directions import Directions, ModalFunction
from .bases import Basis, State

# Functions that vary less than this over the spectrum cannot magnify round-off enough to matter.
HARMLESS_RANGE = 1e7
# Round-off that may change a result by more than this gets a warning.
NOTICEABLE = 1e-8
# A result below this share of the function's own size is judged against that share.
NEGLIGIBLE_RESULT = 1e-6


def levels_of(values: Array) -> Array:
    """The size of (F, k, p, n) on each direction, not counting undefined or infinite entries."""
    return np.nan_to_num(abs(values), posinf=0).max(axis=(0, 2, 3))


def shares_of(basis: Basis, state: State) -> Array:
    """Each state's share of energy on each basis function and, last, on the rest; (d + 1, S)."""
    coefficients = basis.project(state)
    left = np.trace(basis.remainder_gram(state, coefficients))
    energies = np.r_[(coefficients**2).sum(axis=1), left[None]].clip(0)
    return energies / np.maximum(energies.sum(axis=0), TINY)


def _size(levels: Array, shares: Array, power: int) -> Array:
    """The size of the result, for states of unit norm."""
    return levels @ shares if power == 2 else np.hypot.reduce(levels[:, None] * np.sqrt(shares))


def warn_of_round_off(levels: Array, shares: Array, power: int, direction: str) -> None:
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


def shifted_error(func: ModalFunction, ranges: Array, shares: Array, power: int) -> float:
    """The relative change of a result if each eigenvalue is off by as much as it may be.

    `ranges` has three rows: the eigenvalues used, and the lowest and highest they may be.
    """
    points, index = np.unique(ranges, return_inverse=True)
    values = func(Directions(points, 0.0, exact=False))
    used, low, high = (values[:, row] for row in index.reshape(3, -1))
    changes = np.maximum(levels_of(low - used), levels_of(high - used))
    levels = levels_of(used)
    size = np.maximum(_size(levels, shares, power), NEGLIGIBLE_RESULT * levels.max() + TINY)
    return float((_size(changes, shares, power) / size).max())
