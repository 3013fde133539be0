"""The cheapest way between two states, for a stack of small plants.

    Minimise ∫ (x - r)ᵀq (x - r) + uᵀR u dt subject to x(0) = x0 and x(T) = xf,

or the sum over the steps before T. The whole horizon gives x(T) = A x0 + f - G p(T), where G is
the Gramian if q = 0. That fixes p(T), and `star_product` finds all other times from there.

Since x(T) is fixed, a terminal weight z changes nothing but the costate, to p - z x. Unstable
plants get one, which makes A and G those of a stable closed loop, so that nothing overflows. In
discrete time it also adds bᵀz b to R, without which very cheap inputs would lose digits.

q is positive semidefinite and R positive definite. Where G is singular the result misses xf, and
the caller must measure by how much.
"""

from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ....support.memory import require_memory
from ....support.timeline import Timeline, rounded_duration
from ....support.tolerances import EPS
from ..balancing import balancing, in_units
from ..riccati.doubling import FIRST_STEP, MOST_GROWTH
from ..stacks import diagonal, is_finite, largest_norm, solve, symmetric_part, times, transpose
from .star_product import Hamiltonian, Interval, RiccatiSweep, Section, sampled_feedback

# An input reaches the end of a chain of integrators only at a high order of time, beyond the
# Taylor series of one step. With this many steps, joining them supplies those orders.
FEWEST_STEPS = 64
# An eigenvalue of the Gramian this small beside the largest, times √n, is round-off.
SINGULAR_GRAMIAN = 4 * EPS
# Scaling the Gramian lifts no diagonal entry from below this share, where it may be round-off.
LEAST_DIAGONAL = 1e-14
# Samples that lie on a line to within this share of their size make one interval.
STRAIGHT = 1e-13


class Schedule(NamedTuple):
    """The weights of r shapes in a reference. They are linear between successive `edges`."""

    edges: Array
    values: Array  # (intervals, r), at the start of each
    slopes: Array

    @staticmethod
    def through(ticks: Array, samples: Array, span: float) -> "Schedule":
        """From samples (ticks, r). One is a constant; more run from tick 0 to `span`.

        Samples on a straight line make one interval, unless slight bends add up to an error.
        """
        if len(ticks) == 1:
            return Schedule(np.array([0, span]), samples, 0 * samples)
        starts = np.flatnonzero(np.diff(ticks) > 0)  # a repeated tick is a jump
        gaps = np.diff(ticks)[starts, None]
        slopes = np.diff(samples, axis=0)[starts] / gaps
        every = Schedule(np.r_[ticks[starts], span], samples[starts], slopes)
        noise = STRAIGHT * abs(samples).max()
        bends = abs(np.diff(slopes, axis=0)) * np.minimum(gaps[1:], gaps[:-1]) > noise
        bends = bends.any(axis=1) | (np.diff(starts) > 1)
        first = starts[np.r_[True, bends]]
        last = starts[np.r_[bends, True]] + 1
        slopes = (samples[last] - samples[first]) / (ticks[last] - ticks[first])[:, None]
        few = Schedule(np.r_[ticks[first], span], samples[first], slopes)
        return few if abs(few.at(ticks[starts]).T - every.values).max() <= noise else every

    def locate(self, ticks: Array) -> tuple[Array, Array]:
        """The interval of each tick, and the time since it began."""
        index = np.searchsorted(self.edges[1:-1], ticks, side="right")
        return index, ticks - self.edges[index]

    def at(self, ticks: Array) -> Array:
        """The weights at these ticks, (r, ticks)."""
        index, elapsed = self.locate(ticks)
        return (self.values[index] + elapsed[:, None] * self.slopes[index]).T


