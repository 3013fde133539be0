"""The problem that a controller answers: a plant, its weights, a time base and a tolerance."""

from collections.abc import Mapping
from copy import copy
from typing import Any, TypeVar

from ..errors import InputError, warn
from ..numerics.choice import METHODS
from ..numerics.problem import CoupledProblem
from ..numerics.spectral.calculus import Calculus, Settings
from ..plant import integrators
from ..plant.expression import term_of
from ..plant.matching import entry_order, node_order
from ..plant.model import Plant, refuse_coupled, why_unlike
from ..plant.reduced_weights import reduced_weights, with_exact_groups
from ..plant.terms import Carried, Term
from ..plant.weights import symmetric_weight
from ..plant.whole import Whole, read_matrix, whole
from ..support.caching import cached_property
from ..support.checks import Array, one_of, positive_number
from ..support.matrices import NetworkMatrix, formed
from ..support.timeline import Timeline
from ..support.tolerances import DEFAULT_TOL, FINEST_TOL
from ..support.vocabulary import REGULATOR, Vocabulary
from .decoupled.modal_matrix import ModalMatrix
from .decoupled.problem import IntegralProblem, ModalProblem

Side = TypeVar("Side")


class Specification:
    """Checks a problem, and states it as each engine takes it. `weights` are Q, R, N and Qf.

    With `integral_action`, `plant` has the integrators, and `given_plant` has none. The
    `given_weights` are on the user's states, as are the `stated_weights`, which leave out idle
    integrators. The `weights` are on the solvers' states.
    """

    def __init__(
        self,
        plant: Plant,
        weights: Mapping[str, Term],
        horizon: float | None,
        method: str,
        tol: float,
        integral_action: Term | None = None,
        words: Vocabulary = REGULATOR,
    ) -> None:
        self.given_plant = plant
        c = integral_action
        if c is not None:
            c = integrators.checked_action(plant.ports, c)
            plant = integrators.with_integrators(plant, c)
        self.plant = plant
        self.integral_action = c
        one_of(method, "method", METHODS)
        if not FINEST_TOL <= positive_number(tol, "tol") < 1:
            raise InputError(f"tol must lie between {FINEST_TOL:g} and 1, not {tol:g}.")
        self.method = method
        self.tol = tol
        n, m = plant.node_shape
        self._shapes = {"Q": (n, n), "R": (m, m), "N": (n, m), "Qf": (n, n)}
        self.timeline = Timeline(plant.dt, horizon)
        self.given_weights = self._checked(weights)
        self.stated_weights = self.given_weights if c is None else self._without_idle(c)
        self.weights = reduced_weights(plant.ports, self.stated_weights)
        self.words = words.narrowed(
            spare_nodes=plant.has_spare_nodes,
            costless=not self.stated_weights["Q"].is_definite,
            finite=self.timeline.finite,
        )
        self.networks = plant.networks_in(plant.a, plant.b, *self.weights.values())
        # Why the problem does not split by eigendirection; None if it does.
        self.coupled_by = plant.coupled_by or why_unlike(self.stated_weights) or self._wide_span()
        self._check_method()

    def _wide_span(self) -> str | None:
        by_products = self.networks.others and self.method == "matrix-free"
        if by_products or (self.method != "eig" and self.networks.span_is_wide):
            return "it has terms in several networks"
        return None

    def _checked(self, weights: Mapping[str, Term]) -> dict[str, Term]:
        ports = self.plant.ports
        sides = weight_sides(ports.states, ports.inputs)
        checked = {name: ports.between(weights[name], name, *sides[name]) for name in sides}
        if not (checked["Qf"].is_zero or self.timeline.finite):
            warn("Qf has no effect on an infinite horizon. Pass horizon=, or leave Qf out.")
            checked["Qf"] = ports.between(term_of(0), "Qf", *sides["Qf"])
        return checked

    def _without_idle(self, c: Term) -> dict[str, Term]:
        """The weights, less those of integrators that take nothing in. It counts the others."""
        ports = self.plant.ports
        used = integrators.in_use(ports, c)
        if not self.timeline.finite:
            integrators.require_enough_inputs(self.plant, used)
        if used is None or used.all():
            return self.given_weights
        return integrators.without_idle(self.given_weights, ports, used)

    def _check_method(self) -> None:
        what = f'method="{self.method}"'
        if self.method == "eig":
            self.require_decoupled(what)
        elif self.method != "auto":
            self.plant.finite(what)
        if not self.coupled_by:
            _ = self.modal  # refuses constant weights that are invalid now, not at first use

    def require_decoupled(self, what: str) -> None:
        """Refuse a request that rests on shared eigendirections, if there are none."""
        refuse_coupled(what, self.coupled_by)

    def require_eigendirections(self, what: str) -> None:
        """Likewise if they must be those of a single network."""
        self.networks.require_one(what)
        self.require_decoupled(what)

    @cached_property
    def modal(self) -> ModalProblem:
        """The problem as a function of the eigenvalue."""
        self.require_decoupled("This call")
        n, m = self.plant.node_shape
        a = ModalMatrix.of(self.plant.a, (n, n), "A")
        b = ModalMatrix.of(self.plant.b, (n, m), "B")
        q, r, cross, z = (
            ModalMatrix.of(self.weights[name], shape, name) for name, shape in self._shapes.items()
        )
        kind = IntegralProblem if self.plant.integrators else ModalProblem
        return kind(a, b, q, r, cross, z, self.timeline, self.words)

    @cached_property
    def calculus(self) -> Calculus:
        """Applies functions of the eigenvalue on the whole network."""
        method = "auto" if self.method == "dense" else self.method
        tol = self.plant.topology.tol or self.tol
        return Calculus(self.networks.source, Settings(method, tol, self.modal, words=self.words))

    @cached_property
    def coupled(self) -> CoupledProblem:
        """The problem as matrices of the whole network, whether or not it is coupled."""
        plant = self.plant
        has_mass = plant.stated and plant.stated.mass
        weights = [self.weights[k].matrix(plant.frame, shape) for k, shape in self._shapes.items()]
        q, r, cross, z = map(formed, weights) if has_mass else weights
        labels = plant.states.place_labels
        problem = CoupledProblem(
            *plant.matrices,
            q=symmetric_weight(q, "Q", labels),
            r=symmetric_weight(r, "R", plant.inputs.place_labels),
            n=cross,
            z=symmetric_weight(z, "Qf", labels),
            timeline=self.timeline,
            nodes=labels,
            words=self.words,
            state_names=plant.names[0] if plant.has_kinds else (),
            inputs_everywhere=plant.inputs_everywhere if plant.b_everywhere else None,
        )
        if not has_mass:
            return problem
        n = plant.ports.states.width
        stated_q = self.stated_weights["Q"].matrix(plant.frame, (n, n))
        return with_exact_groups(problem, plant, stated_q)

    @cached_property
    def integrated(self) -> NetworkMatrix:
        """The C of the integral action, on the whole network and the user's states."""
        assert self.integral_action
        ports = self.plant.ports
        shape = ports.states.width - ports.own.width, ports.own.width
        return self.integral_action.matrix(ports.frame, shape)

    def endless(self) -> "Specification":
        """For a controller that runs on past its window: the same, on a time base with no end."""
        endless = copy(self)
        endless.timeline = Timeline(self.plant.dt, None)
        return endless

    def on_plant(self, plant: Plant, method: str) -> "Specification":
        """The same weights, as they were written, for another plant with the same signals."""
        horizon = self.timeline.horizon
        c = self.integral_action
        return Specification(plant, self.given_weights, horizon, method, self.tol, c)

    def carried_to(self, plant: Plant) -> "Specification":
        """The same weight matrices on a plant that may list its nodes in another order."""
        ports = self.plant.ports
        order = node_order(ports.frame.network, plant.frame.network)
        same_w = plant.frame == ports.frame
        c = self.integral_action

        def carried(term: Term, rows: Array | None, columns: Array | None) -> Term:
            if isinstance(term, Whole):
                return whole(term, ports.frame, (), rows, columns)
            is_constant = term.polynomial is not None and not term.has_w
            stays = is_constant or (order is None and (same_w or not term.has_w))
            return term if stays else Carried(term, ports.frame, order)

        own = entry_order(ports.own, plant.ports.own, "states")
        inputs = entry_order(ports.inputs, plant.inputs, "inputs")
        c = c and carried(c, None, own)
        layout = integrators.state_layout(plant.ports, c) if c else plant.ports.states
        sides = weight_sides(entry_order(ports.states, layout, "states"), inputs)
        weights = {name: carried(term, *sides[name]) for name, term in self.given_weights.items()}
        # Eigenpairs, or products with one network, may not serve the other plant.
        method = "dense" if self.method == "dense" else "auto"
        return Specification(plant, weights, self.timeline.horizon, method, self.tol, c)


