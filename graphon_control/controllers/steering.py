"""Steer a network from one state to another."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..engines.specification import Specification, plain_problem
from ..errors import InputError, warn
from ..numerics.dense.two_point.steering import Schedule
from ..numerics.spectral.bases import State
from ..numerics.spectral.signals import combined
from ..plant.model import Plant
from ..plant.recording import Recording, within_memory
from ..plant.signals import read_signal
from ..plant.states import Given
from ..problems.steering import steered
from ..results.transition import SteeringResponse
from ..support.checks import Array, quiet
from ..support.timeline import Timeline
from ..support.tolerances import TIME_ROUND_OFF
from .system import GraphonSystem, plant_of


@quiet
@within_memory
def steer(
    system: GraphonSystem,
    x0: Any,
    xf: Any,
    horizon: float,
    *,
    Q: Any = 0,
    R: Any = 1,
    reference: Any = 0,
    timepts: Any = None,
    nodes: Any = None,
) -> SteeringResponse:
    """The cheapest input that takes the state from `x0` to exactly `xf`.

    It minimises ∫ ⟨x - reference, Q (x - reference)⟩ + ⟨u, R u⟩ dt over the horizon, or the sum
    over its steps. The defaults give the least energy. The input is then applied to the plant. If
    it misses `xf` by over 1e-8 of the size of the states there is an `AccuracyWarning`, and by
    over 10% a `ConvergenceError`. Both give the distance.

    Parameters
    ----------
    system : GraphonSystem
    x0, xf : array_like, mapping or callable
        States, as for `Controller.control`. Batches go along one more, last axis and share their
        work. A single state serves every transition of the other's batch.
    horizon : float
        The final time T, a whole number of steps in discrete time.
    Q, R : expression in `W` and `per_node`, number or 2-D node matrix
        As for `GraphonLQR`.
    reference : number, array_like, mapping or callable
        A number or a state. Along one more, last axis: a state for each transition of a batch, or
        for each of `timepts`, linear in between.
    timepts : array_like or float, optional
        The times to record. The default covers the horizon.
    nodes : sequence, optional
        The nodes to record; all by default. On a continuum, points in [0, 1]; 101 by default.

    Returns
    -------
    SteeringResponse
        The states and inputs, with the `cost` per node and each node's input `energy`.

    Examples
    --------
    >>> from graphon_control import W
    >>> system = GraphonSystem(np.ones((2, 2)), A=W - 1)
    >>> response = steer(system, [0, 0], [1, 1], horizon=2)
    >>> response.states[:, -1].round(9), response.energy.round(9)
    (array([1., 1.]), array([0.5, 0.5]))
    """
    specification = plain_problem(plant_of(system), horizon, Q, R)
    plant = specification.plant
    timeline = specification.timeline
    if timeline.horizon is None:
        raise InputError("steer needs a finite horizon: the time at which the state must be xf.")
    times = timeline.times(timeline.horizon if timepts is None else timepts)
    ticks = timeline.ticks(times)
    start = _read(plant, x0, "x0")
    target = _read(plant, xf, "xf")
    count = _batch_size(start, target)
    sampled_at = ticks if np.ndim(timepts) else None
    shapes, schedule = _reference(plant, reference, timeline, sampled_at, count)
    if specification.weights["Q"].is_zero and shapes:
        warn("The reference has no effect with Q = 0. Pass Q=1, say, or leave the reference out.")
        shapes, schedule = _reference(plant, 0, timeline, None, count)
    _require_plain_cost(specification, bool(shapes))
    state = combined(partial(_stacked, count), start.state, target.state, *shapes)
    many = start.many or target.many
    recording = Recording(plant, replace(start, state=state, many=many), times, ticks, nodes)

    motion, costs, energy = steered(specification, state, schedule, ticks, recording.where, many)
    energy = recording.by_input_place(energy)
    return recording.response_as(
        SteeringResponse,
        motion.states,
        motion.inputs,
        cost=costs if many else float(costs[0]),
        energy=energy if many else energy[:, 0],
        diagnostics=motion.diagnostics,
    )


def _require_plain_cost(problem: Specification, has_reference: bool) -> None:
    """Refuse a weight on algebraic states where it would bring a cross term or an offset."""
    ports = problem.plant.ports
    if not (elimination := ports.elimination):
        return
    weighted = partial(ports.product, problem.given_weights["Q"])
    direct = elimination.from_loads if has_reference else elimination.from_inputs
    if not ports.vanishes(weighted(direct)):
        raise InputError(
            "steer cannot weigh an algebraic state that an input moves at once, nor any under a "
            "reference. Give those states no weight in Q, or use track with a large Qf."
        )


def _read(plant: Plant, x: Any, name: str) -> Given:
    try:
        return plant.read(x)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _batch_size(start: Given, target: Given) -> int:
    counts = start.state.count, target.state.count
    if min(counts) not in (1, max(counts)):
        raise InputError(
            f"x0 holds {counts[0]:,} states and xf holds {counts[1]:,}. Pass as many of each, or "
            "a single state for one of them."
        )
    return max(counts)


def _reference(
    plant: Plant, reference: Any, timeline: Timeline, ticks: Array | None, count: int
) -> tuple[list[State], Schedule]:
    """Its shapes at each node, one above the other, unless it is zero; and their weights."""
    span = timeline.span
    if _is_batch(plant, reference, count):
        if ticks is not None and len(ticks) == count:
            raise InputError(
                f"reference has {count:,} states along its last axis, which may be one for each "
                "transition or one for each time. Change the number of timepts, or of transitions."
            )
        return [plant.read(reference).state], Schedule.through(np.zeros(1), np.ones((1, 1)), span)
    signal = read_signal(reference, plant.ports.own, ticks, "reference").signal
    signal = replace(signal, shapes=plant.picked(signal.shapes))
    if signal.is_zero:
        return [], Schedule.through(np.zeros(1), np.zeros((1, 0)), span)
    if not signal.is_constant:
        if signal.ticks[-1] < (1 - TIME_ROUND_OFF) * span:
            raise InputError(
                "reference is unknown after the last of its timepts. End them at the horizon, "
                f"{timeline.horizon:g}."
            )
        signal = signal.compressed
    schedule = Schedule.through(signal.ticks, signal.profiles.toarray(), span)
    return [combined(_one_above_another, signal.shapes)], schedule


def _is_batch(plant: Plant, reference: Any, count: int) -> bool:
    try:
        return count > 1 and plant.read(reference).state.count == count
    except InputError:
        return False


def _one_above_another(shapes: Array) -> Array:
    return shapes.swapaxes(1, 2).reshape(len(shapes), -1, 1)


def _stacked(count: int, *values: Array) -> Array:
    return np.concatenate([np.broadcast_to(x, (*x.shape[:2], count)) for x in values], axis=1)
