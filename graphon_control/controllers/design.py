"""A gain as a design: it can be given a reference to track, or be tried on another plant."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engines.closed_loop import ClosedLoop, Target
from ..engines.coupled.fixed_gain import FixedGain
from ..engines.coupled.loop import CoupledLoop
from ..engines.decoupled.loop import DecoupledLoop
from ..engines.given_gain import loop_under
from ..engines.specification import Specification
from ..errors import InputError, warn
from ..numerics.choice import forms_gain
from ..plant.model import Plant
from ..plant.signals import read_signal
from ..plant.states import Given
from ..plant.whole import read_matrix
from ..problems.carried_gains import LimitGain, NetworkGain, require_same_signals
from ..problems.tracking import tracking_law
from ..support.caching import cached_property
from ..support.checks import Array, quiet
from ..support.matrices import NetworkMatrix
from .linear import Controller
from .state_feedback import specification_of
from .system import GraphonSystem, plant_of, with_network
from .tracking import TrackingController


class Design(Controller):
    """The controller u = -K(t) x."""

    # Whether the gain is the optimum of its own problem.
    _is_optimal = False

    @abstractmethod
    def _optimum_for(self, system: GraphonSystem, specification: Specification) -> "Design":
        """The optimal controller of another problem."""

    @quiet
    def track(self, reference: Any, timepts: Any = None, *, load: Any = 0) -> TrackingController:
        """The controller for the cost in x - reference, with a known `load` added to the dynamics.

        The input is still weighed from 0. On an infinite horizon the loop settles at the cheapest
        steady state, which misses the reference unless that needs no input or the design has
        integral action. On a finite horizon only `GraphonLQR` can track.

        Parameters
        ----------
        reference, load : number, array_like, mapping or callable
            A number, one node's state for all nodes, or a state as for `control`, without any
            integrators. With `timepts`, either may hold one of the last two for each time along
            one more, last axis, and is linear in between.
        timepts : array_like, optional
            Increasing times that cover a finite horizon.

        Returns
        -------
        TrackingController
        """
        ticks = None if timepts is None else self._timeline.sample_ticks(timepts)
        target, form = read_target(self._plant, reference, load, ticks)
        if ticks is not None and target.reference.is_constant and target.load.is_constant:
            _question_constant(reference, len(ticks))
        law = tracking_law(self._specification, self._loop, self._is_optimal, target)
        return TrackingController(self, law, form)

    @quiet
    def with_gain(self, K: Any) -> "AppliedController":
        """Your own u = -K x on this plant, judged by this design's weights.

        Parameters
        ----------
        K : expression in `W` and `per_node`, number, or matrix of a node or of the network
            It has a row for each input and a column for each state, integrators included. A
            polynomial in W on a decoupled problem stays decoupled.

        Returns
        -------
        AppliedController
        """
        problem = self._specification
        ports = self._plant.ports
        loop = loop_under(problem, read_matrix(K, "K", ports.inputs, ports.states))
        optimum = self if self._is_optimal else self._optimum_for(self.system, problem)
        return AppliedController(optimum, loop)

    @quiet
    def apply_to(self, network: Any, positions: Any = None) -> "AppliedController":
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
        if self.system.n_nodes is None:
            return self._apply_limit(network, positions)
        if not isinstance(network, GraphonSystem):
            raise InputError(
                "This design was made on a finite network, so apply_to needs the whole plant: "
                "pass GraphonSystem(network, A, B, coupling=...) on the same nodes."
            )
        if positions is not None:
            raise InputError("positions belong to a design on a continuum graphon. Leave them out.")
        design = self._specification
        require_same_signals(design.given_plant, plant_of(network))
        plant_of(network).finite("apply_to")
        problem = design.carried_to(plant_of(network))
        n_states, n_inputs = self._plant.shape
        formed = not self._timeline.finite and forms_gain(problem.method, n_inputs, n_states)
        gain = NetworkGain(self._loop, self._plant, problem.plant, formed)
        return AppliedController(self._optimum_for(network, problem), gain)

    def _apply_limit(self, network: Any, positions: Any) -> "AppliedController":
        """`apply_to` for a design on a continuum, whose localized law each node evaluates."""
        design = self._specification
        basis = self._plant.eigenpairs("apply_to").basis
        is_system = isinstance(network, GraphonSystem)
        system = network if is_system else with_network(self.system, network)
        if system.n_nodes is None:
            raise InputError("apply_to needs a finite network: pass graphon.sample(n), say.")
        design.require_eigendirections("apply_to")
        loop = self._loop
        assert isinstance(loop, DecoupledLoop)
        plant = plant_of(system)
        require_same_signals(design.given_plant, plant)
        problem = design.on_plant(plant, "auto")
        gain = LimitGain(loop, basis, self._plant, problem.plant, positions)
        return AppliedController(self._optimum_for(system, problem), gain)


class AppliedController(Design):
    """A gain on a plant that it was not designed for, judged by a design's weights.

    Get it from `apply_to` or `with_gain`.
    """

    def __init__(
        self, optimum: Design, gain: ClosedLoop | Callable[[Array], NetworkMatrix | Array]
    ) -> None:
        super().__init__(optimum.system, specification_of(optimum))
        self._optimum = optimum
        self._gain = gain

    @property
    def optimum(self) -> Controller:
        """The `GraphonLQR` of this plant itself, with the same weights."""
        return self._optimum

    def cost(self, x0: Any) -> float | Array:
        """The cost on this plant from the state `x0`, per node.

        Returns
        -------
        float or ndarray
            One cost for each state. It is inf where the loop is unstable, with a warning.
        """
        cost = super().cost(x0)
        if np.isinf(cost).any():
            warn(
                "The design leaves this plant unstable, so the cost is infinite: a mode that the "
                "state excites does not decay. Inspect poles(), or use this plant's own .optimum."
            )
        return cost

    @quiet
    def cost_gap(self, x0: Any) -> float | Array:
        """The relative excess J / J* - 1 over the plant's own optimum, from the state `x0`."""
        cost = np.asarray(self.cost(x0))
        best = np.asarray(self._optimum.cost(x0))
        return np.where(cost == best, 0.0, cost / best - 1)[()]

    def __repr__(self) -> str:
        return f"AppliedController({self.system!r})"

    @cached_property
    def _loop(self) -> ClosedLoop:
        if isinstance(self._gain, ClosedLoop):
            return self._gain
        gain = self._gain if self._timeline.finite else self._gain(np.zeros(1))
        problem = self._specification
        engine = FixedGain(problem.coupled, gain, problem.tol, problem.method)
        return CoupledLoop(self._plant, engine)

    def _law_name(self) -> str:
        return "given gain"

    def _optimum_for(self, system: GraphonSystem, specification: Specification) -> Design:
        return self._optimum._optimum_for(system, specification)  # noqa: SLF001


def read_target(
    plant: Plant, reference: Any, load: Any, ticks: Array | None
) -> tuple[Target, Given]:
    """Accept those arguments of `track`. The reference's form comes too."""
    wanted, form = read_signal(reference, plant.ports.own, ticks, "reference")
    return Target(wanted, read_signal(load, plant.ports.own, ticks, "load").signal), form


def _question_constant(reference: Any, count: int) -> None:
    """Warn if a reference that was read as one state looks like a signal at `count` times."""
    if callable(reference):
        warn(
            "timepts has no effect: a function is a state, and takes the position in [0, 1]. "
            "For a function of time, pass its samples, such as [reference(timepts)]."
        )
    elif not hasattr(reference, "keys") and np.shape(reference) == (count,):
        warn(
            f"timepts has no effect: the reference's {count:,} values are read as one state. For "
            f"one value at each time, give it the shape (1, {count}); else leave timepts out."
        )
