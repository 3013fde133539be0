"""Simulate a linear loop by superposition: its own motion, and what noise and a disturbance add.

    dx/dt = (A - B K(t)) x + G w + d,    or likewise x⁺.

The maps that make up that system also serve an `Interconnection`.
"""

from typing import Any

import numpy as np

from ..engines.choose import drive
from ..engines.closed_loop import AffineLaw, ClosedLoop, Part, Trajectory
from ..engines.linear_system import LinearSystem, NetworkMap, Run, VaryingGain
from ..engines.specification import Specification
from ..errors import warn
from ..numerics import costs
from ..numerics.choice import allows_dense, forms_gain
from ..numerics.sparse.stepping.taylor_series import step_counts
from ..numerics.spectral.bases import State
from ..numerics.spectral.signals import TimeSignal
from ..plant.model import Plant
from ..plant.noise import Noise
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix
from ..support.timeline import START
from .carried_gains import NetworkGain
from .correlated_noise import noise_response


def simulate(
    problem: Specification,
    law: AffineLaw,
    linear: ClosedLoop,
    start: State,
    ticks: Array,
    where: Any,
    *,
    disturbance: TimeSignal,
    noise: Noise | None,
    rng: np.random.Generator,
) -> Trajectory:
    """The motion under `law`, which is the `linear` loop but for a known input."""
    motion = law.response(start, ticks, where)
    if noise and not start.on_nodes:
        motion = motion.plus(noise_response(problem, linear, noise, ticks, where, rng, start.count))
    elif noise:
        rest = np.zeros_like(start.at(None))
        system = _noisy_system(problem, linear, noise, ticks, start.count)
        (states, inputs), diagnostics = drive(system, Run([rest], ticks, [], rng, where))
        motion = motion.plus(Trajectory(states, inputs, diagnostics))
    if not disturbance.is_zero:
        motion = motion.plus(linear.forced(disturbance, ticks, where))
    return motion


def _noisy_system(
    problem: Specification, loop: ClosedLoop, noise: Noise, ticks: Array, columns: int
) -> LinearSystem:
    noise.covariance.check()
    warn_if_direct(problem.plant, noise)
    count = few_products(problem, loop, ticks, columns)
    solving = loop.by_solves(count) if count else None
    a, b, k = loop_maps(problem, solving or loop, may_form=solving is None)
    gain: NetworkMap | VaryingGain = k
    if problem.timeline.finite:
        # Continuous time takes dense steps, which need the gain's entries.
        formed = not problem.timeline.discrete
        gain = VaryingGain(NetworkGain(loop, problem.plant, problem.plant, formed))
    return LinearSystem(
        problem=problem,
        parts=shared_directions(problem, loop) if noise.is_modal else [],
        a=a,
        b=b,
        gain=gain,
        noise=noise_map(noise),
        output=None if problem.timeline.finite else -k,
        method=problem.method,
        tol=problem.tol,
    )


def few_products(problem: Specification, loop: ClosedLoop, ticks: Array, columns: int) -> float:
    """About how many products with its gain the loop's steps take, to hand to `by_solves`.

    It is 0 if there is no choice to make, or if they are plainly too many.
    """
    if not allows_dense(problem.method, problem.plant.shape[0]):
        return 0
    if problem.timeline.discrete:
        return columns * (ticks[-1] + len(ticks))
    # Each tick takes a step at least. Only if those are few is the loop's rate worth finding.
    solving = loop.by_solves(columns * costs.SHORTEST_SERIES * len(ticks))
    if solving is None:
        return 0
    steps = step_counts(ticks, abs(solving.typical_poles()).max(), False).sum()
    return columns * costs.TAYLOR_PRODUCTS * (steps + 1)


def warn_if_direct(plant: Plant, noise: Noise) -> None:
    """Say what a discrete sample path leaves out. In continuous time that part has no value."""
    elimination = plant.ports.elimination
    if plant.dt and elimination and noise.through(elimination.from_loads):
        warn(
            "The noise acts on an algebraic equation. The algebraic states are reported without "
            "the part of it that reaches them within the same step; all other states are exact. To "
            "see that part, draw the noise yourself and pass it as a disturbance."
        )


def loop_maps(
    problem: Specification, loop: ClosedLoop | None, may_form: bool = True
) -> tuple[NetworkMap, ...]:
    """A, B and the K of time 0, which a law without a linear `loop` is never asked for."""
    plant = problem.plant

    def whole_gain() -> NetworkMatrix | Array:
        assert loop
        n_states, n_inputs = plant.shape
        formed = may_form and forms_gain(problem.method, n_inputs, n_states)
        return NetworkGain(loop, plant, plant, formed)(START)

    def a_on(part: Part, directions: Directions) -> tuple[Array, Array]:
        data = part.loop(directions).data
        return data.a, data.valid

    def b_on(part: Part, directions: Directions) -> tuple[Array, Array]:
        data = part.loop(directions).data
        return data.b, data.valid

    def k_on(part: Part, directions: Directions) -> tuple[Array, Array]:
        small = part.loop(directions)
        return small.gain(START)[0], small.data.valid

    return (
        NetworkMap(lambda: plant.matrices[0], a_on),
        NetworkMap(lambda: plant.matrices[1], b_on),
        NetworkMap(whole_gain, k_on),
    )


def noise_map(noise: Noise) -> NetworkMap:
    """G √QN, which takes noise of unit covariance."""
    return NetworkMap(lambda: noise.factor, lambda _, directions: noise.factor_on(directions))


def shared_directions(problem: Specification, loop: ClosedLoop) -> list[Part]:
    """The loop's parts, if each of its directions is an eigenvector of W."""
    return [] if problem.networks.others else loop.by_direction()
