"""Steer from one state to another at the least cost, and judge how near the input comes.

    Minimise ∫ ⟨x - r, Q (x - r)⟩ + ⟨u, R u⟩ dt    subject to x(0) = x0 and x(T) = xf.

An engine gives the trajectory as a series in time, and the distance from xf at which its input
leaves the plant.
"""

from typing import Any, NamedTuple

import numpy as np

from ..engines.choose import engine_for
from ..engines.closed_loop import Trajectory
from ..engines.specification import Specification
from ..errors import AccuracyWarning, ConvergenceError, warn
from ..numerics.dense.two_point.steering import Schedule
from ..numerics.spectral.bases import State
from ..support.checks import Array
from ..support.diagnostics import judge, representable, with_error
from ..support.tolerances import REACHED, USELESS
from ..support.vocabulary import advice


class Steered(NamedTuple):
    """A batch of transitions: their motion, their costs per node, and ∫ |u|² dt at each place."""

    motion: Trajectory
    costs: Array
    energy: Array


def steered(
    problem: Specification, ends: State, schedule: Schedule, ticks: Array, where: Any, many: bool
) -> Steered:
    """For `ends` as in `Engine.transitions`. Messages number them if there are `many`."""
    found = engine_for(problem).transitions(ends, schedule, where)
    for values in (found.states, found.inputs, found.final, found.costs, found.misses):
        representable(values, "The transition")
    more_nodes = problem.words.more_nodes
    _judge_misses(found.misses, many, more_nodes)
    judge("The transition", found.error, REACHED, advice("shorten the horizon", more_nodes))

    states = found.mesh.evaluate(found.states, ticks)
    states[..., ticks == problem.timeline.span] = found.final[..., None]
    inputs = found.mesh.evaluate(found.inputs, ticks)
    diagnostics = with_error(found.diagnostics, found.error, float(found.misses.max()))
    motion = Trajectory(np.moveaxis(states, -1, 1), np.moveaxis(inputs, -1, 1), diagnostics)
    # The functions of time are orthonormal, so an integral of squares is a sum of them.
    energy = np.einsum("xmsf,xmsf->xs", found.inputs, found.inputs)
    return Steered(motion, found.costs, energy)


def _judge_misses(misses: Array, many: bool, more_nodes: str) -> None:
    worst = int(misses.argmax())
    if misses[worst] <= REACHED:
        return
    failures = (misses > REACHED).sum()
    which = f" of transition {worst}, the worst of {failures:,} that fail" if many else ""
    message = (
        f"The input misses the target{which} by {misses[worst]:.1e} times the size of the states. "
        "Either no input reaches it, or the Gramian is too ill-conditioned for double precision. "
    ) + advice(more_nodes, "lengthen the horizon", "choose another target")
    if misses[worst] >= USELESS:
        raise ConvergenceError(message)
    warn(message, AccuracyWarning)
