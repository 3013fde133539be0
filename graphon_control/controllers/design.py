"""Controllers that a user designs, as opposed to those derived from another."""

from abc import abstractmethod
from typing import Any

from ..engines.decoupled.loop import DecoupledLoop
from ..engines.specification import Specification
from ..errors import InputError
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..problems.carried_gains import LimitGain, NetworkGain, matching_orders, require_same_signals
from ..support.checks import Array, quiet
from ..synthesis.polynomial.law import PolynomialLaw
from .applied import AppliedController
from .base import Controller
from .feedback import LinearFeedback
from .local import LocalController
from .system import GraphonSystem, plant_of, with_network


class Design(LinearFeedback):
    """A controller that can be tried on another plant."""

    @abstractmethod
    def _optimum_for(self, system: GraphonSystem, specification: Specification) -> Controller:
        """The optimal controller of another problem."""

    @quiet
    def apply_to(self, network: Any, positions: Any = None) -> AppliedController:
        """Run this controller's gain on another plant, and judge it there by the same weights.

        Parameters
        ----------
        network : GraphonSystem, or anything that it takes
            A system with the same nodes, states, inputs and `dt`. Its network, A and B may differ
            in any way, and a `W` in the weights stays the design's. A design on a continuum
            serves any number of nodes, and its weights take the new `W`. It also accepts a bare
            network, such as ``graphon.sample(n)``, with the same A, B and coupling "graphon".
        positions : array_like, optional
            For a design on a continuum: each node's point of [0, 1]. The default is where
            `sample` put it, and otherwise the midpoint of its cell.

        Returns
        -------
        AppliedController
        """
        if not isinstance(network, GraphonSystem):
            raise InputError(
                "This design was made on a finite network, so apply_to needs the whole plant: "
                "pass GraphonSystem(network, A, B, coupling=...) on the same nodes."
            )
        if positions is not None:
            raise InputError("positions belong to a design on a continuum graphon. Leave them out.")
        order = matching_orders(plant_of(self.system), plant_of(network))[0]
        problem = self._specification.carried_to(plant_of(network), order)
        gain = NetworkGain(self._loop, self._plant, problem.plant, not self._timeline.finite)
        return AppliedController(self._optimum_for(network, problem), gain)


class ModalDesign(Design):
    """A design that has eigenstates and local laws, unless its problem is coupled."""

    @abstractmethod
    def _decoupled_loop(self, what: str) -> DecoupledLoop:
        """The loop by eigendirections, for a request that needs it."""

    @abstractmethod
    def _observed(self) -> Eigenpairs:
        """The eigenpairs whose eigenstates the nodes observe."""

    @abstractmethod
    def _law(self) -> PolynomialLaw | None:
        """The gain on all other directions, if there are any."""

    @quiet
    def eigenstates(self, x: Any) -> Array:
        """The components ⟨x, f⟩ of x along the eigenfunctions f kept, which local laws need.

        Returns
        -------
        ndarray
            (directions,), or (directions, states) for nodes with several states.
        """
        given = self._plant.read(x)
        return given.by_direction(self._observed().basis.project(given.state))

    @quiet
    def local_controller(self, node: Any) -> LocalController:
        """The controller of one node, given by its label or, on a continuum, its position γ."""
        pairs = self._observed()
        places, where = self._plant.topology.places([node])
        if len(places) != 1:
            raise InputError("A local controller belongs to one position. Loop over several.")
        problem = self._specification.modal
        names = self._plant.names[0]
        return LocalController(problem, self._law(), pairs, pairs.basis.at(where)[0], names)

    @quiet
    def apply_to(self, network: Any, positions: Any = None) -> AppliedController:
        if self.system.n_nodes is not None:
            return super().apply_to(network, positions)
        basis = self._plant.eigenpairs("apply_to").basis
        design = self._specification
        is_system = isinstance(network, GraphonSystem)
        system = network if is_system else with_network(self.system, network)
        if system.n_nodes is None:
            raise InputError("apply_to needs a finite network: pass graphon.sample(n), say.")
        loop = self._decoupled_loop("apply_to")
        require_same_signals(plant_of(self.system), plant_of(system))
        problem = Specification(
            plant_of(system),
            design.weights,
            self.horizon,
            "auto",
            design.tol,
            design.integral_action,
        )
        gain = LimitGain(loop, basis, self._plant, problem.plant, positions)
        return AppliedController(self._optimum_for(system, problem), gain)

    apply_to.__doc__ = Design.apply_to.__doc__
