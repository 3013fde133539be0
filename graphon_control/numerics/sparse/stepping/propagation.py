"""The states of a linear system at given ticks.

    dx/dt = M x + f(t),    or x⁺ = M x + f(t).

M is constant. The forcing f is absent, constant, or linear between its samples at the ticks. Small
systems take exact steps with dense matrices, and large ones Krylov segments. Segments that fall
short, or take too long, give way to dense steps where those are sensible.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ....errors import ConvergenceError
from ....support.checks import EPS, TINY, Array, require_memory
from ....support.diagnostics import Diagnostics
from ....support.progress import progress_bar
from ....support.timeline import rounded_duration
from ... import costs
from ...choice import DENSE_COPIES, Path, dense_or_products
from ...dense.stepping.constant import Ramp, ramp
from ...rounding import SAMPLING_MARGIN
from ..dynamics import Dynamics
from .krylov_segments import SegmentBuilder

# Up to this size a dense step takes milliseconds.
ALWAYS_DENSE = 150
# Sampled systems take plain steps up to this many; a segment needs 30 products anyway.
MOST_PLAIN_STEPS = 2000
# Dense steps with no larger entry than this do not magnify their round-off to any tolerance.
MOST_GROWTH = 100


class Propagation:
    """Iterate over this for the states (size, S) at each tick, starting from x at tick 0.

    `forcing` is (size, S) if constant, or (len(ticks), size, S); S may be 1 for all states. Before
    the first tick it has its first value. `method` is a design's. `diagnostics` describe the states
    yielded so far.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        x: Array,
        ticks: Array,
        tol: float,
        forcing: Array | None = None,
        method: str = "auto",
    ) -> None:
        self._dynamics = dynamics
        self._x = x
        self._ticks = ticks
        self._tol = tol
        self._durations = np.diff(ticks, prepend=0)
        self._forcing = (
            None if forcing is None else np.broadcast_to(forcing, (len(ticks), *x.shape))
        )
        size = dynamics.size
        columns = x.shape[1]
        lengths = len(set(map(rounded_duration, self._durations[self._durations > 0])))
        dense_seconds = costs.dense_steps(size, lengths, forced=forcing is not None)
        segment_seconds = costs.krylov_segments(columns)
        price = 0.0 if size <= ALWAYS_DENSE else dense_seconds
        paths = dense_or_products(method, size, price, segment_seconds)
        self._dense = paths[0] is Path.DENSE
        self._may_be_dense = Path.DENSE in paths
        most_products = np.inf
        if self._may_be_dense and method == "auto":
            # Segments give way once they have cost as much as dense steps, or twice their usual.
            share = dense_seconds / costs.krylov_segments(max(columns, 1))
            most_products = costs.SEGMENT_PRODUCTS * max(share, 2)
        self._builders = [SegmentBuilder(dynamics, tol, most_products) for _ in range(columns)]
        for builder in self._builders[1:]:
            builder.solvers = self._builders[0].solvers
        self._plain_products = 0
        self._round_off = 0.0

    @property
    def diagnostics(self) -> Diagnostics:
        if self._dense:
            return Diagnostics("dense", self._round_off, 0)
        error = max((builder.error for builder in self._builders), default=0.0)
        products = sum(builder.products for builder in self._builders) + self._plain_products
        return Diagnostics("matrix-free", float(error), products)

    def __iter__(self) -> Iterator[Array]:
        with progress_bar("Simulating", " times", len(self._ticks)) as bar:
            for x in self._states():
                bar.update()
                yield x

    def _states(self) -> Iterator[Array]:
        if not self._may_be_dense:
            yield from self._by_products()
            return
        done = 0
        with suppress(ConvergenceError):
            for x in () if self._dense else self._by_products():
                if not self.diagnostics.error_estimate <= self._tol:
                    break
                done += 1
                yield x
        if done < len(self._ticks):
            self._dense = True
            yield from islice(self._by_dense_steps(), done, None)

    def _by_products(self) -> Iterator[Array]:
        if self._dynamics.discrete and self._ticks[-1] <= MOST_PLAIN_STEPS:
            return self._by_plain_steps()
        run = self._unforced if self._forcing is None else self._forced
        return map(np.column_stack, zip(*map(run, range(self._x.shape[1]))))

    def _intervals(self) -> Iterator[tuple[float, tuple[Array, ...]]]:
        """Each duration, with the forcing at its start and the forcing's slope, if any."""
        for index, duration in enumerate(self._durations):
            if self._forcing is None:
                yield duration, ()
            else:
                first = self._forcing[max(index - 1, 0)]
                last = self._forcing[index]
                yield duration, (first, (last - first) / (duration or 1))

    def _by_dense_steps(self) -> Iterator[Array]:
        """If a step magnifies the state, a second run on a blurred matrix shows the round-off."""
        size = self._dynamics.size
        require_memory(DENSE_COPIES * size**2, "The dense response", 'Leave method="dense" out.')
        matrix = self._dynamics.dense
        rng = np.random.default_rng(0)
        blurred = self._dense_steps(matrix * (1 + EPS * rng.uniform(-1, 1, matrix.shape)))
        is_magnified = False
        largest = TINY
        done = 0
        for count, (x, growth) in enumerate(self._dense_steps(matrix), 1):
            is_magnified |= growth > MOST_GROWTH
            largest = np.maximum(largest, np.linalg.norm(x, axis=0))
            if is_magnified and np.isfinite(largest).all():
                other = next(islice(blurred, count - done - 1, None))[0]
                change = (np.linalg.norm(other - x, axis=0) / largest).max(initial=0)
                self._round_off = max(self._round_off, SAMPLING_MARGIN * float(change))
                done = count
            yield x

    def _dense_steps(self, matrix: Array) -> Iterator[tuple[Array, float]]:
        """Each state, with the largest entry of the transition that led to it."""
        x = self._x
        size = len(matrix)
        discrete = self._dynamics.discrete
        drive = np.eye(size, 0 if self._forcing is None else size)[None]
        steps: dict[float, tuple[Ramp, float]] = {}
        for duration, forcing in self._intervals():
            if (key := rounded_duration(duration)) not in steps:
                step = ramp(matrix[None], drive, duration, discrete)
                steps = dict([*list(steps.items())[-3:], (key, (step, abs(step.transition).max()))])
            step, growth = steps[key]
            x = step.transition[0] @ x
            if forcing:
                x += step.level[0] @ forcing[0] + step.slope[0] @ forcing[1]
            yield x, growth

    def _by_plain_steps(self) -> Iterator[Array]:
        x = self._x
        for duration, forcing in self._intervals():
            for step in range(round(duration)):
                x = self._dynamics.apply(x)[0] + (forcing[0] + step * forcing[1] if forcing else 0)
                self._plain_products += x.shape[1]
            yield x

    def _unforced(self, column: int) -> Iterator[Array]:
        builder = self._builders[column]
        x = self._x[:, column]
        start = 0.0
        end = self._ticks[-1]
        segment = None
        for tick in self._ticks:
            while tick - start > (segment.length if segment else 0):
                if segment:
                    x = segment.coordinates(segment.length) @ segment.basis
                    start += segment.length
                segment = builder.segment(x, end - start) if tick > start else None
            yield segment.coordinates(tick - start) @ segment.basis if segment else x

    def _forced(self, column: int) -> Iterator[Array]:
        builder = self._builders[column]
        x = self._x[:, column]
        for remaining, (value, slope) in self._intervals():
            value = value[:, column]
            slope = slope[:, column]
            while remaining > 0:
                drive = np.column_stack([value, slope * remaining])
                # The added states take the size of the state, so that errors are relative to it.
                reach = np.linalg.norm(drive) * min(remaining, builder.length)
                scale = max(float(np.linalg.norm(x)), float(reach)) or 1.0
                segment = builder.segment(np.r_[x, scale, 0], remaining, drive / scale)
                x = (segment.coordinates(segment.length) @ segment.basis)[:-2]
                value = value + slope * segment.length
                remaining = remaining - segment.length
            yield x
