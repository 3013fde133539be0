"""What a running loop shows at one time."""

from typing import NamedTuple

import numpy as np

from ...errors import ConvergenceError
from ...support.checks import Array
from ..interconnection import Interconnection

# Squares of larger values overflow.
DIVERGED = 1e150


class Instant(NamedTuple):
    """z, the input in force, and the latest command, as columns of the whole network."""

    z: Array
    inputs: Array
    commands: Array


def require_finite(values: Array, link: Interconnection, tick: float) -> Array:
    """Pass on the values at this tick, unless the loop has diverged."""
    if not np.abs(values).max() < DIVERGED:
        time = tick * link.problem.timeline.unit
        raise ConvergenceError(
            f"The loop diverges: it has passed {DIVERGED:.0e} by t = {time:.6g}. Simulate a "
            "shorter time to see how. A shorter period or delay, or wider limits, may cure it."
        )
    return values
