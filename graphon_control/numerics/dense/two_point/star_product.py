"""The dense two-point solver: Redheffer's star product, for stacks of small plants.

The optimality conditions of an LQ problem, with g = b r⁻¹ bᵀ, are

    dx/dt = a x - g p + d,    -dp/dt = aᵀp + q x - w,    or
    x⁺ = a x - g p⁺ + d,      p = aᵀp⁺ + q x - w.

Tracking has a forcing d and steering a forcing w. Either is linear in time, and is held as the
column [value; slope]. Any `Section` of time relates its two ends by a `Flow` (A, G, H) and
two drives:

    x_end = A x_start - G p_end + x_drive,    p_start = H x_start + Aᵀ p_end + p_drive.

The star product joins two sections into one, and the same relations give x and p where they meet.
No step runs against its stable direction. The solver has two levels:

    `Interval`        doubles one short step up to the time between two corners of the forcing, and
                      finds any time within it by bisection; the work grows with the logarithm.
    `RiccatiSweep`    joins the intervals from the last to the first. With p = S x + v, it finds
                      S once, and for each forcing runs v backwards and then x forwards.

Arrays are stacks, (k, rows, columns).
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ....support.checks import Array
from ..riccati.doubling import (
    FIRST_STEP,
    MOST_GROWTH,
    TAYLOR_TERMS,
    Flow,
    doublings,
    hamiltonian_rate,
)
from ..stacks import solve, symmetric_part, times, transpose

NO_COST = np.zeros((0, 0, 0))


def first_part(count: int) -> int:
    """Where a number of steps is split: after the largest power of two below it."""
    return 1 << (count - 1).bit_length() - 1


class Section(NamedTuple):
    """A flow with its drives, (k, n, forcings), which have one column for each forcing.

    A section for the 2n unit forcings serves any other: multiply its drives by that forcing's
    column. If those are forcings d it also has a `cost` C, and then, with p⁺ and a sum if discrete,

        ∫ [p; t p] dt = x_driveᵀ p_end + p_driveᵀ x_start + C d.
    """

    flow: Flow
    x_drive: Array
    p_drive: Array
    cost: Array = NO_COST

    @staticmethod
    def terminal(weight: Array, columns: int, with_cost: bool = False) -> "Section":
        """A section of no length, over which p falls by weight × x."""
        k, n, _ = weight.shape
        identity = np.broadcast_to(np.eye(n), weight.shape)
        flow = Flow.sampled(identity, np.zeros_like(weight), weight)
        drive = np.zeros((k, n, columns))
        cost = np.zeros((k, columns, columns)) if with_cost else NO_COST
        return Section(flow, drive, drive, cost)

    def driven(self, forcings: Array) -> "Section":
        """The section under these combinations of its forcings."""
        return Section(self.flow, self.x_drive @ forcings, self.p_drive @ forcings)

    def delayed(self, time: float) -> "Section":
        """The section for unit values and slopes that were taken so long before its start."""
        if not self.x_drive.size:
            return self
        n = self.x_drive.shape[1]
        f = self.x_drive.copy()
        h = self.p_drive.copy()
        cost = self.cost.copy()
        f[..., n:] += time * f[..., :n]
        h[..., n:] += time * h[..., :n]
        if cost.size:
            cost[..., n:] += time * cost[..., :n]
            cost[:, n:] += time * cost[:, :n]
        return Section(self.flow, f, h, cost)

    def meet(self, later: "Section", x: Array | None, p: Array | None) -> tuple[Array, Array]:
        """x and p between the two sections, from x at the start and p at the end (None for 0)."""
        first = self.flow
        second = later.flow
        pull = later.p_drive if p is None else later.p_drive + times(transpose(second.a), p)
        free = self.x_drive if x is None else self.x_drive + times(first.a, x)
        coupling = np.eye(first.a.shape[-1]) + times(first.g, second.h)
        middle = solve(coupling, free - times(first.g, pull))
        return middle, times(second.h, middle) + pull

    def then(self, later: "Section") -> "Section":
        """The star product."""
        if self.flow is not later.flow:
            return self.weighted(later.flow.h).chained(later)
        flow = self.flow.doubled()  # which also keeps the slow modes of a stiff plant
        if not self.x_drive.size:
            return self._replace(flow=flow)
        return self._joined(later, flow, *self.meet(later, None, None))

    def weighted(self, riccati: Array) -> "Section":
        """Substitute p_end = S x_end + v, so that v takes the place of p_end. With D = (I + G S)⁻¹:

            A ← D A,    G ← D G,    H ← H + Aᵀ S D A,
            x_drive ← D x_drive,    p_drive ← p_drive + Aᵀ S D x_drive.

        The new A is the transition of the optimal loop, and the new H is S at the start.
        """
        if not riccati.any():
            return self
        a, g, h, _ = self.flow
        n = a.shape[-1]
        solved = solve(np.eye(n) + times(g, riccati), np.concatenate([a, g, self.x_drive], axis=-1))
        closed = solved[..., :n]
        gramian = solved[..., n : 2 * n]
        f = solved[..., 2 * n :]
        earlier = symmetric_part(h + times(transpose(a), times(riccati, closed)))
        p = times(riccati, f)
        cost = self.cost + times(transpose(self.x_drive), p) if self.cost.size else NO_COST
        flow = Flow.sampled(closed, symmetric_part(gramian), earlier)
        return Section(flow, f, self.p_drive + times(transpose(a), p), cost)

    def chained(self, later: "Section") -> "Section":
        """The star product for a section that is `weighted` with the later one's H already."""
        first = self.flow
        second = later.flow
        gramian = second.g + times(times(second.a, first.g), transpose(second.a))
        flow = Flow.sampled(times(second.a, first.a), symmetric_part(gramian), first.h)
        return self._joined(
            later, flow, self.x_drive - times(first.g, later.p_drive), later.p_drive
        )

    def _joined(self, later: "Section", flow: Flow, x: Array, p: Array) -> "Section":
        """The product with this flow, given x and p where the two meet if both ends are 0."""
        f = later.x_drive + times(later.flow.a, x)
        h = self.p_drive + times(transpose(self.flow.a), p)
        if not self.cost.size:
            return Section(flow, f, h)
        between = times(transpose(self.x_drive), p) + times(transpose(later.p_drive), x)
        return Section(flow, f, h, self.cost + later.cost + between)