class Plants(NamedTuple):
    """Stacks of k plants and their weights."""

    a: Array
    b: Array
    q: Array
    r: Array
    timeline: Timeline

    def balanced(self, least_gain: float = 16) -> tuple["Plants", Array]:
        """The plants in the states x / units, which even out a; and those units, (k, n, 1).

        New units may spread the weights, so they must shrink a by the factor `least_gain`.
        """
        a, b, q, _, timeline = self
        # With this on the diagonal, entries that are too small to matter set no units.
        slowest = np.eye(a.shape[-1]) / (1 if timeline.discrete else timeline.span)
        units = balancing(abs(a) + slowest, 0 * a, 0 * a)
        helps = largest_norm(in_units(a, units)) < largest_norm(a) / least_gain
        units = np.where(helps[:, None], units, 1.0)
        column = units[..., None]
        q = q * column * transpose(column)
        return self._replace(a=in_units(a, units), b=b / column, q=q), column

    def growth_rates(self) -> Array:
        """The exponential rate of each plant's fastest growing mode, per tick."""
        poles = self.a[:, 0] if self.a.shape[-1] == 1 else np.linalg.eigvals(self.a)
        return self.timeline.growth_rates(poles).max(axis=1)


class Steering:
    """The optimal trajectories for c columns of `data`, (k or 1, 2 + r, n, c).

    Those hold x0, xf, and the shapes that the `schedule` combines into the reference. `final` is
    x(T), `gramian` is G, and no trajectory varies faster than `rate`.
    """

    def __init__(self, plants: Plants, data: Array, schedule: Schedule) -> None:
        a, _, q, _, timeline = plants
        self._schedule = schedule
        self.growth_rates = plants.growth_rates()
        forced = data.shape[1] > 2
        blocks = _conditions(plants, np.zeros_like(a), forced)[0]
        self.rate = blocks.rate
        z = _terminal_weight(plants, blocks.g, self.growth_rates)
        blocks, self._gain, self._steer = _conditions(plants, z, forced)

        self._kinds, self._intervals = _intervals(
            blocks, np.diff(schedule.edges), self.rate, timeline.span
        )
        # The forcing w = q r on each interval, as its value above its slope.
        pulls = q[:, None] @ data[:, 2:]
        forcing = [np.tensordot(weights, pulls, (1, 1)) for weights in schedule[1:]]
        self._w = np.concatenate(forcing, axis=2)[:, :, : 2 * a.shape[-1] * forced]
        self._solve(np.broadcast_to(data[:, 0], (len(a), *data.shape[2:])), data[:, 1])

    def _solve(self, x0: Array, xf: Array) -> None:
        """Find x at the start of each interval, and p at its end."""
        parts = [self._intervals[kind].whole.driven(w) for kind, w in zip(self._kinds, self._w)]
        end = Section.terminal(np.zeros_like(parts[0].flow.a), x0.shape[-1])
        sweep = RiccatiSweep.through([part.weighted for part in parts], end)
        whole = sweep.whole()
        self.gramian = whole.flow.g
        free = times(whole.flow.a, x0) + whole.x_drive
        last_costate = _least_solution(self.gramian, free - xf)
        self.final = free - times(self.gramian, last_costate)
        offsets = sweep.offsets(sweep.p_drive[:-1], last_costate)
        states = sweep.states(sweep.x_drive[:-1], offsets, x0)
        self._x = states[:-1]
        self._p = offsets[1:]
        self._p[:-1] += times(sweep.riccati[1:-1], states[1:-1])

    def at(self, ticks: Array, batch_entries: int = 2**20) -> Array:
        """[x; u] at ticks before the horizon, (k, n + m, c, ticks).

        The ticks go in batches, whose arrays have about `batch_entries` entries each.
        """
        _, k, n, c = self._x.shape
        m = self._steer.shape[1]
        values = np.empty((k, n + m, c, len(ticks)))
        index, offsets = self._schedule.locate(ticks)
        batch = max(1, batch_entries // (k * n * c))
        for kind, interval in enumerate(self._intervals):
            inside = np.flatnonzero(self._kinds[index] == kind)
            for first in range(0, len(inside), batch):
                some = inside[first : first + batch]
                ends = (_as_columns(each[index[some]]) for each in (self._x, self._p, self._w))
                x, p = interval.at(np.tile(offsets[some], c), *ends)
                u = -times(self._gain, x) - times(self._steer, p)
                values[..., some] = np.concatenate([x, u], axis=1).reshape(k, n + m, c, -1)
        return values


def _intervals(
    blocks: Hamiltonian, lengths: Array, rate: float, span: float
) -> tuple[Array, list[Interval]]:
    """For each of these lengths, the index of its `Interval`; and one for each distinct length."""
    keys = [rounded_duration(length) for length in lengths]
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    step = span / FEWEST_STEPS
    # Each distinct length keeps a flow and its drives for every doubling.
    per_tick = 1 if blocks.discrete else max(rate / FIRST_STEP, 1 / step)
    levels = np.log2(np.maximum(lengths[firsts] * per_tick, 1)) + 2
    require_memory(
        blocks.a.size * (3 * len(lengths) + (7 if blocks.forced else 3) * levels.sum()),
        f"Steering over {len(lengths):,} interval(s) of {len(firsts):,} length(s)",
        "Sample any reference at fewer times, or at evenly spaced ones.",
    )
    return kinds, [Interval(blocks, lengths[first], step) for first in firsts]


def _as_columns(values: Array) -> Array:
    """From (ticks, k, rows, c) to (k, rows, c × ticks)."""
    ticks, k, rows, c = values.shape
    return np.moveaxis(values, 0, -1).reshape(k, rows, c * ticks)


def _conditions(plants: Plants, z: Array, forced: bool) -> tuple[Hamiltonian, Array, Array]:
    """The conditions on x and v = p - z x, with `gain` and `steer` in u = -gain x - steer v.

    Their a is the loop that the gain closes, and their q is the Riccati equation's residual at z.
    """
    a, b, q, r, timeline = plants
    if timeline.discrete:
        gain, steer, closed, weight = sampled_feedback(a, b, r, z)
        q = q - z + weight
    else:
        steer = solve(r, transpose(b))
        gain = steer @ z
        closed = a - b @ gain
        q = q + transpose(a) @ z + z @ closed
    g = symmetric_part(b @ steer)
    q = symmetric_part(q)
    return Hamiltonian(closed, g, q, timeline.discrete, "costate" if forced else None), gain, steer


def _terminal_weight(plants: Plants, g: Array, growth_rates: Array, most_delay: int = 4) -> Array:
    """About the cost of halting any growth, and in discrete time that of the last few steps.

    A sampled input is taken to show in the weighted states within `most_delay` steps.
    """
    a, _, q, _, timeline = plants
    z = np.zeros_like(a)
    growing = (growth_rates * timeline.span > np.log(MOST_GROWTH)) & g.any(axis=(1, 2))
    if growing.any():
        units = balancing(a[growing], g[growing], q[growing])
        rates = 2 * growth_rates[growing]
        reach = largest_norm(g[growing] / units[:, None] / units[:, :, None])
        weights = (np.expm1(rates) if timeline.discrete else rates) / reach
        diagonal(z)[growing] = weights[:, None] / units**2
    if timeline.discrete and q.any():
        for _ in range(min(a.shape[-1], most_delay)):
            z = z + _conditions(plants, z, False)[0].q  # one step of the Riccati recursion
    return z


def _least_solution(gramian: Array, gap: Array) -> Array:
    """Solve gramian @ p = gap, as far as round-off allows.

    Scaling to a unit diagonal resolves more of a graded Gramian. But if part of the gap stays
    open, it is the unscaled solution that leaves the least.
    """
    n = gramian.shape[-1]
    finite = is_finite(gramian)[:, None, None]
    gramian = np.where(finite, gramian, 0)
    if n == 1:
        return np.where(gramian > 0, gap / gramian, np.where(finite, 0.0, np.nan))

    def solution(scale: Array) -> tuple[Array, Array]:
        """p by the scaled Gramian's pseudoinverse, and the gap left; 0 if it is regular."""
        levels, axes = np.linalg.eigh(gramian * scale * transpose(scale))
        kept = levels > SINGULAR_GRAMIAN * np.sqrt(n) * levels[:, -1:]
        inverse = np.where(kept, 1 / levels, 0)[..., None]
        p = scale * (axes @ (inverse * (transpose(axes) @ (scale * gap))))
        left = abs(gramian @ p - gap) + EPS * abs(gramian) @ abs(p)
        return p, np.linalg.norm(left, axis=(1, 2), keepdims=True) * ~kept[:, :1, None]

    sizes = diagonal(gramian)[..., None]
    sizes = np.maximum(sizes, LEAST_DIAGONAL * sizes.max(axis=1, keepdims=True))
    p, left = solution(np.where(sizes > 0, sizes, 1) ** -0.5)
    if left.any():
        plain, plain_left = solution(np.ones_like(sizes))
        p = np.where(2 * left <= plain_left, p, plain)
    return np.where(finite, p, np.nan)
