"""Optimal tracking on a finite horizon, for a stack of small plants.

The error e = x - reference obeys

    de/dt = a e + b u + d,    d = a reference - d reference/dt + load,

and likewise in discrete time. Between samples d is linear in time, and the cost to go is
eᵀS e + 2 vᵀe + constant. So p = S e + v solves the two-point problem of `star_product`, with the
cross term taken into a and q, and with p(T) = z e(T). The cost from e = 0 is ∫ dᵀp dt.

S does not depend on the signals. So each method sweeps the Riccati equation through its grid once,
and returns a function that runs any signals through that sweep. Every step is exact but for
round-off, of which there is no estimate here; the `loop` warns if S itself is ill-conditioned.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.memory import require_memory
from ....support.timeline import Timeline, rounded_duration
from ....support.tolerances import EPS
from ..loop import Loop
from ..riccati.doubling import Flow, has_cheap_input, is_steady
from ..stacks import solve, symmetric_part, times, transpose
from ..stepping.constant import repeated
from .star_product import Hamiltonian, Interval, RiccatiSweep, Section, Weighting, sampled_feedback

# Two evenly spaced grids miss each other by about this share of the time.
SAME_TIME = 16 * EPS
# For each time of its grid, a sweep and its intervals hold at most so many n × n matrices.
SWEEP_COPIES = 32


class Signals(NamedTuple):
    """Samples on a grid, (ticks, plants, n, columns), of `which` plants in the stack."""

    reference: Array
    load: Array
    which: Array


class TrackingSweeps:
    """Tracking about an optimal `loop`, for signals with kinks at the `knots` only.

    `drift` takes the reference to its share of d: it is a, less I in discrete time. Grids come
    from `stops`.
    """

    def __init__(self, loop: Loop, drift: Array, knots: Array) -> None:
        data = loop.data
        self._data = data
        self._drift = drift
        self._knots = knots
        self._discrete = data.timeline.discrete
        self._blocks = Hamiltonian(*data.reduced, self._discrete, "state")
        _, g, q = data.reduced
        self._has_cheap_input = self._discrete and has_cheap_input(g, q, data.z, loop.cost)

    def feedforward(self, grid: Array) -> Callable[[Signals], Array]:
        """The input at x = 0 at the first tick, (plants, m, columns)."""
        # From some place on the grid holds knots only, and their sweep is known.
        place = np.flatnonzero(~np.isin(grid, self._knots)).max(initial=-1) + 1
        count = len(grid) - 1 - place
        later = self._between_knots.last(count) if count else self._sweep(grid[-1:])
        first = self._sweep(grid[: place + 1], later.riccati[0]) if place else later

        def run(signals: Signals) -> Array:
            index = signals.which
            forcing = self._forcing(grid, signals)
            offsets = _offsets(later, forcing[place:], index)
            if place:
                offsets = _offsets(first, forcing[:place], index, offsets[0])
            start = np.zeros(1, dtype=int)
            return self._inputs(first, forcing, offsets, -signals.reference[:1], start, index)[0]

        return run

    def response(self, grid: Array, wanted: Array) -> Callable[[Signals], tuple[Array, Array]]:
        """The states and the inputs from x = 0, at the `wanted` places in the grid."""
        sweep = self._sweep(grid)

        def run(signals: Signals) -> tuple[Array, Array]:
            reference, _, index = signals
            forcing = self._forcing(grid, signals)
            offsets = _offsets(sweep, forcing, index)
            errors = _errors(sweep, forcing, offsets, -reference[0], index)[wanted]
            inputs = self._inputs(sweep, forcing, offsets, errors, wanted, index)
            return errors + reference[wanted], inputs

        return run

    def first_offset(self, signals: Signals) -> Array:
        """v at time 0, for samples at the knots."""
        return _offsets(self._between_knots, self._forcing(self._knots, signals), signals.which)[0]

    def cost_gradient(self, signals: Signals) -> tuple[Array, Array]:
        """Half the gradient of the cost from e = 0, in the reference and the load at the knots.

        The cost is quadratic, so it is the inner product of this with the samples. Half its
        gradient in d is the moments of p, and the transpose of `error_forcing` does the rest.
        """
        sweep = self._between_knots
        index = signals.which
        forcing = self._forcing(self._knots, signals)
        offsets = _offsets(sweep, forcing, index)
        errors = _errors(sweep, forcing, offsets, 0.0, index)
        moments = sweep.cost[:-1, index] @ forcing
        moments += times(transpose(sweep.x_drive[:-1, index]), offsets[1:])
        moments += times(transpose(sweep.p_drive[:-1, index]), errors[:-1])
        lengths = np.diff(self._knots)[:, None, None, None]
        by_value, by_slope = np.split(moments, 2, axis=2)
        load = _at_ends(by_value - by_slope / lengths, by_slope / lengths)
        reference = times(transpose(self._drift[index]), load)
        return reference + _at_ends(by_value / lengths, -by_value / lengths), load

    def _forcing(self, grid: Array, signals: Signals) -> Array:
        reference, load, index = signals
        return error_forcing(reference, times(self._drift[index], reference) + load, grid)

    @cached_property
    def _between_knots(self) -> RiccatiSweep:
        return self._sweep(self._knots)

    def _sweep(self, grid: Array, riccati: Array | None = None) -> RiccatiSweep:
        """The sweep through a grid, from this S at its end, or else from the terminal weight."""
        floats = SWEEP_COPIES * self._drift.size * len(grid)
        require_memory(floats, f"Tracking over {len(grid):,} times", "Use fewer.")
        interval = cache(self._interval)
        intervals = [interval(rounded_duration(length, 14)) for length in np.diff(grid)]
        riccati = self._data.z if riccati is None else riccati
        end = Section.terminal(riccati, 2 * riccati.shape[-1], with_cost=True)
        return RiccatiSweep.through(intervals, end)

    def _interval(self, length: float) -> Weighting:
        """The map from S at the end of an interval to its weighted section."""
        if self._has_cheap_input:
            return partial(_in_turn, [(self._sampled_step, 1.0, round(length))])
        parts = Interval(self._blocks, length).parts()
        return partial(_in_turn, [(part.weighted, span, repeats) for part, span, repeats in parts])

    def _sampled_step(self, riccati: Array) -> Section:
        """`Section.weighted` for one step, without I + g S, in which a cheap input loses digits."""
        a, _, q = self._blocks[:3]
        b = self._data.b
        n = a.shape[-1]
        on_state_and_forcing = np.zeros((len(a), n, 3 * n)) + np.eye(n, 3 * n, n)
        on_state_and_forcing[..., :n] = a
        _, steer, closed, weight = sampled_feedback(on_state_and_forcing, b, self._data.r, riccati)
        weight = symmetric_part(weight)
        flow = Flow.sampled(closed[..., :n], symmetric_part(b @ steer), q + weight[:, :n, :n])
        return Section(flow, closed[..., n:], weight[:, :n, n:], weight[:, n:, n:])

    def _inputs(
        self,
        sweep: RiccatiSweep,
        forcing: Array,
        offsets: Array,
        errors: Array,
        places: Array,
        index: Array,
    ) -> Array:
        """The inputs for these errors, at these places in the grid of a sweep:

        r u = -bᵀ(S e + v) - nᵀe,    or    (r + bᵀS⁺b) u = -bᵀ(S⁺(a e + d) + v⁺) - nᵀe.
        """
        data = self._data
        b = data.b[index]
        weight = data.r[index]
        inputs = np.zeros((len(places), len(b), b.shape[-1], errors.shape[-1]))
        acting = places + self._discrete < len(offsets)  # at the horizon no step is left
        places = places[acting]
        errors = errors[acting]
        riccati = sweep.riccati[np.ix_(places + self._discrete, index)]
        reached = errors
        if self._discrete:
            reached = times(data.a[index], errors) + forcing[places, :, : b.shape[1]]
            weight = weight + transpose(b) @ riccati @ b
        costates = times(riccati, reached) + offsets[places + self._discrete]
        # Where b = 0 the costate may overflow, but it does not reach the input.
        pull = np.where(b.any(axis=(1, 2), keepdims=True), times(transpose(b), costates), 0)
        inputs[acting] = -solve(weight, pull + times(transpose(data.n[index]), errors))
        return inputs


def error_forcing(reference: Array, smooth: Array, grid: Array) -> Array:
    """[d; its slope] at the start of each interval of a grid, (ticks - 1, k, 2n, columns).

    `smooth` holds drift × reference + load, the part of d that has no jumps.
    """
    lengths = np.diff(grid)[:, None, None, None]
    values = smooth[:-1] - np.diff(reference, axis=0) / lengths
    return np.concatenate([values, np.diff(smooth, axis=0) / lengths], axis=2)


def stops(knots: Array, ticks: Array, timeline: Timeline) -> tuple[Array, Array]:
    """The grid for a sweep that starts on the first of these ticks, and their places in it."""
    if timeline.discrete:
        grid = np.union1d(ticks, np.minimum(ticks + 1, timeline.span))
    else:
        nearest = knots[np.rint(np.interp(ticks, knots, np.arange(len(knots)))).astype(int)]
        ticks = np.where(abs(nearest - ticks) <= SAME_TIME * ticks, nearest, ticks)
        grid = ticks
    grid = np.union1d(grid, knots[knots >= grid[0]])
    return grid, np.searchsorted(grid, ticks)


def _in_turn(parts: list[tuple[Weighting, float, int]], riccati: Array) -> Section:
    """The weighted section of repeated parts of these lengths, from the last to the first.

    Once S is steady, the repeats that are left have the same section, and are joined by doubling.
    """
    later = None
    for weighted, length, repeats in reversed(parts):
        while repeats:
            section = weighted(riccati)
            count = repeats if repeats > 1 and is_steady(riccati, section.flow.h) else 1
            riccati = section.flow.h
            earlier = repeated((section, length), count, _chained)
            later = _chained(earlier, later) if later else earlier
            repeats -= count
    assert later
    return later[0]


def _chained(earlier: tuple[Section, float], later: tuple[Section, float]) -> tuple[Section, float]:
    """Two weighted sections with their lengths, as one."""
    section, length = earlier
    return section.chained(later[0].delayed(length)), length + later[1]


def _offsets(sweep: RiccatiSweep, forcing: Array, index: Array, last: Array | float = 0.0) -> Array:
    """v at each tick of the sweep's grid."""
    return sweep.offsets(sweep.p_drive[:-1, index] @ forcing, last, index)


def _errors(
    sweep: RiccatiSweep, forcing: Array, offsets: Array, first: Array | float, index: Array
) -> Array:
    """e at each tick of the sweep's grid."""
    return sweep.states(sweep.x_drive[:-1, index] @ forcing, offsets, first, index)


def _at_ends(starts: Array, ends: Array) -> Array:
    """Add up what each interval gives to the knots at its two ends."""
    zero = np.zeros_like(starts[:1])
    return np.concatenate([starts, zero]) + np.concatenate([zero, ends])
