"""The choice of engine. Within an engine, `numerics.choice` picks the path."""

from ..support.checks import Array
from ..support.diagnostics import Diagnostics
from .coupled.driven import drive_network
from .coupled.engine import CoupledEngine
from .decoupled.driven import drive_by_direction
from .decoupled.engine import DecoupledEngine
from .linear_system import LinearSystem, Run
from .specification import Specification


def engine_for(problem: Specification) -> DecoupledEngine | CoupledEngine:
    """The paper's method, unless something couples the directions or the user asks for "dense"."""
    if problem.coupled_by or problem.method == "dense":
        return CoupledEngine(problem)
    return DecoupledEngine(problem)


def drive(system: LinearSystem, run: Run) -> tuple[list[Array], Diagnostics]:
    """Simulate the system exactly in distribution, and return the blocks of its `Traces`."""
    return drive_by_direction(system, run) if system.parts else drive_network(system, run)
