"""A continuous loop whose input is clipped at every instant: a nonlinear differential equation.

It takes explicit steps, or Radau's if it is stiff and small enough for dense factors. An integrator
that would wind up slows to a halt within a short time, since an abrupt stop would chatter along the
limit.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...errors import ConvergenceError
from ...numerics.choice import allows_dense
from ...numerics.sparse.dynamics import Dynamics
from ...numerics.sparse.stepping.runge_kutta import ExplicitSteps, RadauSteps, Rates, Tolerance
from ...numerics.sparse.stepping.taylor_series import fastest_rate
from ...plant.actuation import Limits
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ...support.matrices import to_dense
from ...support.progress import Bar, progress_bar
from ...support.timeline import MARGINAL_RATE
from ...support.tolerances import TINY
from ..interconnection import Interconnection
from .commands import Commands
from .forcing import Forcing
from .instant import Instant, require_finite

# A step's error is this far below the tolerance, since errors add up, and kinks fool its estimate.
STEP_MARGIN = 100
FINEST_STEP_TOL = 1e-12
# Entries this far below the largest may be in other units, and still count.
SMALL_ENTRY = 1e-2
# Past so many of the shortest time constant, implicit steps are the fewer.
STIFF_REACH = 5e3
# An integrator halts within this share of the time constant that a quarter of the poles exceed.
HALT_SHARE = 0.02
MOST_STEPS = 100_000

TOO_MANY_STEPS = (
    "The clipped loop could not be followed past t = {:.6g}: it is too stiff, or meets its limits "
    "too often. Pass the period= at which the controller will run, which makes each step exact."
)


class SaturatedLoop:
    """Iterate over this for the `Instant` at each tick, starting from z at tick 0."""

    def __init__(
        self,
        link: Interconnection,
        limits: Limits,
        commands: Commands,
        forcing: Forcing,
        z: Array,
        ticks: Array,
    ) -> None:
        self._link = link
        self._limits = limits
        self._commands = commands
        self._forcing = forcing
        self._start = z
        self._ticks = ticks
        rate = max(map(fastest_rate, (link.open_dynamics, link.closed_dynamics)))
        self._quickest = 1 / max(rate, 1 / max(ticks[-1], TINY))
        self._is_stiff = rate * ticks[-1] > STIFF_REACH and allows_dense(link.method, link.size)
        self._tol = max(link.tol / STEP_MARGIN, FINEST_STEP_TOL)
        self._products = 0

    @property
    def diagnostics(self) -> Diagnostics:
        method = "dense" if self._is_stiff else "matrix-free"
        return Diagnostics(method, STEP_MARGIN * self._tol, self._products)

    def __iter__(self) -> Iterator[Instant]:
        for tick, z in zip(self._ticks, self._states()):
            asked = self._commands(z, tick)
            yield Instant(z, self._limits.clip(asked), asked)

    def _states(self) -> Iterator[Array]:
        with progress_bar("Simulating", " steps") as bar:
            runs = [self._trace(z[:, None], bar) for z in self._start.T]
            yield from map(np.hstack, zip(*runs))

    def _trace(self, z: Array, bar: Bar) -> Iterator[Array]:
        """One column at each tick. A step ends at each knot of the forcing."""
        ticks = self._ticks
        knots = self._forcing.knots
        edges = np.union1d([0, ticks[-1]], knots[knots < ticks[-1]])
        done = int(np.searchsorted(ticks, 0, "right"))
        yield from [z] * done
        steps = self._steps(z)
        count = 0
        for start, end in zip(edges, edges[1:]):
            rates_at = partial(self._rates_at, start, end, self._forcing.across(start, end))
            while steps.time < end:
                count += 1
                if not steps.advance(rates_at, end) or count > MOST_STEPS + 10 * len(edges):
                    raise ConvergenceError(TOO_MANY_STEPS.format(steps.time))
                require_finite(steps.x, self._link, steps.time)
                reached = int(np.searchsorted(ticks, steps.time, "right"))
                yield from map(steps.state_at, ticks[done:reached])
                done = reached
                bar.update()

    def _steps(self, z: Array) -> ExplicitSteps | RadauSteps:
        link = self._link
        inputs = self._limits.clip(self._commands(z, 0))
        push = max(self._forcing.largest, abs(link.b.matrix @ inputs).max())
        size = max(abs(z).max(), push * self._quickest) or 1.0
        tolerance = Tolerance(self._tol, SMALL_ENTRY * size, 1.0)
        if not self._is_stiff:
            return ExplicitSteps(z, tolerance)

        def jacobian(tick: float) -> Any:
            """Without the integrators' halt, which is not stiff."""
            asked = self._commands(steps.x, steps.time)
            gain = (asked == self._limits.clip(asked)) * to_dense(link.gain.matrix)
            return Dynamics(link.open_dynamics.dense, False, link.b.matrix, gain).dense_solver

        steps = RadauSteps(jacobian, z, self._quickest, tolerance)
        return steps

    @cached_property
    def _halt(self) -> float:
        assert self._link.loop
        rates = abs(self._link.loop.typical_poles())
        return HALT_SHARE / np.percentile(rates[rates > MARGINAL_RATE * rates.max()], 25)

    def _rates_at(self, start: float, end: float, ends: Array, tick: float) -> Rates:
        share = (tick - start) / (end - start)
        force = (1 - share) * ends[..., 0] + share * ends[..., -1]
        return partial(self._rates, min(tick, end), force)

    def _rates(self, tick: float, force: Array, z: Array) -> tuple[Array, Array]:
        """dz/dt, and no running cost."""
        link = self._link
        asked = self._commands(z, tick)
        inputs = self._limits.clip(asked)
        rates = link.open_dynamics.apply(z)[0] + link.b.matrix @ inputs + force
        self._products += 1
        rows = link.integrators
        if rows.size and not np.array_equal(asked, inputs):
            pushes = self._commands.pushes(z, tick, asked, self._halt * rates[rows])
            winding = np.nan_to_num((asked - inputs) / pushes, posinf=0).clip(0, 1)
            rates[rows] *= 1 - self._commands.held_back(winding)
        return rates, np.zeros(1)
