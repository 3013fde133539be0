"""An LQG as a python-control system from y to u: a filter and a controller in series.

Its states are the predicted estimate, and then the controller's own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace, nlsys, ss

from ..numerics.spectral.signals import TimeSignal
from ..plant.signals import as_load
from ..problems.output_feedback import OutputFeedback
from ..support.checks import Array, quiet
from ..support.diagnostics import representable
from ..support.matrices import NetworkMatrix, to_dense
from .wiring import taken_states


def linear_compensator(feedback: OutputFeedback, law: StateSpace, name: str | None) -> StateSpace:
    """The filter before the `law`.

    A tracking law takes the steady state and the steady input too, which then follow y. The load is
    whatever makes those two steady. Each matrix below acts on x̂, the law's states, y and those.
    """
    estimator = feedback.estimator
    sensors = estimator.sensors
    ports = estimator.plant.ports
    gain = representable(estimator.gain().values, "The filter's gain")
    a, b = map(to_dense, estimator.plant.matrices)
    pick, from_states, from_inputs = map(to_dense, (ports.pick, *ports.maps[:2]))
    c = to_dense(sensors.given.matrix(ports.frame, (sensors.layout.width, ports.own.width)))
    taken = np.eye(ports.own.size)[taken_states(feedback.problem)]
    ends = np.cumsum([len(a), law.nstates, sensors.count, law.ninputs - len(taken)])
    predicted, integrators, y, levels = np.vsplit(np.eye(ends[-1]), ends[:-1])
    load = 0 * predicted
    offset = np.zeros((ports.own.size, ends[-1]))  # of the algebraic states
    if levels.size:
        load = -np.hstack([(a - estimator.discrete * np.eye(len(a))) @ pick, b]) @ levels
        offset = np.hstack([np.eye(ports.own.size) - from_states @ pick, -from_inputs]) @ levels
    before = from_states @ predicted + offset
    seen = before
    if estimator.current:
        seen = before + from_states @ to_dense(estimator.update_matrix) @ (y - c @ before)
    u = law.C @ integrators + law.D @ np.vstack([taken @ seen, levels])
    innovations = y - c @ (before + from_inputs @ u)
    integrated = (before if feedback.from_measurements else seen) + from_inputs @ u
    law_moves = law.A @ integrators + law.B @ np.vstack([taken @ integrated, levels])
    if feedback.from_measurements:
        law_moves += _from_measurements(feedback) @ innovations
    moves = np.vstack([a @ predicted + b @ u + load + gain @ innovations, law_moves])
    matrices = *np.hsplit(moves, [len(moves)]), *np.hsplit(u, [len(moves)])
    return ss(*matrices, law.dt, name=name, remove_useless_states=False, **_labels(feedback, law))


@dataclass(frozen=True, eq=False)
class _Compensator:
    """The filter before the `law`. It knows the `load`, as written and as it moves the estimate."""

    feedback: OutputFeedback
    law: NonlinearIOSystem
    taken: Array
    load: TimeSignal | None
    push: TimeSignal | None
    from_measurements: NetworkMatrix | None

    def _known(self, signal: TimeSignal | None, t: float, size: int) -> Array:
        timeline = self.feedback.problem.timeline
        if signal is None:
            return np.zeros(size)
        return signal.rows_at(np.array([t / timeline.unit]))[0]

    def _load(self, t: float) -> Array:
        return self._known(self.load, t, len(self.taken))

    def _parts(self, t: float, state: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """The predicted estimate, the law's, the integrators, and y without the load's part."""
        estimator = self.feedback.estimator
        predicted, integrators = np.split(np.asarray(state, float), [estimator.n_states])
        sensed = np.ravel(y) - estimator.sensors.load_feedthrough @ self._load(t)
        return predicted, estimator.reported(predicted, sensed), integrators, sensed

    @quiet
    def output(self, t: float, state: Array, y: Array, params: Any) -> Array:
        estimator = self.feedback.estimator
        # python-control may leave out the input of a system that has no direct term.
        y = y if estimator.current else np.zeros(estimator.sensors.count)
        _, seen, integrators, _ = self._parts(t, state, y)
        states = estimator.plant.ports.on_all_states(seen, 0)
        return self.law.output(t, integrators, states[self.taken])

    @quiet
    def update(self, t: float, state: Array, y: Array, params: Any) -> Array:
        estimator = self.feedback.estimator
        predicted, seen, integrators, sensed = self._parts(t, state, y)
        u = self.output(t, state, y, params)
        moved = estimator.update(predicted, sensed, u) + self._known(self.push, t, len(predicted))
        if not self.law.nstates:
            return moved
        estimate = seen if self.from_measurements is None else predicted
        maps = zip(estimator.plant.ports.maps, (estimate, u, self._load(t)))
        states = np.sum([matrix @ x for matrix, x in maps], axis=0)
        law_moves = self.law.dynamics(t, integrators, states[self.taken])
        if self.from_measurements is not None:
            law_moves += self.from_measurements @ estimator.innovations(predicted, sensed, u)
        return np.r_[moved, law_moves]


def nonlinear_compensator(
    feedback: OutputFeedback, law: NonlinearIOSystem, name: str | None
) -> NonlinearIOSystem:
    """The filter knows the load that the controller knows."""
    estimator = feedback.estimator
    target = feedback.law.target
    load = target.load if target else None
    push = load and as_load(estimator.plant, load, estimator.dual.tol)
    measured = _from_measurements(feedback) if feedback.from_measurements else None
    both = _Compensator(feedback, law, taken_states(feedback.problem), load, push, measured)
    return nlsys(both.update, both.output, dt=law.dt, name=name, **_labels(feedback, law))


def _from_measurements(feedback: OutputFeedback) -> NetworkMatrix:
    assert feedback.from_measurements
    return feedback.problem.plant.ports.matrix(feedback.from_measurements)


def _labels(feedback: OutputFeedback, law: NonlinearIOSystem) -> dict[str, list[str]]:
    estimator = feedback.estimator
    ports = estimator.plant.ports
    levels = law.input_labels[taken_states(feedback.problem).sum() :]
    return {
        "states": ports.differential(ports.wired_estimate_labels) + law.state_labels,
        "inputs": estimator.sensors.wired_labels + levels,
        "outputs": law.output_labels,
    }
