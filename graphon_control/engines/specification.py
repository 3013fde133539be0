"""The problem that a controller answers: a plant, its weights, a time base and a tolerance."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..errors import InputError, warn
from ..numerics.choice import METHODS
from ..numerics.problem import CoupledProblem
from ..numerics.spectral.calculus import Calculus, Settings
from ..plant import integrators
from ..plant.expression import by_name, term_of
from ..plant.model import Plant, refuse_coupled
from ..plant.terms import Carried, Term
from ..plant.weights import symmetric_weight
from ..support.caching import cached_property
from ..support.checks import Array, one_of, positive_number
from ..support.matrices import NetworkMatrix, chosen
from ..support.timeline import Timeline
from ..support.tolerances import DEFAULT_TOL, FINEST_TOL
from ..support.vocabulary import REGULATOR, Vocabulary
from .decoupled.modal_matrix import ModalMatrix
from .decoupled.problem import IntegralProblem, ModalProblem


class Specification:
    """Checks a problem, and states it as each engine takes it. `weights` are Q, R, N and Qf.

    With `integral_action`, `plant` has the integrators, and `given_plant` has none.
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
            c = c.on(plant.topology, "integral_action")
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
        self.weights = {name: self._checked(weights[name], name) for name in self._shapes}
        self.timeline = Timeline(plant.dt, horizon)
        if not (self.weights["Qf"].is_zero or self.timeline.finite):
            warn("Qf has no effect on an infinite horizon. Pass horizon=, or leave Qf out.")
            self.weights["Qf"] = term_of(0)
        if c is not None:
            self._check_integrators(c)
        self.words = words.narrowed(
            spare_nodes=plant.has_spare_nodes,
            costless=not self.weights["Q"].is_definite,
            finite=self.timeline.finite,
        )
        unlike = [name for name, term in self.weights.items() if not term.is_modal]
        # Why the problem does not split by eigendirection; None if it does.
        self.coupled_by = plant.coupled_by or (f"{unlike[0]} differs by node" if unlike else None)
        self._check_method()

    def _checked(self, weight: Term, name: str) -> Term:
        given = weight.shape
        needed = self._shapes[name]
        if self.plant.integrators and name != "R" and given not in ((), needed):
            raise InputError(
                f"{name} has shape {given}, but with integral action shape {needed} is needed: its "
                f"rows belong to one node's {', '.join(self.plant.names[0])}."
            )
        if given != needed and given[:1] == ((self.plant.topology.n_nodes or 0) * needed[0],):
            raise InputError(
                f"{name} has shape {given}, but shape {needed} is needed: matrices belong to one "
                "node, not to the whole network. For the identity write 1, for weights that "
                "differ by node use per_node, and for terms that couple nodes use W."
            )
        weight = weight.on(self.plant.topology, name)
        weight.require_shape(needed, name)
        return weight

    def _check_integrators(self, c: Term) -> None:
        """Drop the weights of integrators that take nothing in, and count the others."""
        used = integrators.in_use(self.plant, c)
        if used is not None and not used.all():
            self.weights = integrators.without_idle(self.weights, self.plant, used)
        if not self.timeline.finite:
            integrators.require_enough_inputs(self.plant, used)

    def _check_method(self) -> None:
        what = f'method="{self.method}"'
        if self.method == "eig":
            self.require_decoupled(what)
        elif self.method != "auto":
            self.plant.finite(what)
        if not self.coupled_by:
            if self.method == "matrix-free":
                self.plant.require_one_network(what)
            _ = self.modal  # refuses constant weights that are invalid now, not at first use

    def require_decoupled(self, what: str) -> None:
        """Refuse a request that rests on shared eigendirections, if there are none."""
        refuse_coupled(what, self.coupled_by)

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
        return Calculus(self.plant.source, Settings(method, tol, self.modal, words=self.words))

    @cached_property
    def coupled(self) -> CoupledProblem:
        """The problem as matrices of the whole network, whether or not it is coupled."""
        plant = self.plant
        frame = plant.frame
        inputs = plant.input_entries
        q, r, cross, z = (self.weights[k].matrix(frame, shape) for k, shape in self._shapes.items())
        labels = frame.network.labels
        return CoupledProblem(
            *plant.matrices,
            q=symmetric_weight(q, "Q", labels),
            r=symmetric_weight(chosen(r, inputs, inputs), "R", plant.input_labels),
            n=chosen(cross, None, inputs),
            z=symmetric_weight(z, "Qf", labels),
            timeline=self.timeline,
            nodes=labels,
            words=self.words,
            state_names=plant.names[0],
            inputs_everywhere=plant.inputs_everywhere,
        )

    @cached_property
    def integrated(self) -> NetworkMatrix:
        """The C of the integral action, on the whole network."""
        assert self.integral_action
        shape = self.plant.integrators, len(self.plant.own_names)
        return self.integral_action.matrix(self.plant.frame, shape)

    def carried_to(self, plant: Plant, order: Array | None) -> "Specification":
        """The same weight matrices on a plant whose nodes stand at `order` here."""
        frame = self.plant.frame
        same_w = plant.frame == frame

        def carried(term: Term) -> Term:
            is_constant = term.polynomial is not None and not term.has_w
            stays = is_constant or (order is None and (same_w or not term.has_w))
            return term if stays else Carried(term, frame, order)

        weights = {name: carried(term) for name, term in self.weights.items()}
        c = self.integral_action and carried(self.integral_action)
        # Eigenpairs, or products with one network, may not serve the other plant.
        method = "dense" if self.method == "dense" else "auto"
        return Specification(plant, weights, self.timeline.horizon, method, self.tol, c)


def specified(
    plant: Plant,
    weights: Mapping[str, Any],
    integral_action: Any,
    horizon: float | None,
    method: str,
    tol: float,
) -> Specification:
    """Accept a problem as a user writes it."""
    states, inputs = plant.names
    c = integral_action
    if c is not None:
        if isinstance(c, pd.DataFrame) and set(c.columns) == set(states):
            c = c[list(states)]
        c = term_of(c, "integral_action")
        states = integrators.state_names(plant, c)
    signals = {"Q": (states, states), "R": (inputs, inputs), "N": (states, inputs)}
    terms = {}
    for name, weight in weights.items():
        weight = 0 if weight is None and name in ("N", "Qf") else weight
        terms[name] = term_of(by_name(weight, *signals.get(name, signals["Q"])), name)
    return Specification(plant, terms, horizon, method, tol, c)


def plain_problem(plant: Plant, horizon: float | None, Q: Any = 0, R: Any = 1) -> Specification:
    """The problem of a job that takes no design, such as steering or a Gramian."""
    return specified(plant, {"Q": Q, "R": R, "N": 0, "Qf": 0}, None, horizon, "auto", DEFAULT_TOL)
