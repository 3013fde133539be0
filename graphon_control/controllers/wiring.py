"""A controller as a python-control system, whose signals are named as those of its plant.

Integrators live inside the controller, so that it always takes the states of the plant as given.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace, nlsys, ss

from ..engines.specification import Specification
from ..errors import InputError
from ..support.checks import Array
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
