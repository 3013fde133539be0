"""Simulate a `LinearSystem` on whole-network vectors, which hold one block after the other."""

from typing import Any

import numpy as np

from ...numerics.sparse.dynamics import Dynamics
from ...numerics.sparse.stepping.driven import DrivenSystem, VaryingSystem
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ..linear_system import LinearSystem, Run, Traces, VaryingGain


def drive_network(system: LinearSystem, run: Run) -> tuple[list[Array], Diagnostics]:
    """The blocks of a `Traces`."""
    plant = system.problem.plant
    traces = Traces(plant, run)
    columns = run.start[0].shape[-1]
    ends = np.cumsum([block[..., 0].size for block in run.start])
    widths = [*(block.shape[1] for block in run.start), plant.node_shape[1]]

    def record(z: Array) -> None:
        blocks = zip(np.split(z, ends), widths)
        traces.add([x.reshape(-1, width, columns) for x, width in blocks if x.size])

    start = _stacked(run.start)
    diagnostics = _stepper(system).run(start, run.ticks, _stacked(run.signal), run.rng, record)
    return traces.blocks, diagnostics


def _stepper(system: LinearSystem) -> DrivenSystem | VaryingSystem:
    problem = system.problem
    drive, noise, output = (
        each and each.matrix for each in (system.drive, system.noise, system.output)
    )
    if isinstance(system.gain, VaryingGain):
        return VaryingSystem(problem.coupled, system.gain.at, noise, system.tol)
    discrete = problem.timeline.discrete
    dynamics = Dynamics(system.a.matrix, discrete, system.b.matrix, system.gain.matrix)
    return DrivenSystem(dynamics, drive, noise, output, system.tol, system.method)


def _stacked(blocks: list[Array]) -> Any:
    """(entries of the whole network, columns); None if there is no block."""
    return np.vstack([x.reshape(-1, x.shape[-1]) for x in blocks]) if blocks else None
