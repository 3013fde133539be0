"""The loop of a constant gain that a user gave, on either engine."""

from dataclasses import dataclass, replace

from ..errors import InputError
from ..numerics.dense.loop import ConstantLoop
from ..numerics.spectral.calculus import Calculus
from ..plant.terms import Term, other_networks_of
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import agree
from .closed_loop import ClosedLoop, Part
from .coupled.fixed_gain import FixedGain
from .coupled.loop import CoupledLoop
from .decoupled.loop import DecoupledLoop
from .decoupled.modal_matrix import ModalMatrix
from .decoupled.problem import ModalProblem
from .specification import Specification


def loop_under(problem: Specification, gain: Term) -> ClosedLoop:
    """u = -gain X, for a term from all states to the inputs."""
    plant = problem.plant
    ports = plant.ports
    gain = ports.between(gain, "K", ports.inputs, ports.states)
    if ports.elimination:
        gain = _on_differential_states(problem, gain)
    shape = plant.node_shape[::-1]
    is_coupled = problem.coupled_by or problem.method == "dense"
    if is_coupled or not gain.is_modal or other_networks_of([gain]):
        matrix = gain.matrix(plant.frame, shape)
        return CoupledLoop(plant, FixedGain(problem.coupled, matrix, problem.tol, problem.method))
    law = _ModalGain(problem.modal, ModalMatrix.of(gain, shape, "K"))
    calculus = Calculus(problem.calculus.source, replace(problem.calculus.settings, domain=law))
    return DecoupledLoop(problem.modal, [Part(calculus, law.loop)])


def _on_differential_states(problem: Specification, gain: Term) -> Term:
    ports = problem.plant.ports
    assert ports.elimination
    pick = ports.elimination.pick
    inner = ports.product(gain, pick.transposed())
    whole = gain.matrix(ports.frame, (ports.inputs.width, ports.states.width))
    if not agree(whole, ports.matrix(ports.product(inner, pick))):
        raise InputError(
            "K acts on an algebraic state, which the input may move at once. Give K zero columns "
            "there, as gain() has, and act on the states that determine it."
        )
    return inner


@dataclass(frozen=True, eq=False)
class _ModalGain:
    """The gain on each direction. It is also the `Domain`, since it needs no Riccati solution."""

    problem: ModalProblem
    gain: ModalMatrix

    def loop(self, directions: Directions) -> ConstantLoop:
        return ConstantLoop(self.problem.data(directions), self.gain.on(directions)[0])

    def is_valid(self, directions: Directions) -> Array:
        return self.problem.data(directions).valid

    @property
    def critical_points(self) -> Array:
        return self.problem.critical_points

    def accuracy_warning(self, directions: Directions, influence: Array) -> str | None:
        return None
