"""Hold a set point on an infinite horizon: u = steady input - K (x - steady state)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engines.closed_loop import ClosedLoop, Trajectory
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.signals import TimeSignal, combined
from ..plant.model import Plant
from ..support.accuracy import CANCELS, judge_difference
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, Result
from ..support.sampling import signs
from .affine import AffineLoop
from .set_point import SetPoint

# The least relative error of a response: that of its gain, gathered over time.
STEPPED = 1e-13
# Answers are found as differences from the steady state, so a distant one costs them digits.
FAR_AWAY = (
    "It is found as a difference from the steady state, which lies very far away beside it, as "
    "when the load pushes a mode that barely decays. Remove any such part of the load, or accept "
    "a larger tol."
)


@dataclass(frozen=True, eq=False)
class SetPointLoop(AffineLoop):
    """Every answer is that of the linear loop for x - steady state."""

    plant: Plant
    reference: State
    set_point: SetPoint
    tol: float

    def with_linear(self, linear: ClosedLoop) -> "SetPointLoop":
        return replace(self, linear=linear)

    def _deviation(self, state: State) -> State:
        return combined(np.subtract, state, self.set_point.state)

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        values, diagnostics = self.linear.feedback(self._deviation(state), tick, where)
        values = values - self.set_point.input.at(where)
        if state.on_nodes:
            near = max(abs(each.at(None)).max() for each in (state, self.reference))
            if (far := abs(self.set_point.state.at(None)).max()) > CANCELS * near:
                scale = max(abs(values).max(), self._feedback_terms * near / far)
                diagnostics = self._judged(diagnostics, self._feedback_terms, scale)
        return Result(values, diagnostics)

    def costs(self, state: State) -> Result:
        return self.linear.costs(self._deviation(state))

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        steady, inputs, velocity, _ = self.set_point
        actuated = None if where is None else self.plant.inputs_among(where)
        moving = self.linear.response(self._deviation(state), ticks, where)
        terms = max(abs(moving.states).max(), abs(steady.at(where)).max())
        if self.set_point.moves:
            pushed = TimeSignal.constant(velocity)
            moving = moving.plus(self.linear.forced(pushed, ticks, where, self.tol))
        states = moving.states + steady.at(where)[:, None]
        scale = max(abs(states).max(), abs(self.reference.at(where)).max())
        diagnostics = self._judged(moving.diagnostics, terms, scale)
        return Trajectory(states, moving.inputs + inputs.at(actuated)[:, None], diagnostics)

    def _judged(self, diagnostics: Diagnostics, terms: float, scale: float) -> Diagnostics:
        """For a result of this scale that is the difference of such terms."""
        if not terms > CANCELS * scale > 0:
            return diagnostics
        error = max(diagnostics.error_estimate, self.set_point.diagnostics.error_estimate, STEPPED)
        both = replace(diagnostics, error_estimate=error)
        return judge_difference("The tracking result", both, terms / scale, self.tol, FAR_AWAY)

    @cached_property
    def _feedback_terms(self) -> float:
        """The size of the terms in K times the steady state, however they cancel."""
        steady = self.set_point.state.at(None)
        mixed = NodeState(steady * signs(np.random.default_rng(0), steady.shape))
        return float(abs(self.linear.feedback(mixed, np.zeros(1), None).values).max())