# From the Riccati solution at the end of a section to that section, `weighted` with it.
Weighting = Callable[[Array], Section]


class Hamiltonian(NamedTuple):
    """The blocks of the conditions, and which equation is `forced`: by d, by w, or neither."""

    a: Array
    g: Array
    q: Array
    discrete: bool
    forced: Literal["state", "costate", None]

    @property
    def rate(self) -> float:
        """No solution varies faster than this, in continuous time."""
        return float(hamiltonian_rate(*self[:3]).max())

    def advanced(
        self, x: Array, p: Array, forcing: Array, elapsed: Array | float
    ) -> tuple[Array, Array, Array]:
        """x and p a short time later, by Taylor's series; and under a forcing d, the moments of p.

        `elapsed` may differ between the columns. The moments are ∫ [p; t p] dt.
        """
        n = x.shape[-2]
        forcings = [forcing[:, :n], forcing[:, n:] * elapsed] if self.forced else []
        dx = x
        dp = p
        mean = np.zeros_like(p)
        moment = np.zeros_like(p)
        for order in range(1, TAYLOR_TERMS + 3):
            push = times(self.a, dx) - times(self.g, dp)
            pull = times(self.q, dx) + times(transpose(self.a), dp)
            if self.forced == "state":
                mean += dp / order
                moment += dp / (order + 1)
            if order <= len(forcings):
                if self.forced == "state":
                    push += forcings[order - 1]
                else:
                    pull -= forcings[order - 1]
            share = elapsed / order
            dx = push * share
            dp = pull * -share
            x = x + dx
            p = p + dp
        if self.forced != "state":
            return x, p, NO_COST
        return x, p, np.concatenate([mean * elapsed, moment * elapsed**2], axis=1)

    def short_section(self, step: float, x: Array, p: Array, moments: Array = NO_COST) -> Section:
        """The section of a step over which the forcings take x = p = 0 to these values."""
        flow = Flow.continuous(*self[:3], step)
        f = x + times(flow.g, p)
        cost = moments - times(transpose(f), p) if moments.size else NO_COST
        return Section(flow, f, -times(transpose(flow.a), p), cost)

    def unit_section(self, step: float) -> Section:
        """One short step, or one sampled step, under the unit values and the unit slopes."""
        k, n, _ = self.a.shape
        columns = 2 * n if self.forced else 0
        zero = np.zeros((k, n, columns))
        if not self.discrete:
            return self.short_section(step, *self.advanced(zero, zero, np.eye(columns)[None], step))
        flow = Flow.sampled(*self[:3])
        values = zero + np.eye(n, columns)
        if self.forced == "state":
            return Section(flow, values, zero, np.zeros((k, columns, columns)))
        return Section(flow, zero, -values)