def weight_sides(states: Side, inputs: Side) -> dict[str, tuple[Side, Side]]:
    """What stands for the rows and for the columns of each weight."""
    return {
        "Q": (states, states),
        "R": (inputs, inputs),
        "N": (states, inputs),
        "Qf": (states, states),
    }


def specified(
    plant: Plant,
    weights: Mapping[str, Any],
    integral_action: Any,
    horizon: float | None,
    method: str,
    tol: float,
) -> Specification:
    """Accept a problem as a user writes it."""
    ports = plant.ports
    states = ports.states
    c = integral_action
    if c is not None:
        c = integrators.checked_action(ports, read_matrix(c, "integral_action", None, states))
        states = integrators.state_layout(ports, c)
    terms = {}
    for name, sides in weight_sides(states, ports.inputs).items():
        weight = 0 if weights[name] is None and name in ("N", "Qf") else weights[name]
        try:
            terms[name] = read_matrix(weight, name, *sides)
        except InputError as error:
            counted = " With integral action, the integrators count as states."
            raise InputError(f"{error}{counted * (c is not None and name != 'R')}") from None
    return Specification(plant, terms, horizon, method, tol, c)


def plain_problem(plant: Plant, horizon: float | None, Q: Any = 0, R: Any = 1) -> Specification:
    """The problem of a job that takes no design, such as steering or a Gramian."""
    return specified(plant, {"Q": Q, "R": R, "N": 0, "Qf": 0}, None, horizon, "auto", DEFAULT_TOL)
