"""Simulate a `LinearSystem` on whole-network vectors, which hold one block after the other."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...errors import TooLargeError
from ...numerics.dense.stepping.driven import (
    VaryingSteps,
    take_steps,
    with_progress,
)
from ...numerics.problem import EXACT_DENSE
from ...numerics.sparse.dynamics import Dynamics
from ...numerics.sparse.stepping.recursion import PlainSteps
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, judge
from ...support.matrices import to_dense
from ...support.vocabulary import STIFF_REMEDY
from ..linear_system import LinearSystem, NetworkMap, Run, Traces, VaryingGain
from .steps import NetworkSteps, require_few_steps

# Under a gain that varies in continuous time, this many states take a minute or so.
MOST_VARYING_STATES = 400


class _Motion(NamedTuple):
    """z stacked on the output at each tick, and the record of those yielded so far."""

    values: Iterable[Array]
    diagnostics: Callable[[], Diagnostics] = lambda: EXACT_DENSE


def drive_network(system: LinearSystem, run: Run) -> tuple[list[Array], Diagnostics]:
    """The blocks of a `Traces`."""
    plant = system.problem.plant
    start = _stacked(run.start)
    if isinstance(system.gain, VaryingGain):
        motion = _under_varying_gain(system, system.gain, start, run)
    else:
        motion = _under_constant_gain(system, system.gain, start, run)
    traces = Traces(plant, run.where, len(run.ticks), len(run.start))
    ends = np.cumsum([block[..., 0].size for block in run.start])
    widths = [*(block.shape[1] for block in run.start), plant.node_shape[1]]
    for z in with_progress(motion.values, len(run.ticks)):
        blocks = zip(np.split(z, ends), widths)
        traces.add([x.reshape(-1, width, start.shape[1]) for x, width in blocks if x.size])
    diagnostics = motion.diagnostics()
    judge("The response", diagnostics.error_estimate, system.tol, STIFF_REMEDY)
    return traces.blocks, diagnostics


def _under_constant_gain(system: LinearSystem, gain: NetworkMap, z: Array, run: Run) -> _Motion:
    discrete = system.problem.timeline.discrete
    dynamics = Dynamics(system.a.matrix, discrete, system.b.matrix, gain.matrix)
    maps = [each and each.matrix for each in (system.drive, system.noise, system.output)]
    forcing = _stacked(run.signal)[:, None] if run.signal else None
    steps = NetworkSteps(dynamics, maps, run.ticks, z.shape[1], system.method, system.tol)
    return _Motion(steps.through(z, run.ticks, forcing, run.rng), lambda: steps.diagnostics)


def _under_varying_gain(system: LinearSystem, gain: VaryingGain, z: Array, run: Run) -> _Motion:
    assert system.noise
    ticks = run.ticks
    if system.problem.timeline.discrete:
        require_few_steps(ticks[-1])

        def apply(tick: float, x: Array) -> tuple[Array, Array]:
            """The next state, and the input."""
            now = gain.at(np.array([float(tick)]))
            return Dynamics(system.a.matrix, True, system.b.matrix, now).apply(x)

        noise = system.noise.matrix
        states = PlainSteps(lambda tick, x: apply(tick, x)[0], z, ticks, None, noise, run.rng)
        values = (np.vstack([x, apply(tick, x)[1]]) for tick, x in zip(ticks, states))
        return _Motion(values, lambda: states.diagnostics)
    if len(z) > MOST_VARYING_STATES:
        raise TooLargeError(
            "Noise on a finite horizon in continuous time takes dense matrices if the loop or "
            f"the noise is coupled, and {len(z):,} states are over the limit of "
            f"{MOST_VARYING_STATES} for that. Design with horizon=None, or in discrete time."
        )

    def gains(times: Array) -> Array:
        return np.array([to_dense(gain.at(tick)) for tick in times[:, None]])[:, None]

    a, b, f = map(_stack_of, (system.a, system.b, system.noise))
    steps = VaryingSteps(a, b, gains, f, False, (0, ticks[-1]), system.tol)
    return _Motion(take_steps(steps, z, ticks, None, run.rng))


def _stacked(blocks: list[Array]) -> Array:
    """(entries of the whole network, columns)."""
    return np.vstack([x.reshape(-1, x.shape[-1]) for x in blocks])


def _stack_of(matrix: NetworkMap) -> Array:
    """The whole network as a stack of one."""
    return to_dense(matrix.matrix)[None]
