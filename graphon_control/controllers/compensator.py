"""A filter and a controller in series, as one python-control system from y to u.

Its states are the estimate, followed by the controller's own: the integrators, if it has any.
"""

from functools import partial
from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace, nlsys, ss

from ..problems.estimation import Estimator
from ..support.checks import Array, quiet
from ..support.matrices import to_dense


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
        **_labels(estimator, law),
    )


def nonlinear_compensator(
    estimator: Estimator, law: NonlinearIOSystem, load: Array | float, name: str | None
) -> NonlinearIOSystem:
    """The filter knows the `load` that the controller knows."""
    update = partial(_update, estimator, law, load)
    output = partial(_output, law)
    return nlsys(update, output, dt=law.dt, name=name, **_labels(estimator, law))


def _output(law: NonlinearIOSystem, t: float, state: Array, y: Array, params: Any) -> Array:
    estimate, integrators = np.split(np.asarray(state, float), [law.ninputs])
    return law.output(t, integrators, estimate)


@quiet
def _update(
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


def _labels(estimator: Estimator, law: NonlinearIOSystem) -> dict[str, list[str]]:
    return {
        "states": estimator.wired_labels + law.state_labels,
        "inputs": estimator.sensors.wired_labels + law.input_labels[estimator.n_states :],
        "outputs": law.output_labels,
    }
