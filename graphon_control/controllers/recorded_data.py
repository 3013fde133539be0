"""Run a filter over recorded data, as a user gives them."""

from typing import Any

from ..engines.processes import Run
from ..plant.measurements import among, read_measurements, sample_times, time_last
from ..plant.recording import Recording
from ..plant.signals import read_one_state, read_signal
from ..problems.estimation import Estimator
from ..results.response import NetworkResponse
from ..support.diagnostics import Diagnostics, representable


def estimated_response(
    estimator: Estimator, timepts: Any, y: Any, u: Any, x0: Any, nodes: Any
) -> tuple[NetworkResponse, Diagnostics]:
    """The arguments are those of `GraphonKalman.estimate`, not yet checked."""
    plant = estimator.plant
    sensors = estimator.sensors
    network = plant.frame.network
    states, inputs = plant.names
    times, ticks = sample_times(timepts, estimator.dual.timeline)
    signal = [read_measurements(y, network, sensors, times)]
    actuated = among(network, plant.actuated)
    u = time_last(u, actuated, inputs, times, "u")
    pushes = read_signal(u, actuated, inputs, ticks, "u").signal.resampled(ticks)
    start = read_one_state(x0, network, states, "x0")
    recording = Recording(plant, start, times, nodes)
    if not pushes.is_zero:
        drive = plant.matrices[1] @ pushes.samples().reshape(-1, len(times))
        signal.insert(0, drive.reshape(network.n_nodes, len(states), -1))
    where = recording.where
    values, diagnostics = estimator.estimates(
        Run([start.state.at(None)], ticks, signal, None, where)
    )
    estimates = representable(values, "The estimate")
    recorded = pushes.samples(None if where is None else plant.inputs_among(where))
    applied = recorded.swapaxes(1, 2)[..., None]
    shown = {"title": "Estimated state", "network": sensors.subject.marked}
    return recording.response(estimates, applied, estimates=estimates, **shown), diagnostics
