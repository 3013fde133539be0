"""Tracking on one large dense plant, by cyclic reduction of equal steps.

The conditions are those of `tracking`, from e(0) = 0. The horizon is cut into equal steps, wherever
the kinks fall, so all their sections share one `Flow` and differ only in their drives. Joining them
in pairs halves their number. The work is cubic for each halving, and only quadratic for each step
and each kink. The steps must be short beside the fastest mode.

It stays beside the Riccati sweeps because they do cubic work for each kink: on a random graph of
200 nodes with 100 uneven kinks they take 10 s, and this takes 0.15 s.

Arrays are stacks of one plant, and their columns run over time.
"""

import numpy as np

from ....support.checks import Array
from ....support.timeline import interpolation
from ..lq_data import LQStack, solve_definite
from ..riccati.doubling import FIRST_STEP, MOST_GROWTH, Flow, doublings, hamiltonian_rate
from ..stacks import transpose
from .star_product import Hamiltonian, Section
from .tracking import error_forcing

# For each piece of the horizon, the solver holds about so many vectors.
PIECE_VECTORS = 24


def step_count(data: LQStack, kinks: int, kinks_per_step: int = 8) -> int:
    """How many equal steps to take. The kinks within one are passed in turn, so it has few."""
    span = data.timeline.span
    if data.timeline.discrete:
        return round(span)
    rate = hamiltonian_rate(*data.reduced).max()
    return doublings(max(rate * span / FIRST_STEP, kinks / kinks_per_step))


class CyclicReduction:
    """The optimal motion from e = 0, for samples (knots, n) of a reference and a load.

    `drift` is as for `TrackingSweeps`. `cost` is that of the motion, and `error` is the relative
    mismatch of its steps. Steps and knots cut the horizon into pieces, on which d is linear.
    """

    def __init__(
        self, data: LQStack, drift: Array, knots: Array, reference: Array, load: Array
    ) -> None:
        timeline = data.timeline
        self._data = data
        self._blocks = Hamiltonian(*data.reduced, timeline.discrete, "state")
        grid = np.linspace(0, timeline.span, step_count(data, len(knots)) + 1)
        self._edges = grid if timeline.discrete else np.union1d(grid, knots)
        weights = interpolation(knots, self._edges)
        smooth = reference @ drift[0].T + load
        at_edges = [(weights @ each)[:, None, :, None] for each in (reference, smooth)]
        forcing = error_forcing(at_edges[0], at_edges[1], self._edges)
        self._forcing = np.ascontiguousarray(forcing[..., 0].transpose(1, 2, 0))
        self._steer = solve_definite(data.r, transpose(data.b))
        self._cross = solve_definite(data.r, transpose(data.n))
        if timeline.discrete:
            self._solve_sampled()
        else:
            self._solve_continuous(grid)

    @property
    def first_costate(self) -> Array:
        """p at time 0, which is v there; (n, 1)."""
        return self._p[0, :, :1]

    def at(self, ticks: Array) -> tuple[Array, Array]:
        """The errors (n, ticks) and the inputs (m, ticks)."""
        piece = np.searchsorted(self._edges[1:-1], ticks, side="right")
        if self._blocks.discrete:
            e = self._e[..., ticks.astype(int)]
            p = self._p[..., piece + 1]
        else:
            e, p, _ = self._advanced(piece, ticks - self._edges[piece])
        inputs = -(self._steer @ p + self._cross @ e)[0]
        inputs[:, self._blocks.discrete & (ticks == self._edges[-1])] = 0
        return e[0], inputs

    def _solve_sampled(self) -> None:
        """Find e and p at each step."""
        d = np.split(self._forcing, 2, axis=1)[0]
        steps = Section(Flow.sampled(*self._blocks[:3]), d, np.zeros_like(d))
        self._e, self._p, self.error = _at_edges(steps, self._data.z)
        self.cost = float(np.vdot(d, self._p[..., 1:]))

    def _solve_continuous(self, grid: Array) -> None:
        """Find e and p at the edges of the pieces, among which is the `grid` of equal steps."""
        firsts = np.searchsorted(self._edges, grid)
        self._e, self._p = np.zeros((2, *self._blocks.a.shape[:2], len(self._edges)))
        e, p, _ = self._through_steps(firsts)
        steps = self._blocks.short_section(grid[1], e, p)
        self._e[..., firsts], self._p[..., firsts], self.error = _at_edges(steps, self._data.z)
        self.cost = self._through_steps(firsts)[2]

    def _through_steps(self, firsts: Array) -> tuple[Array, Array, float]:
        """e and p at the end of each step, from those at its start; and ∫ dᵀp dt over all steps.

        `firsts` holds the first piece of each step. The values at the later pieces are recorded.
        """
        e = self._e[..., firsts[:-1]]
        p = self._p[..., firsts[:-1]]
        counts = np.diff(firsts)
        lengths = np.diff(self._edges)
        cost = 0.0
        for rank in range(counts.max()):
            steps = np.flatnonzero(counts > rank)
            piece = firsts[steps] + rank
            self._e[..., piece] = e[..., steps]
            self._p[..., piece] = p[..., steps]
            e[..., steps], p[..., steps], moments = self._advanced(piece, lengths[piece])
            cost += float(np.vdot(self._forcing[..., piece], moments))
        return e, p, cost

    def _advanced(self, piece: Array, elapsed: Array) -> tuple[Array, Array, Array]:
        """e, p and the moments of p, so long after the start of each of these pieces."""
        e, p, forcing = (each.take(piece, axis=-1) for each in (self._e, self._p, self._forcing))
        return self._blocks.advanced(e, p, forcing, elapsed)


