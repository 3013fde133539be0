"""Closed loops whose gain is a function of the eigenvalue, on a plant that splits likewise."""

from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from ...numerics.dense.loop import Loop
from ...numerics.spectral.bases import State
from ...numerics.spectral.repeated import Repeated
from ...numerics.spectral.signals import TimeSignal
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Result
from ..closed_loop import ClosedLoop, Trajectory
from .part import Part, Quantity, TimedQuantity
from .problem import Problem


def gain_at(loop: Loop, tick: Array) -> Array:
    return loop.gain(tick)


@dataclass(frozen=True, eq=False)
class DecoupledLoop(ClosedLoop):
    """Evaluates any quantity of the loop, summed over disjoint parts that cover every direction."""

    problem: Problem
    parts: list[Part]

    def by_direction(self) -> list[Part]:
        return self.parts

    def apply(self, quantity: Quantity, state: State, where: Any) -> Result:
        """The quantity times the states, (places, F, p, S)."""
        return _total([p.calculus.apply(p.function(quantity), state, where) for p in self.parts])

    def quadratic(self, quantity: Quantity, state: State) -> Result:
        """⟨x, quantity x⟩ for each state."""
        return _total([p.calculus.quadratic(p.function(quantity), state) for p in self.parts])

    def dense(self, quantity: Quantity) -> Result:
        """The quantity as a matrix over all nodes."""
        return _total([p.calculus.dense(p.function(quantity)) for p in self.parts])

    @cached_property
    def _stored(self) -> dict[TimedQuantity, list[Repeated]]:
        return {}

    def _repeated(self, quantity: TimedQuantity) -> list[Repeated]:
        if quantity not in self._stored:
            fresh = [Repeated(part.calculus, partial(part.at, quantity)) for part in self.parts]
            self._stored.setdefault(quantity, fresh)
        return self._stored[quantity]

    def apply_often(self, quantity: TimedQuantity, state: State, tick: Array, where: Any) -> Result:
        """What a control loop asks for at each step, times the states: (places, p, S)."""
        tick = tick * self.problem.timeline.finite  # one series serves all of an infinite horizon
        return _total([part.apply(state, tick, where) for part in self._repeated(quantity)])

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        return self.apply_often(gain_at, state, tick, where)

    def gain(self, tick: Array) -> Result:
        return self.dense(lambda loop: loop.gain(tick))

    def riccati(self, tick: Array) -> Result:
        return self.dense(lambda loop: loop.riccati(tick))

    def timed_gain(self) -> tuple[Array, float]:
        """An eigendecomposition that the gain uses counts, whenever it ran."""
        sources = [part.calculus.source for part in self.parts]
        earlier = max(source.eigenpairs.seconds if source.decomposed else 0.0 for source in sources)
        started = perf_counter()
        gain, diagnostics = self.gain(np.zeros(1))
        return gain, perf_counter() - started + earlier * (diagnostics.method == "eig")

    def costs(self, state: State) -> Result:
        return self.quadratic(lambda loop: loop.cost[None], state)

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        values, diagnostics = self.apply(lambda loop: loop.response(ticks), state, where)
        n = self.problem.n_states
        return Trajectory(values[:, :, :n], values[:, :, n:], diagnostics)

    def forced(self, signal: TimeSignal, ticks: Array, where: Any, tol: float) -> Trajectory:
        signal = signal.resampled(ticks)
        n = self.problem.n_states
        values, diagnostics = _total([part.forced(signal, where) for part in self.parts])
        return Trajectory(values[:, :, :n], values[:, :, n:], diagnostics)

    def poles(self) -> Array:
        return np.concatenate([p.calculus.source.eigenpairs.collect(p.poles) for p in self.parts])

    def typical_poles(self) -> Array:
        loops = [loop(d) for calculus, loop in self.parts for d in calculus.typical_directions()]
        return np.concatenate([loop.poles()[loop.data.valid].ravel() for loop in loops])

    def pinned(self) -> "DecoupledLoop":
        parts = [
            part._replace(calculus=gain.pinned_calculus(self.problem.n_states))
            for part, gain in zip(self.parts, self._repeated(gain_at))
        ]
        return replace(self, parts=parts)

    def direction_gains(self, tick: Array) -> tuple[Array, Array]:
        """The gain on each nonzero eigenvalue, (d, m, n), and the one at 0."""
        spread = [
            (pairs := calculus.source.eigenpairs).spread(loop(pairs.directions).gain(tick))
            for calculus, loop in self.parts
        ]
        return np.concatenate([gains[0] for gains, _ in spread]), spread[-1][1][0]


def _total(results: list[Result]) -> Result:
    """Only the last part can be large, so its diagnostics stand for all."""
    first, *others = (result.values for result in results)
    return Result(sum(others, first), results[-1].diagnostics)
