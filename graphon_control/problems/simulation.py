"""Simulate a state feedback, by linearity: its own motion, and what noise and a disturbance add."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..engines.closed_loop import ClosedLoop, Trajectory
from ..engines.processes import Run
from ..engines.specification import Specification, by_name
from ..errors import InputError
from ..numerics.spectral.bases import State
from ..plant.noise import Noise
from ..plant.signals import read_own_signal
from ..support.checks import Array
from ..support.sampling import generator
from ..support.timeline import Timeline
from .noise import sample_path


def simulation_times(timeline: Timeline, timepts: Any, poles: Callable[[], Array]) -> Array:
    """The user's times, or else a grid over the horizon or the settling time of these poles."""
    if timepts is not None:
        return timeline.times(timepts)
    return timeline.grid(timeline.horizon or timeline.settling_time(poles()))


def read_noise(problem: Specification, covariance: Any, G: Any, name: str) -> Noise:
    """Accept G w as a user writes it. `name` is the argument that holds the covariance of w."""
    states = problem.plant.own_names
    return Noise(problem.plant, G, by_name(covariance, states, states), problem.tol, name)


def motion_of(
    problem: Specification,
    loop: ClosedLoop,
    start: State,
    ticks: Array,
    where: Any,
    *,
    disturbance: Any,
    noise: Any,
    G: Any,
    seed: Any,
) -> Trajectory:
    """The keywords are those of `Controller.simulate`, not yet checked."""
    unknown = 0 if disturbance is None else disturbance
    signal = read_own_signal(problem.plant, unknown, ticks, "disturbance").signal
    if noise is None and not (np.isscalar(G) and G == 1):
        raise InputError("G says where the noise enters, and so needs noise= as well.")
    shaking = None if noise is None else read_noise(problem, noise, G, "noise")
    rng = generator(seed)
    motion = loop.response(start, ticks, where)
    if shaking:
        run = Run([np.zeros_like(start.at(None))], ticks, [], rng, where)
        motion = motion.plus(sample_path(problem, loop, shaking, run))
    if not signal.is_zero:
        motion = motion.plus(loop.forced(signal, ticks, where, problem.tol))
    return motion
