"""Random numbers: a user's seed, and a mean over seeded random vectors with its standard error."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import AccuracyWarning, ConvergenceError, InputError, warn
from .checks import Array
from .diagnostics import Diagnostics, Result, joined
from .progress import progress_bar
from .tolerances import USELESS

# Sampling ends at this relative standard error: four of them make 0.1%.
TARGET_STANDARD_ERROR = 2.5e-4
# An estimate with a larger relative standard error gets a warning.
ROUGH_STANDARD_ERROR = 1e-2


class Batch(NamedTuple):
    """The mean over some random vectors, and the variance of that mean."""

    mean: float
    variance: float
    diagnostics: Diagnostics


def generator(seed: Any) -> np.random.Generator:
    """Accept a seed as NumPy does."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0, a numpy Generator or None, not {seed!r}."
        ) from None


def signs(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Random ±1, which estimate a trace with the least variance."""
    return rng.integers(2, size=shape, dtype=np.int8) * 2.0 - 1


def sampled_mean(
    draw: Callable[[np.random.Generator], Batch],
    most: int,
    exact_method: str,
    exact: Callable[[], Result] | None = None,
) -> Result:
    """The Monte Carlo mean of up to `most` equal batches, always from the same seed.

    If its standard error stays large, the `exact` value is taken. If there is none, the message
    advises the design's `exact_method`.
    """
    rng = np.random.default_rng(0)
    batches = []
    with progress_bar("Averaging over random vectors", " batches") as bar:
        for count in range(1, most + 1):
            batches.append(draw(rng))
            bar.update()
            mean = sum(batch.mean for batch in batches) / count
            error = np.sqrt(sum(batch.variance for batch in batches)) / count
            error = float(error) if np.isfinite(mean) else 0.0
            if error <= TARGET_STANDARD_ERROR * abs(mean):
                break
    if error > ROUGH_STANDARD_ERROR * abs(mean) > 0:
        if exact:
            return exact()
        remedy = (
            "Random vectors do poorly on a small network, or where a few slow modes or nodes carry "
            f'most of the cost. For an exact value, design with method="{exact_method}".'
        )
        if error > USELESS * abs(mean):
            raise ConvergenceError(
                f"The average cost was not found to within {USELESS:.0%}: it is {mean:.3g}, with a "
                f"standard error of {error / abs(mean):.0%}. {remedy}"
            )
        warn(
            f"The average cost, {mean:.3g}, has a standard error of {error / abs(mean):.0%}. "
            + remedy,
            AccuracyWarning,
        )
    diagnostics = joined(*(batch.diagnostics for batch in batches))
    return Result(np.array(mean), replace(diagnostics, standard_error=error))
