"""Controllers as python-control systems, whose signals are named as those of their plant.

Integrators live inside the controller, so that it always takes the states of the plant as given. A
compensator is a filter and a controller in series, from y to u: its states are the estimate, and
then the controller's own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace, nlsys, ss

from ..engines.specification import Specification
from ..errors import InputError
from ..problems.estimation import Estimator
from ..support.checks import Array, quiet
from ..support.labels import apart_from, signal_labels
from ..support.matrices import NetworkMatrix, to_dense

# From a time and a flat state, with its integrators, to the flat input.
Law = Callable[[float, Array], Array]


def nonlinear_system(
    problem: Specification, law: Law, reference: Callable[[float], Any], name: str | None
) -> NonlinearIOSystem:
    """`reference` gives the flat state that the integrators subtract, at any time."""
    plant = problem.given_plant
    timeline = problem.timeline
    states, inputs = plant.wired_labels("A python-control system")
    dt = 1 if plant.dt is True and timeline.finite else plant.dt
    labels = {"inputs": states, "outputs": inputs, "dt": dt, "name": name}
    if not problem.plant.integrators:
        return nlsys(None, partial(_static_output, law), **labels)
    output = partial(_output, law, plant.finite("").n_nodes)
    update = partial(_update, problem.integrated, reference, timeline.discrete)
    return nlsys(update, output, states=_integrator_labels(problem), **labels)


def _static_output(law: Law, t: float, unused: Array, x: Array, params: Any) -> Array:
    """When a static system is called, python-control passes it a dummy state of one entry."""
    return law(t, np.ravel(x))


def _output(law: Law, size: int, t: float, z: Array, x: Array, params: Any) -> Array:
    return law(t, np.hstack([np.reshape(v, (size, np.size(v) // size)) for v in (x, z)]).ravel())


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
    own = problem.plant.own_entries
    states, inputs = plant.wired_labels("A state-space model")
    feedback = -gain()
    c = feedback[:, ~own]
    d = feedback[:, own]
    b = to_dense(problem.integrated) if problem.plant.integrators else np.zeros((0, len(states)))
    if steady:
        levels = [label.replace("[", "_steady[", 1) for label in states + inputs]
        states = states + apart_from(states + inputs, levels)
        b = np.hstack([b, -b, np.zeros((len(b), len(inputs)))])
        d = np.hstack([d, -d, np.eye(len(inputs))])
    a = problem.timeline.discrete * np.eye(len(b))
    labels = {"inputs": states, "outputs": inputs, "states": _integrator_labels(problem)}
    return ss(a, b, c, d, plant.dt, name=name, remove_useless_states=False, **labels)


def _integrator_labels(problem: Specification) -> list[str]:
    plant = problem.plant
    names = plant.names[0][len(plant.own_names) :]
    return signal_labels(plant.frame.network.labels, names, wired=True)


def linear_compensator(
    estimator: Estimator, observer: StateSpace, law: StateSpace, name: str | None
) -> StateSpace:
    """A tracking `law` takes the steady state and the steady input too, which then follow y."""
    n = estimator.n_states
    p = estimator.sensors.count
    gain, b = np.hsplit(observer.B, [p])
    on_x, on_steady = np.hsplit(law.D, [n])
    into_x, into_steady = np.hsplit(law.B, [n])
    steady = b @ on_steady
    if steady.size:  # the load is whatever makes those two steady
        drift = to_dense(estimator.plant.matrices[0]) - estimator.discrete * np.eye(n)
        steady -= np.hstack([drift, b])
    return ss(
        np.block([[observer.A + b @ on_x, b @ law.C], [into_x, law.A]]),
        np.block([[gain, steady], [np.zeros((law.nstates, p)), into_steady]]),
        np.hstack([on_x, law.C]),
        np.hstack([np.zeros((law.noutputs, p)), on_steady]),
        law.dt,
        name=name,
        remove_useless_states=False,
        **_compensator_labels(estimator, law),
    )


def nonlinear_compensator(
    estimator: Estimator, law: NonlinearIOSystem, load: Array | float, name: str | None
) -> NonlinearIOSystem:
    """The filter knows the `load` that the controller knows."""
    update = partial(_compensator_update, estimator, law, load)
    output = partial(_compensator_output, law)
    return nlsys(update, output, dt=law.dt, name=name, **_compensator_labels(estimator, law))


def _compensator_output(
    law: NonlinearIOSystem, t: float, state: Array, y: Array, params: Any
) -> Array:
    estimate, integrators = np.split(np.asarray(state, float), [law.ninputs])
    return law.output(t, integrators, estimate)


@quiet
def _compensator_update(
    estimator: Estimator,
    law: NonlinearIOSystem,
    load: Array | float,
    t: float,
    state: Array,
    y: Array,
    params: Any,
) -> Array:
    estimate, integrators = np.split(np.asarray(state, float), [law.ninputs])
    moved = estimator.update(estimate, y, law.output(t, integrators, estimate)) + load
    return np.r_[moved, law.dynamics(t, integrators, estimate) if law.nstates else []]


def _compensator_labels(estimator: Estimator, law: NonlinearIOSystem) -> dict[str, list[str]]:
    return {
        "states": estimator.plant.wired_estimate_labels + law.state_labels,
        "inputs": estimator.sensors.wired_labels + law.input_labels[estimator.n_states :],
        "outputs": law.output_labels,
    }
