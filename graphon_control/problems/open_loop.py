"""The plant under a given input: dx/dt = A x + B u(t), or x⁺ = A x + B u(t)."""

from typing import Any

import numpy as np

from ..engines.coupled.forced import recorded
from ..engines.decoupled.problem import Problem
from ..errors import InputError
from ..numerics.dense.loop import ConstantLoop
from ..numerics.dense.stepping.forced import forced_sweep
from ..numerics.sparse.dynamics import Dynamics
from ..numerics.sparse.stepping.propagation import Propagation
from ..numerics.spectral.bases import State
from ..numerics.spectral.calculus import Calculus, Settings
from ..numerics.spectral.in_time import apply_in_time
from ..numerics.spectral.signals import TimeSignal
from ..plant.model import Plant
from ..plant.recording import Recording
from ..plant.signals import forcing_of, read_signal
from ..results.response import NetworkResponse
from ..support.accuracy import judge
from ..support.checks import Array
from ..support.diagnostics import DEFAULT_TOL
from ..support.directions import Directions
from ..support.matrices import entries_of
from ..support.timeline import Timeline
from ..support.vocabulary import STIFF_REMEDY


def simulate(plant: Plant, x0: Any, timepts: Any, inputs: Any, nodes: Any) -> NetworkResponse:
    """Take the arguments of `GraphonSystem.simulate`."""
    if timepts is None:
        raise InputError("The open loop has no horizon of its own. Pass timepts, or a final time.")
    timeline = Timeline(plant.dt, None)
    given = plant.read(x0)
    times = timeline.times(timepts)
    ticks = timeline.ticks(times)
    recording = Recording(plant, given, times, nodes)
    inputs = 0 if inputs is None else inputs
    signal = read_signal(inputs, plant.input_nodes, plant.names[1], ticks, "inputs").signal
    where = recording.where
    states = (_coupled if plant.coupled_by else _decoupled)(
        plant, given.state, signal, ticks, where
    )
    samples = signal.resampled(ticks).samples(None if where is None else plant.inputs_among(where))
    shown = np.repeat(samples.swapaxes(1, 2)[..., None], given.state.count, axis=-1)
    return recording.response(states, shown, title="Open-loop response")


class _Unforced:
    """The loop with no gain. It is a smooth function of the eigenvalue, valid everywhere."""

    critical_points = np.zeros(0)

    def __init__(self, plant: Plant) -> None:
        a, b = plant.coefficients
        n, m = plant.node_shape
        zero = np.zeros((1, n, n))
        timeline = Timeline(plant.dt, None)
        self._problem = Problem(a, b, zero, np.eye(m)[None], np.zeros((1, n, m)), zero, timeline)

    def is_valid(self, directions: Directions) -> Array:
        return np.ones(len(directions.values), dtype=bool)

    def accuracy_warning(self, directions: Directions, influence: Array) -> str | None:
        """No equation is solved, so none is ill-conditioned."""
        return None

    def loop(self, directions: Directions) -> ConstantLoop:
        data = self._problem.data(directions)
        return ConstantLoop(data, np.zeros(data.b.swapaxes(1, 2).shape))


def _decoupled(plant: Plant, state: State, inputs: TimeSignal, ticks: Array, where: Any) -> Array:
    free = _Unforced(plant)
    calculus = Calculus(plant.source, Settings("auto", plant.topology.tol or DEFAULT_TOL, free))
    states = calculus.apply(lambda d: free.loop(d).transition(ticks).value(), state, where).values
    if inputs.is_zero:
        return states
    forced = apply_in_time(
        calculus, lambda d: forced_sweep(free.loop(d), ticks, True), inputs.resampled(ticks), where
    )
    return states + forced.values[:, :, : plant.node_shape[0]]


def _coupled(plant: Plant, state: State, inputs: TimeSignal, ticks: Array, where: Any) -> Array:
    a, b = plant.matrices
    n = plant.node_shape[0]
    forcing = None if inputs.is_zero else forcing_of(inputs, b)
    x = state.at(None).reshape(-1, state.count)
    run = Propagation(Dynamics(a, bool(plant.dt)), x, ticks, DEFAULT_TOL, forcing)
    values = recorded(run, None if where is None else entries_of(where, n))
    judge("The response", run.diagnostics.error_estimate, DEFAULT_TOL, STIFF_REMEDY)
    return values.reshape(-1, n, len(ticks), state.count).swapaxes(1, 2)
