"""A loop whose input is computed every period, and held from its arrival until the next one's.

Between those events the system is linear with a constant input, so each step is exact.
"""

from collections import deque
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np

from ...engines.coupled.steps import NetworkSteps, require_few_steps
from ...plant.actuation import Actuation
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ...support.progress import progress_bar
from ...support.timeline import STEP_SLACK
from ...support.tolerances import TIME_ROUND_OFF
from ..interconnection import Interconnection
from .commands import Commands
from .forcing import Forcing
from .instant import Instant, require_finite


class Event(IntEnum):
    """In the order in which they take place at one time."""

    SAMPLE = 0
    ARRIVAL = 1
    RECORD = 2
    KNOT = 3


class HeldLoop:
    """Iterate over this for the `Instant` at each tick, starting from z at tick 0."""

    def __init__(
        self,
        link: Interconnection,
        actuation: Actuation,
        commands: Commands,
        forcing: Forcing,
        z: Array,
        ticks: Array,
        rng: Any,
    ) -> None:
        assert actuation.period
        self._link = link
        self._period = actuation.period
        self._limits = actuation.limits
        self._commands = commands
        self._forcing = forcing
        self._start = z
        self._rng = rng if link.noise else None
        self._times, self._events = _schedule(ticks, forcing.knots, self._period, actuation.delay)
        maps = link.identity.matrix, link.noise and link.noise.matrix, None
        self._steps = NetworkSteps(
            link.open_dynamics, maps, np.unique(self._times), z.shape[1], link.method, link.tol
        )

    @property
    def diagnostics(self) -> Diagnostics:
        return self._steps.diagnostics

    def __iter__(self) -> Iterator[Instant]:
        link = self._link
        z = self._start
        asked = np.zeros((link.problem.plant.shape[1], z.shape[1]))
        applied = self._clipped(asked)
        waiting: deque[Array] = deque()
        stopped = None
        now = 0.0
        with progress_bar("Simulating", " events", len(self._times)) as bar:
            for time, event in zip(self._times.tolist(), self._events.tolist()):
                if time > now:
                    z = self._advanced(z, now, time, applied, stopped)
                    now = time
                if event == Event.SAMPLE:
                    asked = require_finite(self._commands(z, now), link, now)
                    waiting.append(self._clipped(asked))
                    stopped = self._stopped(z, now, asked, waiting[-1])
                elif event == Event.ARRIVAL:
                    applied = waiting.popleft()
                elif event == Event.RECORD:
                    yield Instant(z, applied, asked)
                bar.update()

    def _clipped(self, inputs: Array) -> Array:
        return self._limits.clip(inputs) if self._limits else inputs

    def _advanced(
        self, z: Array, start: float, end: float, inputs: Array, stopped: Array | None
    ) -> Array:
        link = self._link
        forcing = self._forcing.across(start, end) + (link.b.matrix @ inputs)[..., None]
        *_, moved = self._steps.through(z, np.array([0, end - start]), forcing, self._rng)
        if stopped is not None:  # they reach nothing but the commands, so this is exact
            rows = link.integrators
            moved[rows] = np.where(stopped, z[rows], moved[rows])
        return require_finite(moved, link, end)

    def _stopped(self, z: Array, tick: float, asked: Array, clipped: Array) -> Array | None:
        """A mask of the integrators that rest in this period, lest they wind up."""
        link = self._link
        rows = link.integrators
        if not rows.size or np.array_equal(asked, clipped):
            return None
        level = self._forcing.across(tick, tick + STEP_SLACK * self._period)[..., 0]
        rates = link.open_dynamics.apply(z)[0] + link.b.matrix @ clipped + level - link.discrete * z
        pushes = self._commands.pushes(z, tick, asked, self._period * rates[rows])
        return self._commands.held_back(1.0 * ((asked - clipped) * pushes > 0)) > 0


def _schedule(ticks: Array, knots: Array, period: float, delay: float) -> tuple[Array, Array]:
    """The tick and the kind of each event, in order."""
    end = ticks[-1]
    slack = STEP_SLACK * period + TIME_ROUND_OFF * end
    require_few_steps(end / period)
    samples = _snapped(period * np.arange((end + slack) // period + 1), ticks, slack)
    arrivals = _snapped(samples + delay, np.union1d(samples, ticks), slack)
    groups = [each[each <= end] for each in (samples, arrivals, ticks, knots)]
    times = np.concatenate(groups)
    events = np.repeat(list(Event), list(map(len, groups)))
    order = np.lexsort((events, times))
    return times[order], events[order]


def _snapped(times: Array, others: Array, slack: float) -> Array:
    """Times that differ from one of the sorted `others` by round-off become that one."""
    nearest = others[np.minimum(np.searchsorted(others, times - slack), len(others) - 1)]
    return np.where(abs(nearest - times) <= slack, nearest, times)
