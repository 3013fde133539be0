"""The cost of a constant gain K: ∫ xᵀW x dt along dx/dt = M x, or the sum along x⁺ = M x.

    M = a - b K,    W = q - n K - Kᵀnᵀ + Kᵀr K.

On an infinite horizon the cost is inf where the state excites a growing mode, or a costly one on
the stability boundary.
"""

import numpy as np
from scipy.linalg import expm, matrix_balance

from ..modal.batched import symmetric_part
from ..support.checks import EPS, Array
from ..support.progress import progress_bar
from .matrices import DenseMatrices
from .modes import MODE_NOISE, Modes, costly_basis, lyapunov
from .motion.segments import Segment, SegmentBuilder
from .problem import CoupledProblem

# If the time integral of the state is this many times its first value times the shortest time
# constant, the loop is unstable, or within round-off of a loop that is.
DIVERGED = 1e12
# A state is at rest if it loses less than this share of its norm while the time doubles.
AT_REST = 1e-6
# In that time a chain of four integrators multiplies it by this. More is exponential growth.
MOST_DRIFT = 8
# In shortest time constants: the first segment, and the wait before a state counts as at rest.
FIRST_SPAN, LEAST_REST = 16, 1000
# The sum ends when both the state's energy and the latest costs are this far below the tolerance.
FADED = 1e-2


def cost_over(closed: Array, weight: Array, final: Array, span: float, discrete: bool) -> Array:
    """The cost matrix of a dense loop over a finite span, by doubling."""
    size, repeats = len(closed), round(span)
    if not discrete:  # one short step, from Van Loan's block exponential
        repeats = 2 ** int(np.ceil(np.log2(max(np.linalg.norm(closed, 1) * span, 1))))
        scale, step = np.linalg.norm(weight, 1) or 1, span / repeats
        blocks = expm(np.block([[-closed.T * step, weight / scale], [0 * closed, closed * step]]))
        closed = blocks[size:, size:]
        weight = closed.T @ blocks[:size, size:] * (scale * step)
    while repeats:
        if repeats % 2:
            final = weight + closed.T @ final @ closed
        if repeats := repeats // 2:
            closed, weight = closed @ closed, weight + closed.T @ weight @ closed
    return symmetric_part(final)


def quadratic(matrix: Array, x: Array) -> Array:
    """xᵀ matrix x for each column; inf where it overflows."""
    values = np.einsum("ns,ns->s", x, matrix @ x)
    return np.where(np.isfinite(values), values.clip(0), np.where(x.any(axis=0), np.inf, 0.0))


class DenseCosts:
    """Costs from a Lyapunov equation on the decaying modes, or from doubling on a finite span."""

    def __init__(self, data: DenseMatrices, gain: Array, span: float, discrete: bool) -> None:
        closed = data.a - data.b @ gain
        weight = symmetric_part(data.q - 2 * data.n @ gain + gain.T @ data.r @ gain)
        self._lasting = np.zeros((0, len(closed)))
        self._units = units = np.ones(len(closed))
        if np.isfinite(span):
            self.matrix = cost_over(closed, weight, data.z, span, discrete)
            return
        self._units = units = matrix_balance(closed, permute=False, separate=True)[1][0]
        outer = np.outer(units, units)
        terms = (abs(data.q) + abs(gain.T) @ abs(data.r) @ abs(gain)) * outer
        closed, weight = closed * units / units[:, None], weight * outer
        norm = float(
            np.linalg.norm((abs(data.a) + abs(data.b) @ abs(gain)) * units / units[:, None], 1)
        )
        kept = costly_basis(closed, weight, discrete, terms, norm)
        kept = np.eye(len(closed)) if kept is None else kept
        modes = Modes(kept.T @ closed @ kept, discrete, norm)
        count = (modes.sides < 0).sum()
        triangle, basis = modes.ordered(modes.sides < 0)
        decaying, lasting = np.hsplit(kept @ basis, [count])
        cost = lyapunov(triangle[:count, :count], decaying.T @ weight @ decaying, discrete)
        self.matrix, self._lasting = decaying @ cost @ decaying.T / outer, lasting.T

    @property
    def stable(self) -> bool:
        """Whether every state has a finite cost."""
        return not self._lasting.size

    def __call__(self, x: Array) -> Array:
        scaled = x / self._units[:, None]
        excited = np.linalg.norm(self._lasting @ scaled, axis=0)
        diverges = excited > MODE_NOISE * np.linalg.norm(scaled, axis=0)
        return np.where(diverges, np.inf, quadratic(self.matrix, x))


def _weight_on(problem: CoupledProblem, segment: Segment) -> Array:
    x, u = np.ascontiguousarray(segment.basis.T), np.ascontiguousarray(segment.inputs.T)
    return symmetric_part(x.T @ (problem.q @ x + 2 * (problem.n @ u)) + u.T @ (problem.r @ u))


def cost_by_segments(
    problem: CoupledProblem, builder: SegmentBuilder, x: Array, tol: float
) -> tuple[float, float]:
    """The cost from one vector x, added up along its trajectory, and its relative error."""
    timeline, first_norm = problem.timeline, np.linalg.norm(x)
    if not first_norm:
        return 0.0, 0.0
    probes = np.column_stack([x, np.random.default_rng(0).normal(size=len(x))])
    moved = builder.dynamics.apply(probes)[0]
    speed = (np.linalg.norm(moved, axis=0) / np.linalg.norm(probes, axis=0)).max()
    shortest = 1.0 if timeline.discrete else 1 / float(speed or 1)
    now = total = error = largest_weight = 0.0
    with progress_bar("Adding up the cost") as bar:
        while True:
            # Without an end, time at most doubles, so that the state is seen to come to rest.
            longest = timeline.span - now if timeline.finite else max(now, FIRST_SPAN * shortest)
            segment = builder.segment(x, longest)
            bar.update(len(segment.basis))
            weight = _weight_on(problem, segment)
            cost = cost_over(segment.matrix, weight, 0 * weight, segment.length, timeline.discrete)
            added, y = segment.norm**2 * cost[0, 0], segment.coordinates(segment.length)
            x, norm, now = y @ segment.basis, float(np.linalg.norm(y)), now + segment.length
            if not np.isfinite(added + norm):
                return np.inf, 0.0
            largest_weight = max(largest_weight, abs(weight).max())
            noise = EPS * largest_weight * max(norm, segment.norm) ** 2 * segment.length
            costless = added <= 8 * noise  # round-off in a costless mode must not add up
            if not costless:
                total, error = total + added, error + added * 2 * builder.error + noise / 8
            if timeline.finite:
                if segment.length < longest:
                    continue
                final = max(float(x @ (problem.z @ x)), 0.0)
                total, error = total + final, error + final * 2 * builder.error
                break
            tail = added / segment.length * now
            if norm <= first_norm * (FADED * np.sqrt(tol) if tail <= FADED * tol * total else tol):
                break
            drifts = segment.length == longest and 1 - AT_REST <= norm / segment.norm <= MOST_DRIFT
            if drifts and costless and now > LEAST_REST * shortest:
                break
            if norm * now > DIVERGED * first_norm * shortest:
                return np.inf, 0.0
    return total, float(error / (total or 1))
