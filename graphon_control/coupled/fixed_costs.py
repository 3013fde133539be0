"""The cost of a constant gain K: ∫ xᵀW x dt along dx/dt = M x, or the sum along x⁺ = M x.

    M = a - b K,    W = q - n K - Kᵀnᵀ + Kᵀr K.

On an infinite horizon the cost is inf where the state excites a growing mode, or a costly one on
the stability boundary.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm, matrix_balance

from ..modal.batched import symmetric_part
from ..modal.riccati.compensated import Compensated
from ..modal.riccati.equation import Equation
from ..modal.riccati.refinement import linearise, newton
from ..modal.riccati.stable_lyapunov import by_schur, by_squaring
from ..support.checks import EPS, Array
from ..support.diagnostics import USELESS
from ..support.progress import progress_bar
from ..support.timeline import Timeline
from .costless import NOT_GROWING, Weighted, without_costless
from .grounding import grounding_of
from .matrices import DenseMatrices
from .modes import MODE_NOISE, ROUND_OFF, Modes
from .motion.segments import Segment, SegmentBuilder
from .problem import CoupledProblem

# Refinement of a dense cost matrix ends with a relative step this small, or after so many steps.
SETTLED, MOST_REFINEMENTS = 1e-13, 5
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
    """The cost `matrix` and its relative `error`.

    An infinite horizon takes a Lyapunov equation on the decaying modes, and a finite one doubling.
    Costless modes on the `harmless` sides of the stability boundary leave the cost finite.
    """

    def __init__(
        self,
        data: DenseMatrices,
        gain: Array,
        timeline: Timeline,
        states_per_node: int,
        harmless: tuple[int, ...] = NOT_GROWING,
    ) -> None:
        discrete, size = timeline.discrete, len(data.a)
        self._lasting, self._balance, self.error = np.zeros((0, size)), np.eye(size), 0.0
        if timeline.finite:
            loop = _closed_loop(data, gain, abs(gain), discrete)
            self.matrix = cost_over(loop.a, loop.q, data.z, timeline.span, discrete)
            return
        grounding = grounding_of(data.a, data.q, states_per_node)
        grounded, gain_terms = grounding.applied(data, discrete), abs(gain) @ grounding.expand
        loop = _closed_loop(grounded, grounding.gain(gain), gain_terms, discrete)
        units = matrix_balance(loop.a_terms, permute=False, separate=True)[1][0]
        loop = loop.in_units(units)
        quotient = without_costless(loop, harmless, ROUND_OFF)
        cost, lasting, self.error = _on_decaying_modes(quotient.reduced(loop))
        self._balance = sparse.diags_array(1 / units) @ grounding.contract
        self._lasting = lasting.T @ quotient.rows
        self.matrix = symmetric_part(self._balance.T @ quotient.lifted(cost) @ self._balance)

    @property
    def stable(self) -> bool:
        """Whether every state has a finite cost."""
        return not self._lasting.size

    def __call__(self, x: Array) -> Array:
        scaled = self._balance @ x
        excited = np.linalg.norm(self._lasting @ scaled, axis=0)
        diverges = excited > MODE_NOISE * np.linalg.norm(scaled, axis=0)
        return np.where(diverges, np.inf, quadratic(self.matrix, x))


def _closed_loop(data: DenseMatrices, gain: Array, gain_terms: Array, discrete: bool) -> Weighted:
    """M and W."""
    return Weighted(
        data.a - data.b @ gain,
        symmetric_part(data.q - 2 * data.n @ gain + gain.T @ data.r @ gain),
        abs(data.a) + abs(data.b) @ gain_terms,
        abs(data.q) + gain_terms.T @ abs(data.r) @ gain_terms,
        discrete,
    )


def _on_decaying_modes(loop: Weighted) -> tuple[Array, Array, float]:
    """The cost matrix there, orthonormal columns across those modes, and its relative error.

    The Schur form is wrong by the round-off of the fastest rate, which in a stiff loop costs the
    slow modes their digits. Iterative refinement on the loop's own entries restores them.
    """
    modes = Modes(loop.a, loop.discrete, loop.norm)
    if modes.sides.max(initial=-1) == 0 and (resolved := _if_barely_stable(loop)):
        return resolved
    count = (modes.sides < 0).sum()
    triangle, basis = modes.ordered(modes.sides < 0)
    decaying, lasting = np.hsplit(basis, [count])
    cost, residual, error = np.zeros_like(loop.q), loop.q, 0.0
    equation = _without_input(loop)
    for _ in range(MOST_REFINEMENTS if count else 0):
        weight = decaying.T @ residual @ decaying
        step = by_schur(triangle[None, :count, :count], weight[None, None], loop.discrete)[0, 0]
        cost = cost + symmetric_part(decaying @ step @ decaying.T)
        error = float(np.linalg.norm(step) / (np.linalg.norm(cost) or 1))
        if error <= SETTLED:
            break
        residual = linearise(equation, Compensated.of(cost[None]), loop.discrete)[1][0]
    return cost, lasting, error


def _if_barely_stable(loop: Weighted) -> tuple[Array, Array, float] | None:
    """The same, if every mode decays although some are too slow for a Schur form to tell.

    Squaring keeps the digits of slow states, and its error estimate says whether they suffice.
    """
    start = symmetric_part(by_squaring(loop.a[None], loop.q[None, None], loop.discrete)[0])
    units = np.ones((1, len(loop.a)))
    found = newton(_without_input(loop), start, units, loop.discrete, by_squaring)
    error = float(found.iteration_error[0] + found.sensitivity[0])
    return (found.riccati[0], loop.a[:, :0], error) if error < USELESS else None


def _without_input(loop: Weighted) -> Equation:
    """The Lyapunov equation, as a Riccati equation."""
    none = np.zeros((1, len(loop.a), 1))
    return Equation(loop.a[None], none, loop.q[None], loop.a_terms[None], none, abs(loop.q[None]))


class SummedCost(NamedTuple):
    """A cost and its relative error.

    `doubt` is the most that round-off may add to that. It is inf if some mode did not decay, since
    products cannot tell that from one that barely does.
    """

    value: float
    error: float
    doubt: float


def _weight_on(problem: CoupledProblem, segment: Segment) -> Array:
    x, u = np.ascontiguousarray(segment.basis.T), np.ascontiguousarray(segment.inputs.T)
    return symmetric_part(x.T @ (problem.q @ x + 2 * (problem.n @ u)) + u.T @ (problem.r @ u))


def cost_by_segments(
    problem: CoupledProblem, builder: SegmentBuilder, x: Array, tol: float
) -> SummedCost:
    """The cost from one vector x, added up along its trajectory."""
    timeline, first_norm = problem.timeline, np.linalg.norm(x)
    if not first_norm:
        return SummedCost(0.0, 0.0, 0.0)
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
                return SummedCost(np.inf, 0.0, np.inf)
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
                return SummedCost(total, float(error / (total or 1)), np.inf)
            if norm * now > DIVERGED * first_norm * shortest:
                return SummedCost(np.inf, 0.0, np.inf)
    return SummedCost(total, float(error / (total or 1)), EPS * now / shortest)
