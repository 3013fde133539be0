"""The states of a whole network's constant linear system at given ticks.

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
from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.memory import require_memory
from ....support.tolerances import EPS, TINY
from ... import costs
from ...choice import DENSE_COPIES, Path, dense_or_products
from ...dense.stepping.constant import intervals, step_lengths
from ...dense.stepping.driven import ConstantSteps, take_steps, with_progress
from ...rounding import SAMPLING_MARGIN
from ..dynamics import Dynamics
from .krylov_segments import SegmentBuilder
from .recursion import PlainSteps

# Up to this size a dense step takes milliseconds.
ALWAYS_DENSE = 150
# Sampled systems take plain steps up to this many; a segment needs 30 products anyway.
MOST_PLAIN_STEPS = 2000
# Dense steps with no larger entry than this do not magnify their round-off to any tolerance.
HARMLESS_GROWTH = 100
# Dense steps share their matrices if their lengths agree to so many digits.
DENSE_DIGITS = 13


class Propagation:
    """Iterate over this for the states (size, batch) at each tick, starting from x at tick 0.

    `forcing` is (size, batch) if constant, or (len(ticks), size, batch); one column may serve all
    states. Before the first tick it has its first value. `method` is a design's. `diagnostics`
    describe the states yielded so far.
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
        self._tol = tol
        self._pose(x, ticks, forcing)
        size = dynamics.size
        columns = x.shape[1]
        lengths = len(step_lengths(ticks, DENSE_DIGITS))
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
        self._dense_steps: dict[bool, ConstantSteps] = {}

    def _pose(self, x: Array, ticks: Array, forcing: Array | None) -> None:
        self._x = x
        self._ticks = ticks
        self._forcing = (
            None if forcing is None else np.broadcast_to(forcing, (len(ticks), *x.shape))
        )

    def through(self, x: Array, ticks: Array, forcing: Array | None) -> Iterator[Array]:
        """Another run of the same kind, with the path and the factors of those so far."""
        self._pose(x, ticks, forcing)
        return self._states()

    @property
    def diagnostics(self) -> Diagnostics:
        if self._dense:
            return Diagnostics("dense", self._round_off, 0)
        error = max((builder.error for builder in self._builders), default=0.0)
        products = sum(builder.products for builder in self._builders) + self._plain_products
        return Diagnostics("matrix-free", float(error), products)

    def __iter__(self) -> Iterator[Array]:
        return with_progress(self._states(), len(self._ticks))

    def _states(self) -> Iterator[Array]:
        """By products for as long as they meet the tolerance, and from there on by dense steps."""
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
            self._plain_products += round(self._ticks[-1]) * self._x.shape[1]
            return iter(PlainSteps(self._times, self._x, self._ticks, self._forcing))
        run = self._unforced if self._forcing is None else self._forced
        return map(np.column_stack, zip(*map(run, range(self._x.shape[1]))))

    def _times(self, tick: float, x: Array) -> Array:
        return self._dynamics.apply(x)[0]

    def _by_dense_steps(self) -> Iterator[Array]:
        """If a step magnifies the state, a second run on a perturbed matrix shows the round-off."""
        size = self._dynamics.size
        require_memory(DENSE_COPIES * size**2, "The dense response", 'Leave method="dense" out.')
        steps, states = self._dense_run(perturbed=False)
        perturbed = self._dense_run(perturbed=True)[1]
        largest = TINY
        compared = 0
        for count, x in enumerate(states, 1):
            largest = np.maximum(largest, np.linalg.norm(x, axis=0))
            if steps.growth > HARMLESS_GROWTH and np.isfinite(largest).all():
                # The second run is lazy, and catches up only now.
                other = next(islice(perturbed, count - compared - 1, None))
                change = (np.linalg.norm(other - x, axis=0) / largest).max(initial=0)
                self._round_off = max(self._round_off, SAMPLING_MARGIN * float(change))
                compared = count
            yield x

    def _dense_run(self, perturbed: bool) -> tuple[ConstantSteps, Iterator[Array]]:
        """The steps of M, or of M with other rounding, and the states that they lead through."""
        forcing = None if self._forcing is None else np.moveaxis(self._forcing, 0, -1)
        if perturbed not in self._dense_steps:
            closed = self._dynamics.dense[None]
            if perturbed:
                closed = closed * (1 + EPS * np.random.default_rng(0).uniform(-1, 1, closed.shape))
            size = self._dynamics.size
            drive = np.eye(size, 0 if forcing is None else size)[None]
            self._dense_steps[perturbed] = ConstantSteps(
                closed, drive, closed[..., :0], closed[:, :0], self._dynamics.discrete, DENSE_DIGITS
            )
        steps = self._dense_steps[perturbed]
        return steps, take_steps(steps, self._x, self._ticks, forcing, None)

    def _unforced(self, column: int) -> Iterator[Array]:
        """One state by segments, each of which serves all the ticks that it covers."""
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
        """One state by segments that end on each tick, where the forcing has a kink."""
        builder = self._builders[column]
        x = self._x[:, column]
        forcing = None if self._forcing is None else self._forcing[..., column]
        for _, remaining, value, slope in intervals(self._ticks, forcing):
            while remaining > 0:
                drive = np.column_stack([value, slope * remaining])
                # The two states that generate the forcing are of the size of x, or of what the
                # forcing will make of it, so that the error is relative to that.
                reach = np.linalg.norm(drive) * min(remaining, builder.length)
                scale = max(float(np.linalg.norm(x)), float(reach)) or 1.0
                segment = builder.segment(np.r_[x, scale, 0], remaining, drive / scale)
                x = (segment.coordinates(segment.length) @ segment.basis)[:-2]
                value = value + slope * segment.length
                remaining = remaining - segment.length
            yield x
