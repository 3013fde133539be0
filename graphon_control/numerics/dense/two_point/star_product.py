"""The optimality conditions over a stretch of time, as a two-point boundary value problem.

    dx/dt = a x - g p,    -dp/dt = aᵀp + q x - w,    or    x⁺ = a x - g p⁺,    p = aᵀp⁺ + q x - w.

The forcing w is linear in time. Any stretch relates its two ends by a `Flow` and a drive (f, h):

    x_end = A x_start - G p_end + f,    p_start = H x_start + Aᵀ p_end + h.

Two stretches join into one, and the same relations give x and p where they meet. So any time is
found by bisection, in the logarithm of the horizon, and no step runs against its stable direction.

The formulas for joining are Redheffer's star product. Arrays are stacks, (k, rows, columns).
"""

from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ..riccati.doubling import FIRST_STEP, TAYLOR_TERMS, Flow
from ..stacks import diagonal, largest_norm, solve, symmetric_part, times, transpose


def first_part(count: int) -> int:
    """Where a number of steps is split: after the largest power of two below it."""
    return 1 << (count - 1).bit_length() - 1


class Stretch(NamedTuple):
    """A flow with its drive. The columns of `f` and `h` belong to different forcings."""

    flow: Flow
    f: Array
    h: Array

    def driven(self, mixing: Array) -> "Stretch":
        """The stretch under these combinations of its forcings."""
        return Stretch(self.flow, self.f @ mixing, self.h @ mixing)

    def meet(self, later: "Stretch", x: Array | None, p: Array | None) -> tuple[Array, Array]:
        """x and p between the two stretches, from x at the start and p at the end (None for 0)."""
        first, second = self.flow, later.flow
        pull = later.h if p is None else later.h + times(transpose(second.a), p)
        free = self.f if x is None else self.f + times(first.a, x)
        coupling = np.eye(first.a.shape[-1]) + first.g @ second.h
        middle = solve(coupling, free - times(first.g, pull))
        return middle, times(second.h, middle) + pull

    def then(self, later: "Stretch") -> "Stretch":
        first, second = self.flow, later.flow
        flow = first.doubled() if first is second else _joined(first, second)
        if not self.f.size:
            return Stretch(flow, self.f, self.h)
        x, p = self.meet(later, None, None)
        return Stretch(flow, second.a @ x + later.f, transpose(first.a) @ p + self.h)


def _joined(first: Flow, second: Flow) -> Flow:
    n = first.a.shape[-1]
    solved = solve(np.eye(n) + first.g @ second.h, np.concatenate([first.a, first.g], axis=-1))
    closed = solved[..., :n]
    reach = solved[..., n:]
    a = second.a @ closed
    g = symmetric_part(second.g + second.a @ reach @ transpose(second.a))
    h = symmetric_part(first.h + transpose(first.a) @ second.h @ closed)
    return Flow(a, g, h, diagonal(a) - 1)


class Hamiltonian(NamedTuple):
    """The blocks of the conditions. Without `forced`, w has no rows."""

    a: Array
    g: Array
    q: Array
    discrete: bool
    forced: bool

    @property
    def rate(self) -> float:
        """No solution varies faster than this, in continuous time."""
        a, g, q = map(largest_norm, self[:3])
        return float((a + np.sqrt(g) * np.sqrt(q)).max())

    def advanced(self, x: Array, p: Array, w: Array, elapsed: Array | float) -> tuple[Array, Array]:
        """x and p a short time later, by Taylor's series. w holds a value above its slope."""
        forcings = np.split(w, 2, axis=1) if self.forced else []
        dx = x
        dp = p
        for order in range(1, TAYLOR_TERMS + 3):
            pull = times(self.q, dx) + times(transpose(self.a), dp)
            if order <= len(forcings):
                pull = pull - forcings[order - 1] * elapsed ** (order - 1)
            share = elapsed / order
            dx = (times(self.a, dx) - times(self.g, dp)) * share
            dp = pull * -share
            x = x + dx
            p = p + dp
        return x, p


class Interval:
    """The conditions over one `length` of time, in equal steps of at most `longest_step`."""

    def __init__(self, blocks: Hamiltonian, length: float, longest_step: float) -> None:
        self._blocks = blocks
        n = blocks.a.shape[-1]
        # The forcings are the unit values and the unit slopes.
        self._units = np.eye(2 * n * blocks.forced)[None]
        zero = np.zeros((len(blocks.a), n, self._units.shape[-1]))
        if blocks.discrete:
            self._count = round(length)
            self._step = 1.0
            first = Stretch(Flow.sampled(*blocks[:3]), zero, zero - np.eye(*zero.shape[1:]))
        else:
            needed = max(blocks.rate * length / FIRST_STEP, length / longest_step, 1)
            self._count = 2 ** int(np.ceil(np.log2(needed)))
            self._step = length / self._count
            flow = Flow.continuous(*blocks[:3], self._step)
            x, p = blocks.advanced(zero, zero, self._units, self._step)
            first = Stretch(flow, x + flow.g @ p, -transpose(flow.a) @ p)
        self._stretches = {1: first}
        self.whole = self._stretch(self._count)

    def _stretch(self, count: int) -> Stretch:
        if count not in self._stretches:
            head = first_part(count)
            later = self._stretch(count - head).driven(self._after(self._units, head))
            self._stretches[count] = self._stretch(head).then(later)
        return self._stretches[count]

    def _after(self, w: Array, steps: int) -> Array:
        value, slope = np.split(w, 2, axis=1)
        return np.concatenate([value + steps * self._step * slope, slope], axis=1)

    def at(self, offsets: Array, x: Array, p: Array, w: Array) -> Array:
        """x and the p that sets the input, (2, k, n, columns); each column at its own offset.

        They are found from x and w at the start, and p at the end.
        """
        return self._within(self._count, offsets, x, p, w)

    def _within(self, count: int, offsets: Array, x: Array, p: Array, w: Array) -> Array:
        while count > 1:
            head = first_part(count)
            later_w = self._after(w, head)
            late = offsets >= head * self._step
            first, second = self._stretches[head], self._stretches[count - head]
            between = first.driven(w).meet(second.driven(later_w), x, p)
            x = np.where(late, between[0], x)
            p = np.where(late, p, between[1])
            w = np.where(late, later_w, w)
            offsets = offsets - late * head * self._step
            if 2 * head > count:
                values = np.empty((2, *x.shape))
                for steps, part in ((head, ~late), (count - head, late)):
                    chosen = (each[..., part] for each in (offsets, x, p, w))
                    values[..., part] = self._within(steps, *chosen)
                return values
            count = head
        if self._blocks.discrete:
            return np.array([x, p])
        flow, _, h = self._stretches[1].driven(w)
        p = times(flow.h, x) + times(transpose(flow.a), p) + h
        return np.array(self._blocks.advanced(x, p, w, offsets))
