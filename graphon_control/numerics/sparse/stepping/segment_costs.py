"""The cost of a constant gain from one state, added up along its Krylov segments.

    J = Σ over the segments of ∫ yᵀ W y ds,    W = Vᵀ q V + 2 Vᵀ n U + Uᵀ r U,

where the state is V y and the input U y. Each term is a small Gramian. The horizon is infinite, so
the sum ends when the state has decayed, has come to rest at no cost, or has diverged.
"""

from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ....support.progress import progress_bar
from ....support.tolerances import EPS
from ...dense.lyapunov import finite_gramian
from ...dense.stacks import symmetric_part
from ...problem import CoupledProblem
from .krylov_segments import Segment, SegmentBuilder

# If the time integral of the state is this many times its first value times the shortest time
# constant, the loop is unstable, or within round-off of a loop that is.
MOST_STATE_INTEGRAL = 1e12
# A state is at rest if it loses less than this share of its norm while the time doubles.
AT_REST = 1e-6
# In that time a chain of four integrators multiplies it by this. More is exponential growth.
MOST_DRIFT = 8
# In shortest time constants: the first segment, and the wait before a state counts as at rest.
FIRST_SPAN = 16
LEAST_REST = 1000
# The sum ends when both the state's energy and the latest costs are this far below the tolerance.
TAIL_SHARE = 1e-2


class SummedCost(NamedTuple):
    """A cost and its relative error.

    `doubt` is the most that round-off may add to that. It is inf if some mode did not decay, since
    products cannot tell that from one that barely does.
    """

    value: float
    error: float
    doubt: float


def _weight_on(problem: CoupledProblem, segment: Segment) -> Array:
    """W, the running cost in the coordinates y of a segment."""
    x = np.ascontiguousarray(segment.basis.T)
    u = np.ascontiguousarray(segment.inputs.T)
    return symmetric_part(x.T @ (problem.q @ x + 2 * (problem.n @ u)) + u.T @ (problem.r @ u))


def cost_by_segments(
    problem: CoupledProblem, builder: SegmentBuilder, x: Array, tol: float
) -> SummedCost:
    """The cost from one vector x, added up along its trajectory."""
    timeline = problem.timeline
    first_norm = np.linalg.norm(x)
    if not first_norm:
        return SummedCost(0.0, 0.0, 0.0)
    probes = np.column_stack([x, np.random.default_rng(0).normal(size=len(x))])
    moved = builder.dynamics.apply(probes)[0]
    speed = (np.linalg.norm(moved, axis=0) / np.linalg.norm(probes, axis=0)).max()
    # The shortest time constant, in ticks.
    shortest = 1.0 if timeline.discrete else 1 / float(speed or 1)
    now = 0.0
    total = 0.0
    error = 0.0
    largest_weight = 0.0
    with progress_bar("Adding up the cost") as bar:
        while True:
            # Time at most doubles, so that the state is seen to come to rest.
            longest = max(now, FIRST_SPAN * shortest)
            segment = builder.segment(x, longest)
            bar.update(len(segment.basis))
            weight = _weight_on(problem, segment)
            cost = finite_gramian(segment.matrix, weight, segment.length, timeline.discrete)
            added = segment.norm**2 * cost[0, 0]
            y = segment.coordinates(segment.length)
            x = y @ segment.basis
            norm = float(np.linalg.norm(y))
            now = now + segment.length
            if not np.isfinite(added + norm):
                return SummedCost(np.inf, 0.0, np.inf)
            largest_weight = max(largest_weight, abs(weight).max())
            noise = EPS * largest_weight * max(norm, segment.norm) ** 2 * segment.length
            costless = added <= 8 * noise  # round-off in a costless mode must not add up
            if not costless:
                total = total + added
                error = error + added * 2 * builder.error + noise / 8
            # What is left of the cost, if the latest rate went on for as long again. Unless that is
            # small, the state itself must fall to the tolerance.
            tail = added / segment.length * now
            decayed = TAIL_SHARE * np.sqrt(tol) if tail <= TAIL_SHARE * tol * total else tol
            if norm <= first_norm * decayed:
                break
            drifts = segment.length == longest and 1 - AT_REST <= norm / segment.norm <= MOST_DRIFT
            if drifts and costless and now > LEAST_REST * shortest:
                return SummedCost(total, float(error / (total or 1)), np.inf)
            if norm * now > MOST_STATE_INTEGRAL * first_norm * shortest:
                return SummedCost(np.inf, 0.0, np.inf)
    return SummedCost(total, float(error / (total or 1)), EPS * now / shortest)
