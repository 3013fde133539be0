"""Simulate a `LinearSystem` on whole-network vectors, which hold one block after the other.

This file only chooses the stepper. Exact steps with dense matrices (`dense/stepping/driven`) are
taken if `method` says so, or if the sizes say that they are faster. Otherwise products serve:
`taylor_series` in continuous time, `recursion` in discrete time, and `propagation` where there is
no noise and those would take many steps.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...errors import TooLargeError
from ...numerics import costs
from ...numerics.choice import Path, dense_or_products
from ...numerics.dense.stepping.constant import step_lengths
from ...numerics.dense.stepping.driven import (
    LENGTH_DIGITS,
    ConstantSteps,
    VaryingSteps,
    take_steps,
    with_progress,
)
from ...numerics.problem import EXACT_DENSE
from ...numerics.sparse.dynamics import Dynamics
from ...numerics.sparse.stepping.propagation import Propagation
from ...numerics.sparse.stepping.recursion import PlainSteps
from ...numerics.sparse.stepping.taylor_series import TaylorSteps, fastest_rate, step_counts
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, judge
from ...support.matrices import to_dense
from ...support.vocabulary import STIFF_REMEDY
from ..linear_system import LinearSystem, NetworkMap, Run, Traces, VaryingGain

# Past this many steps of the series for each tick, Krylov segments take fewer products.
MOST_STEPS_PER_TICK = 8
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
    traces = Traces(plant, run)
    ends = np.cumsum([block[..., 0].size for block in run.start])
    widths = [*(block.shape[1] for block in run.start), plant.node_shape[1]]
    for z in with_progress(motion.values, len(run.ticks)):
        blocks = zip(np.split(z, ends), widths)
        traces.add([x.reshape(-1, width, start.shape[1]) for x, width in blocks if x.size])
    diagnostics = motion.diagnostics()
    judge("The response", diagnostics.error_estimate, system.tol, STIFF_REMEDY)
    return traces.blocks, diagnostics


def _under_constant_gain(system: LinearSystem, gain: NetworkMap, z: Array, run: Run) -> _Motion:
    ticks = run.ticks
    discrete = system.problem.timeline.discrete
    dynamics = Dynamics(system.a.matrix, discrete, system.b.matrix, gain.matrix)
    maps = system.drive, system.noise, system.output
    forcing = _stacked(run.signal) if run.signal else None
    rate = 0.0 if discrete else fastest_rate(dynamics)
    count = step_counts(ticks, rate, discrete).sum()
    by_dense = costs.dense_steps(len(z), len(step_lengths(ticks, LENGTH_DIGITS)))
    by_products = costs.taylor_steps(len(z), count, z.shape[1], discrete)
    if dense_or_products(system.method, len(z), by_dense, by_products)[0] is Path.DENSE:
        closed = dynamics.dense[None]
        empties = closed[..., :0], closed[..., :0], closed[:, :0]
        d, f, o = (_stack_of(each) if each else empty for each, empty in zip(maps, empties))
        steps = ConstantSteps(closed, d, f, o, discrete)
        return _Motion(take_steps(steps, z, ticks, forcing, run.rng))

    drive, noise, output = (each.matrix if each else None for each in maps)
    forces = None if drive is None or forcing is None else (drive @ forcing).T[..., None]
    states: Propagation | PlainSteps | TaylorSteps
    if noise is None and count > MOST_STEPS_PER_TICK * len(ticks):
        states = Propagation(dynamics, z, ticks, system.tol, forces, system.method)
    elif discrete:
        _require_few_steps(count)
        states = PlainSteps(lambda _, x: dynamics.apply(x)[0], z, ticks, forces, noise, run.rng)
    else:
        _require_few_steps(count)
        states = TaylorSteps(dynamics, z, ticks, forces, noise, run.rng, rate, system.tol)
    values = (x if output is None else np.vstack([x, output @ x]) for x in states)
    return _Motion(values, lambda: states.diagnostics)


def _under_varying_gain(system: LinearSystem, gain: VaryingGain, z: Array, run: Run) -> _Motion:
    assert system.noise
    ticks = run.ticks
    if system.problem.timeline.discrete:
        _require_few_steps(ticks[-1])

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


def _require_few_steps(count: float, max_steps: int = 1_000_000) -> None:
    if count > max_steps:
        raise TooLargeError(
            f"This simulation would take {count:.1e} steps: by products, each spans one sampling "
            "period, or a few of the loop's shortest time constants. Ask for a shorter time."
        )
