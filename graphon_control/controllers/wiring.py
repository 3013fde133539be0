"""Controllers as python-control systems, whose signals are named as those of their plant.

Integrators live inside the controller, so that it always takes the states of the plant as given.
"""

from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace, nlsys, ss

from ..engines.specification import Specification
from ..errors import InputError
from ..support.checks import Array
from ..support.labels import apart_from
from ..support.matrices import NetworkMatrix, to_dense

# From a time and a flat state, with its integrators, to the flat input.
Law = Callable[[float, Array], Array]


def taken_states(problem: Specification) -> Array:
    """A mask of the plant's states that a controller takes: as a rule, all.

    If an input moves an algebraic state at once, python-control would find an algebraic loop, even
    through a gain of zero. So algebraic states are then left out, unless they are integrated.
    """
    ports = problem.given_plant.ports
    elimination = ports.elimination
    taken = np.ones(ports.own.size, dtype=bool)
    if elimination is None or ports.vanishes(elimination.from_inputs):
        return taken
    taken = np.isin(np.arange(ports.own.size), elimination.kept)
    if problem.integral_action:
        c = problem.integrated
        taken |= c.T @ np.random.default_rng(0).standard_normal(c.shape[0]) != 0
    return taken


def nonlinear_system(
    problem: Specification, law: Law, reference: Callable[[float], Any], name: str | None
) -> NonlinearIOSystem:
    """`reference` gives the flat state that the integrators subtract, at any time."""
    plant = problem.given_plant
    timeline = problem.timeline
    states, inputs = plant.ports.wired_labels("A python-control system")
    dt = 1 if plant.dt is True and timeline.finite else plant.dt
    taken = taken_states(problem)
    labels = {"inputs": list(compress(states, taken)), "outputs": inputs, "dt": dt, "name": name}
    output = partial(_output, law, problem.plant.ports.own_entries, taken)
    if not problem.plant.has_integrators:
        return nlsys(None, output, **labels)
    update = partial(_update, problem.integrated, taken, reference, timeline.discrete)
    return nlsys(update, output, states=_integrator_labels(problem), **labels)


def _all_states(taken: Array, x: Array) -> Array:
    states = np.zeros(len(taken))
    states[taken] = np.ravel(x)
    return states


def _output(law: Law, own: Array, taken: Array, t: float, z: Array, x: Array, params: Any) -> Array:
    state = np.empty(len(own))
    state[own] = _all_states(taken, x)
    if not own.all():  # when a static system is called, python-control passes it a dummy state
        state[~own] = np.ravel(z)
    return law(t, state)


def _update(
    c: NetworkMatrix,
    taken: Array,
    reference: Callable[[float], Any],
    discrete: bool,
    t: float,
    z: Array,
    x: Array,
    params: Any,
) -> Array:
    return discrete * z + c @ (_all_states(taken, x) - reference(t))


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
    taken = np.r_[taken_states(problem), np.ones(len(states) - own.sum(), dtype=bool)]
    states = list(compress(states, taken))
    labels = {"inputs": states, "outputs": inputs, "states": _integrator_labels(problem)}
    return ss(
        a, b[:, taken], c, d[:, taken], plant.dt, name=name, remove_useless_states=False, **labels
    )


def _integrator_labels(problem: Specification) -> list[str]:
    ports = problem.plant.ports
    return list(compress(ports.states.labels(wired=True), ~ports.own_entries))
