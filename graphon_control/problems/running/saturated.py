"""A continuous loop whose input is clipped at every instant: a nonlinear differential equation.

SciPy integrates it, by DOP853, or by Radau if it is stiff and small enough for a dense Jacobian.
An integrator that would wind up slows to a halt within the loop's shortest time constant, since an
abrupt stop would chatter along the limit.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import DOP853, Radau

from ...errors import ConvergenceError
from ...numerics.choice import allows_dense
from ...numerics.sparse.stepping.taylor_series import fastest_rate
from ...plant.actuation import Limits
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ...support.matrices import to_dense
from ...support.progress import Bar, progress_bar
from ...support.tolerances import TINY
from ..interconnection import Interconnection
from .commands import Commands
from .forcing import Forcing
from .instant import Instant, require_finite

# A step's error is this far below the tolerance, since errors add up, and kinks fool its estimate.
STEP_MARGIN = 1e3
FINEST_STEP_TOL = 1e-13
# Past so many of the shortest time constant, implicit steps are the fewer.
STIFF_REACH = 2e4
MOST_STEPS = 200_000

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
        with progress_bar("Simulating", " steps") as bar:
            runs = [self._states(z, bar) for z in self._start.T]
            for tick, *states in zip(self._ticks, *runs):
                z = np.column_stack(states)
                asked = self._commands(z, tick)
                yield Instant(z, self._limits.clip(asked), asked)

    def _states(self, z: Array, bar: Bar) -> Iterator[Array]:
        """One trace at each tick. The steps start afresh at each knot of the forcing."""
        ticks = self._ticks
        knots = self._forcing.knots
        edges = np.union1d([0, ticks[-1]], knots[knots < ticks[-1]])
        done = int(np.searchsorted(ticks, 0, "right"))
        yield from [z] * done
        steps = 0
        for start, end in zip(edges, edges[1:]):
            solver = self._solver(z, start, end)
            while solver.status == "running":
                steps += 1
                if solver.step() or steps > MOST_STEPS + len(edges):
                    raise ConvergenceError(TOO_MANY_STEPS.format(solver.t))
                z = require_finite(solver.y, self._link, solver.t)
                reached = int(np.searchsorted(ticks, solver.t, "right"))
                if reached > done:
                    yield from solver.dense_output()(ticks[done:reached]).T
                done = reached
                bar.update()

    def _solver(self, z: Array, start: float, end: float) -> Any:
        values = self._forcing.across(start, end)
        slope = (values[..., -1] - values[..., 0]) / (end - start)
        rates = partial(self._rates, start, values[..., 0], slope)
        moves = max(abs(rates(start, z)).max(), abs(values).max()) * self._quickest
        # Entries far below this size may be in other units, and still count.
        size = max(abs(z).max(), moves) / STEP_MARGIN or 1.0
        options = {"rtol": self._tol, "atol": self._tol * size}
        if self._is_stiff:
            return Radau(rates, start, z, end, jac=self._jacobian, **options)
        return DOP853(rates, start, z, end, **options)

    def _rates(self, start: float, level: Array, slope: Array, tick: float, flat: Array) -> Array:
        link = self._link
        z = flat[:, None]
        tick = min(tick, self._ticks[-1])
        asked = self._commands(z, tick)
        inputs = self._limits.clip(asked)
        rates = link.open_dynamics.apply(z)[0] + link.b.matrix @ inputs
        rates += level + (tick - start) * slope
        self._products += 1
        rows = link.integrators
        if rows.size and not np.array_equal(asked, inputs):
            pushes = self._commands.pushes(z, tick, asked, self._quickest * rates[rows])
            winding = np.nan_to_num((asked - inputs) / pushes, posinf=0).clip(0, 1)
            rates[rows] *= 1 - self._commands.held_back(winding)
        return rates[:, 0]

    def _jacobian(self, tick: float, flat: Array) -> Array:
        """Without the integrators' halt. Radau needs it only roughly."""
        link = self._link
        asked = self._commands(flat[:, None], tick)
        free = asked == self._limits.clip(asked)
        return link.open_dynamics.dense - link.b.matrix @ (free * to_dense(link.gain.matrix))