class Interval:
    """The conditions over one `length` of time, in equal steps of at most `longest_step`."""

    def __init__(self, blocks: Hamiltonian, length: float, longest_step: float = np.inf) -> None:
        self._blocks = blocks
        if blocks.discrete:
            self._count = round(length)
        else:
            self._count = doublings(max(blocks.rate * length / FIRST_STEP, length / longest_step))
        self._step = length / self._count
        self._sections = {1: blocks.unit_section(self._step)}

    @property
    def whole(self) -> Section:
        """The interval as one section, for unit forcings. It needs a plant that hardly grows."""
        return self._section(self._count)

    def parts(self) -> list[tuple[Section, float, int]]:
        """Sections that make up the interval: each with its length, and how often it is repeated.

        None grows so much as to lose digits, so an unstable plant may repeat one many times.
        """
        count = 1
        while count < self._count:
            longer = min(2 * count, self._count)
            if not self._section(longer).flow.growth().max() < MOST_GROWTH:
                break
            count = longer
        repeats, rest = divmod(self._count, count)
        runs = [(count, repeats), (rest, 1)]
        return [(self._section(steps), steps * self._step, often) for steps, often in runs if steps]

    def _section(self, count: int) -> Section:
        """The section of so many steps."""
        if count not in self._sections:
            head = first_part(count)
            later = self._section(count - head).delayed(head * self._step)
            self._sections[count] = self._section(head).then(later)
        return self._sections[count]

    def at(self, offsets: Array, x: Array, p: Array, forcing: Array) -> Array:
        """x and the p that sets the input, (2, k, n, columns); each column at its own offset.

        They are found from x and the forcing at the start, and p at the end.
        """
        return self._bisected(self._count, offsets, x, p, forcing)

    def _bisected(self, count: int, offsets: Array, x: Array, p: Array, forcing: Array) -> Array:
        """`at`, within `count` steps. Each column goes on in the part that holds its offset."""
        while count > 1:
            head = first_part(count)
            value, slope = np.split(forcing, 2, axis=1)
            later_forcing = np.concatenate([value + head * self._step * slope, slope], axis=1)
            first = self._section(head).driven(forcing)
            second = self._section(count - head).driven(later_forcing)
            x_between, p_between = first.meet(second, x, p)
            late = offsets >= head * self._step
            x = np.where(late, x_between, x)
            p = np.where(late, p, p_between)
            forcing = np.where(late, later_forcing, forcing)
            offsets = offsets - late * head * self._step
            if 2 * head > count:  # parts of unequal length cannot go on together
                values = np.empty((2, *x.shape))
                for steps, part in ((head, ~late), (count - head, late)):
                    chosen = (each[..., part] for each in (offsets, x, p, forcing))
                    values[..., part] = self._bisected(steps, *chosen)
                return values
            count = head
        if self._blocks.discrete:
            return np.array([x, p])
        step = self._section(1).driven(forcing)
        p = times(step.flow.h, x) + times(transpose(step.flow.a), p) + step.p_drive
        return np.array(self._blocks.advanced(x, p, forcing, offsets)[:2])


class RiccatiSweep(NamedTuple):
    """The `weighted` sections of K intervals, and then the terminal one: (K + 1, k, ., .).

    At the start of the interval i, p = riccati[i] x + v. Over it, for the forcing d,

        x_end = transition x_start - gramian v_end + x_drive d,
        v_start = transitionᵀ v_end + p_drive d.
    """

    transition: Array
    gramian: Array
    riccati: Array
    x_drive: Array
    p_drive: Array
    cost: Array

    @staticmethod
    def through(intervals: Sequence[Weighting], end: Section) -> "RiccatiSweep":
        """The sweep from `end` backwards through these intervals."""
        count = len(intervals)
        sweep = RiccatiSweep(*(np.empty((count + 1, *part.shape)) for part in _arrays(end)))
        section = end
        for place in range(count, -1, -1):
            if place < count:
                section = intervals[place](section.flow.h)
            for stack, part in zip(sweep, _arrays(section)):
                stack[place] = part
        return sweep

    def last(self, count: int) -> "RiccatiSweep":
        """The sweep through the last so many intervals."""
        return RiccatiSweep(*(stack[-count - 1 :] for stack in self))

    def whole(self) -> Section:
        """All the intervals as one section."""
        total = None
        for transition, gramian, riccati, *drives in zip(*(stack[-2::-1] for stack in self)):
            section = Section(Flow.sampled(transition, gramian, riccati), *drives)
            total = section.chained(total) if total else section
        assert total
        return total

    def offsets(self, h: Array, last: Array | float, index: Array | slice = slice(None)) -> Array:
        """v at all K + 1 edges, from that at the last. `h` is p_drive d at `index`."""
        offsets = np.empty((len(h) + 1, *h.shape[1:]))
        offsets[-1] = last
        backward = transpose(self.transition[:, index])
        for place in reversed(range(len(h))):
            offsets[place] = times(backward[place], offsets[place + 1]) + h[place]
        return offsets

    def states(
        self, f: Array, offsets: Array, first: Array | float, index: Array | slice = slice(None)
    ) -> Array:
        """x at all K + 1 edges, from that at the first. `f` is x_drive d at `index`."""
        states = np.empty_like(offsets)
        states[0] = first
        states[1:] = f - times(self.gramian[:-1, index], offsets[1:])
        for place, transition in enumerate(self.transition[:-1, index]):
            states[place + 1] += times(transition, states[place])
        return states


def sampled_feedback(a: Array, b: Array, r: Array, riccati: Array) -> tuple[Array, ...]:
    """The best input for one sampled step x⁺ = a x + b u, before the cost to go x⁺ᵀS x⁺ + 2 vᵀx⁺.

    Returns `gain` and `steer` in u = -gain x - steer v, the closed loop, and the weight on x of the
    input and of the cost to go. That is in Joseph's form, where nothing cancels however small r is.
    """
    steer = solve(r + transpose(b) @ riccati @ b, transpose(b))
    gain = steer @ riccati @ a
    closed = a - b @ gain
    return gain, steer, closed, transpose(gain) @ r @ gain + transpose(closed) @ riccati @ closed


def _arrays(section: Section) -> tuple[Array, ...]:
    return (*section.flow[:3], *section[1:])
