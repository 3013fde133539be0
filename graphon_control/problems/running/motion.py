"""Choose the loop that an `Actuation` calls for, and record it."""

from typing import Any, NamedTuple

from ...engines.closed_loop import Trajectory
from ...engines.linear_system import Traces
from ...errors import InfeasibleError, InputError
from ...numerics.spectral.signals import TimeSignal
from ...plant.actuation import Actuation
from ...support.checks import Array
from ...support.diagnostics import joined, judge
from ...support.vocabulary import STIFF_REMEDY
from ..interconnection import Interconnection
from .commands import Commands
from .forcing import Forcing
from .held import HeldLoop
from .saturated import SaturatedLoop


class Motion(NamedTuple):
    """A trajectory, with the `commands` behind its inputs and a filter's `estimates`, if any.

    After a `failure` it holds only the times before that.
    """

    trajectory: Trajectory
    commands: Array | None = None
    estimates: Array | None = None
    failure: InfeasibleError | None = None


def running_motion(
    link: Interconnection,
    actuation: Actuation,
    z: Array,
    disturbance: TimeSignal,
    ticks: Array,
    where: Any,
    rng: Any,
) -> Motion:
    """From the columns z at time 0, under a disturbance as the user wrote it."""
    plant = link.problem.plant
    forcing = Forcing(link.forcing(disturbance), len(z))
    loop: HeldLoop | SaturatedLoop
    if link.discrete:
        actuation = actuation._replace(period=actuation.period or 1.0)
    calls = z.shape[1] * (1 + ticks[-1] / actuation.period) if actuation.period else None
    commands = Commands(link, calls)
    if actuation.period:
        loop = HeldLoop(link, actuation, commands, forcing, z, ticks, rng)
    elif link.noise:
        raise InputError(
            "Noise in a clipped loop has no exact sample path in continuous time. Pass the period= "
            "at which the controller will run, or leave the noise out (for an LQG, noise=0)."
        )
    else:
        assert actuation.limits
        loop = SaturatedLoop(link, actuation.limits, commands, forcing, z, ticks)
    maps = [link.state, link.view] if link.correction else [link.state]
    traces = Traces(plant, where, len(ticks), len(maps), 2)
    n, m = plant.node_shape
    failure = None
    try:
        for instant in loop:
            states = [(each.matrix @ instant.z).reshape(-1, n, z.shape[1]) for each in maps]
            traces.add(states + [each.reshape(-1, m, z.shape[1]) for each in instant[1:]])
    except InfeasibleError as error:
        if not traces.count:
            raise
        failure = error
    judge("The response", loop.diagnostics.error_estimate, max(link.tol, 1e-10), STIFF_REMEDY)
    true, *seen, inputs, asked = (block[:, : traces.count] for block in traces.blocks)
    trajectory = Trajectory(true, inputs, joined(loop.diagnostics, *commands.records))
    return Motion(trajectory, asked, seen[0][plant.own_part] if seen else None, failure)
