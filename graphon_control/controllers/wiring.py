"""Controllers as python-control systems, whose signals are named as those of their plant.

Integrators live inside the controller, so that it always takes the states of the plant as given. A
compensator is a filter and a controller in series, from y to u: its states are the estimate, and
then the controller's own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace, nlsys, ss

from ..engines.closed_loop import Target
from ..engines.specification import Specification
from ..errors import InputError
from ..plant.signals import as_load
from ..problems.estimation import Estimator
from ..support.checks import Array, quiet
from ..support.labels import apart_from
from ..support.matrices import NetworkMatrix, to_dense

# From a time and a flat state, with its integrators, to the flat input.
Law = Callable[[float, Array], Array]


def nonlinear_system(
    problem: Specification, law: Law, reference: Callable[[float], Any], name: str | None
) -> NonlinearIOSystem:
    """`reference` gives the flat state that the integrators subtract, at any time."""
    plant = problem.given_plant
    timeline = problem.timeline
    states, inputs = plant.ports.wired_labels("A python-control system")
    dt = 1 if plant.dt is True and timeline.finite else plant.dt
    labels = {"inputs": states, "outputs": inputs, "dt": dt, "name": name}
    if not problem.plant.has_integrators:
        return nlsys(None, partial(_static_output, law), **labels)
    output = partial(_output, law, problem.plant.ports.own_entries)
    update = partial(_update, problem.integrated, reference, timeline.discrete)
    return nlsys(update, output, states=_integrator_labels(problem), **labels)


def _static_output(law: Law, t: float, unused: Array, x: Array, params: Any) -> Array:
    """When a static system is called, python-control passes it a dummy state of one entry."""
    return law(t, np.ravel(x))


def _output(law: Law, own: Array, t: float, z: Array, x: Array, params: Any) -> Array:
    state = np.empty(len(own))
    state[own] = np.ravel(x)
    state[~own] = np.ravel(z)
    return law(t, state)


def _update(
    c: NetworkMatrix,
    reference: Callable[[float], Any],
    discrete: bool,
    t: float,
    z: Array,
    x: Array,
    params: Any,
) -> Array:
    return discrete * z + c @ (x - reference(t))


def linear_system(
    problem: Specification, gain: Callable[[], Array], name: str | None, steady: bool = False
) -> StateSpace:
    """With `steady`, the steady state and the steady input follow the state among the inputs."""
    if problem.timeline.finite:
        raise InputError(
            "On a finite horizon the gain varies in time, so it is no StateSpace. "
            "Use to_iosystem(), or design with horizon=None."
        )
    plant = problem.given_plant
    own = problem.plant.ports.own_entries
    states, inputs = plant.ports.wired_labels("A state-space model")
    feedback = -gain()
    c = feedback[:, ~own]
    d = feedback[:, own]
    b = np.zeros((0, len(states))) if own.all() else to_dense(problem.integrated)
    if steady:
        levels = [label.replace("[", "_steady[", 1) for label in states + inputs]
        states = states + apart_from(states + inputs, levels)
        b = np.hstack([b, -b, np.zeros((len(b), len(inputs)))])
        d = np.hstack([d, -d, np.eye(len(inputs))])
    a = problem.timeline.discrete * np.eye(len(b))
    labels = {"inputs": states, "outputs": inputs, "states": _integrator_labels(problem)}
    return ss(a, b, c, d, plant.dt, name=name, remove_useless_states=False, **labels)


def _integrator_labels(problem: Specification) -> list[str]:
    ports = problem.plant.ports
    return list(compress(ports.states.labels(wired=True), ~ports.own_entries))


def linear_compensator(
    estimator: Estimator, gain: Array, law: StateSpace, name: str | None
) -> StateSpace:
    """The filter of this `gain` before the `law`.

    A tracking law takes the steady state and the steady input too, which then follow y. The load is
    whatever makes those two steady. Each matrix below acts on x̂, the law's states and those.
    """
    ports = estimator.plant.ports
    a, b = map(to_dense, estimator.plant.matrices)
    pick, from_states, from_inputs = map(to_dense, (ports.pick, *ports.maps[:2]))
    on_x, on_steady = np.hsplit(law.D, [ports.own.size])
    into_x, into_steady = np.hsplit(law.B, [ports.own.size])
    load = np.zeros((len(a), 0))
    offset = np.zeros((ports.own.size, 0))  # of the algebraic states
    if on_steady.size:
        load = -np.hstack([(a - estimator.discrete * np.eye(len(a))) @ pick, b])
        offset = np.hstack([np.eye(ports.own.size) - from_states @ pick, -from_inputs])

    def beside(on_estimate: Array, on_levels: Array) -> Array:
        return np.hstack([on_estimate, np.zeros((len(on_estimate), law.nstates)), on_levels])

    u = np.hstack([on_x @ from_states, law.C, on_steady])
    x = beside(from_states, offset) + from_inputs @ u
    c = estimator.sensors.given.matrix(
        ports.frame, (estimator.sensors.layout.width, ports.own.width)
    )
    moves = np.vstack(
        [
            beside(a, load) + b @ u - gain @ (c @ x),
            np.hstack([np.zeros((law.nstates, len(a))), law.A, into_steady]) + into_x @ x,
        ]
    )
    size = len(moves)
    p = estimator.sensors.count
    return ss(
        moves[:, :size],
        np.hstack([np.vstack([gain, np.zeros((law.nstates, p))]), moves[:, size:]]),
        u[:, :size],
        np.hstack([np.zeros((law.noutputs, p)), u[:, size:]]),
        law.dt,
        name=name,
        remove_useless_states=False,
        **_compensator_labels(estimator, law),
    )


@dataclass(frozen=True, eq=False)
class _Compensator:
    """The filter before the `law`. It knows the `load`, as written and as it moves the estimate."""

    estimator: Estimator
    law: NonlinearIOSystem
    load: Array
    push: Array

    def output(self, t: float, state: Array, y: Array, params: Any) -> Array:
        estimate, integrators = np.split(np.asarray(state, float), [self.estimator.n_states])
        return self.law.output(
            t, integrators, self.estimator.plant.ports.on_all_states(estimate, 0)
        )

    @quiet
    def update(self, t: float, state: Array, y: Array, params: Any) -> Array:
        estimator = self.estimator
        estimate, integrators = np.split(np.asarray(state, float), [estimator.n_states])
        u = self.output(t, state, y, params)
        sensed = y - estimator.sensors.load_feedthrough @ self.load
        moved = estimator.update(estimate, sensed, u) + self.push
        if not self.law.nstates:
            return moved
        maps = zip(estimator.plant.ports.maps, (estimate, u, self.load))
        return np.r_[moved, self.law.dynamics(t, integrators, sum(m @ x for m, x in maps))]


def nonlinear_compensator(
    estimator: Estimator, law: NonlinearIOSystem, target: Target | None, name: str | None
) -> NonlinearIOSystem:
    """The filter knows the load that the controller knows."""
    plant = estimator.plant
    load, push = np.zeros(plant.ports.own.size), np.zeros(estimator.n_states)
    if target:
        signals = target.load, as_load(plant, target.load, estimator.dual.tol)
        load, push = (signal.samples().ravel() for signal in signals)
    both = _Compensator(estimator, law, load, push)
    labels = _compensator_labels(estimator, law)
    return nlsys(both.update, both.output, dt=law.dt, name=name, **labels)


def _compensator_labels(estimator: Estimator, law: NonlinearIOSystem) -> dict[str, list[str]]:
    ports = estimator.plant.ports
    return {
        "states": ports.differential(ports.wired_estimate_labels) + law.state_labels,
        "inputs": estimator.sensors.wired_labels + law.input_labels[ports.own.size :],
        "outputs": law.output_labels,
    }