def _at_edges(steps: Section, z: Array) -> tuple[Array, Array, float]:
    """e and p where the steps meet, and by how much they fail to. Each column is a step."""
    e, p = _reduced(steps, Section.terminal(z, 1))
    flow = steps.flow
    gaps = (
        flow.a @ e[..., :-1] - flow.g @ p[..., 1:] + steps.x_drive - e[..., 1:],
        flow.h @ e[..., :-1] + transpose(flow.a) @ p[..., 1:] + steps.p_drive - p[..., :-1],
    )
    sizes = max(abs(e).max(), abs(steps.x_drive).max()), abs(p).max()
    error = np.max([abs(gap).max() / (size or 1) for gap, size in zip(gaps, sizes)])
    return e, p, float(error)


def _reduced(steps: Section, end: Section) -> tuple[Array, Array]:
    """e and p at the edges of the steps, from e = 0. After them comes `end`, which sets p.

    The pairs are solved for by recursion. Steps that are left single join `end`, one at a time.
    """
    count = steps.x_drive.shape[-1]
    paired = count - count % 2
    early = _some(steps, slice(0, paired, 2))
    late = _some(steps, slice(1, paired, 2))
    pairs = early.then(late)
    if not pairs.flow.growth()[0] < MOST_GROWTH:  # longer steps would lose digits
        paired = 0
    singles = [_some(steps, slice(index, index + 1)) for index in range(paired, count)]
    rests = [end]
    for single in singles[::-1]:
        rests.append(single.then(rests[-1]))
    e, p = np.zeros((2, *steps.x_drive.shape[:2], count + 1))
    p[..., :1] = rests[-1].p_drive
    if paired:
        coarse = _reduced(pairs, rests[-1])
        e[..., : paired + 1 : 2], p[..., : paired + 1 : 2] = coarse
        between = early.meet(late, coarse[0][..., :-1], coarse[1][..., 1:])
        e[..., 1:paired:2], p[..., 1:paired:2] = between
    for index, (single, rest) in enumerate(zip(singles, rests[-2::-1]), paired):
        e[..., [index + 1]], p[..., [index + 1]] = single.meet(rest, e[..., [index]], None)
    return e, p


def _some(steps: Section, which: slice) -> Section:
    return Section(steps.flow, steps.x_drive[..., which], steps.p_drive[..., which])
