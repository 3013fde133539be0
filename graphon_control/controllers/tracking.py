"""A controller that follows a reference."""

from functools import partial
from typing import Any

import numpy as np
from control import StateSpace
from matplotlib.lines import Line2D

from ..engines.closed_loop import ClosedLoop
from ..engines.engine import whole_load
from ..errors import InputError
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.signals import combined, state_of
from ..plant.states import Given, Signal
from ..problems.tracking import SteadyTracking, TrackingLaw, moved
from ..results.classical import FullSolution, full_steady_state, full_tracking_cost
from ..support.checks import Array, quiet
from . import wiring
from .comparing import dense_matrices
from .linear import Controller
from .local import Localized, LocalTracker
from .state_feedback import specification_of


class TrackingController(Controller):
    """A feedback with a known input added: u = -K(t) x + feedforward(t). Get it from `track`.

    `gain` and `poles` are those of the feedback, and `simulate` adds the load to the dynamics. On
    a finite horizon `cost` is the whole cost in x - reference. On an infinite one that has no
    bound, so `cost` is that of the transient: of x - steady_state and u - steady_input.
    """

    def __init__(self, feedback: Controller, law: TrackingLaw, form: Given) -> None:
        super().__init__(feedback.system, specification_of(feedback))
        self._feedback = feedback
        self._tracking = law
        self._form = form
        self._set_point = law.set_point if isinstance(law, SteadyTracking) else None
        self._diagnostics = self._set_point.diagnostics if self._set_point else None

    @property
    def _loop(self) -> ClosedLoop:
        return self._tracking.linear

    @property
    def _law(self) -> TrackingLaw:
        return self._tracking

    @property
    def steady_state(self) -> Signal:
        """Where the loop settles, in the form of the reference and without any integrators.

        Of several equally cheap states it is the nearest to the reference. The loop leaves costless
        differences from it alone, such as the mean of a consensus network. A costless
        position does not settle, but moves on at the steady speed.
        """
        posed = self._steady().posed
        own = self._plant.ports.own

        def values(where: Any) -> Array:
            state = posed.set_point.state.at(where)[posed.problem.plant.own_part]
            return state.reshape(-1, own.width, 1).copy()

        return own.like(self._form, values)

    @property
    def steady_input(self) -> Signal:
        """The input that holds the steady state against the load."""
        inputs = self._steady().set_point.input
        return self._plant.ports.inputs_like(self._form, lambda where: inputs.at(where).copy())

    def _steady(self) -> SteadyTracking:
        if not isinstance(self._tracking, SteadyTracking):
            raise InputError(
                "On a finite horizon the loop does not settle. Use simulate, or design with "
                "horizon=None."
            )
        return self._tracking

    def to_statespace(self, name: str | None = None) -> StateSpace:
        """The controller of an infinite horizon as a linear system, which can hold no constant.

        It computes u = u_steady - K (x - x_steady). The state is followed by the further inputs
        ``x_steady[node]`` and ``u_steady[node]``: feed them `steady_state` and `steady_input`.
        `to_iosystem` needs no such inputs.

        Parameters
        ----------
        name
            As for `Controller.to_statespace`.

        Returns
        -------
        control.StateSpace
        """
        return wiring.linear_system(self._specification, self.gain, name, steady=True)

    def eigenstates(self, x: Any) -> Array:
        """The aggregates ⟨x, f⟩ that the localized law needs, as for the feedback alone."""
        return self._localized("eigenstates").eigenstates(x)

    @quiet
    def local_controller(self, node: Any) -> LocalTracker:
        """The controller of one node, given by its label or, on a continuum, its position γ."""
        local = self._localized("local_controller").local_controller(node)
        where = self._place(node)
        if self._set_point is None or self._set_point.moves:
            return LocalTracker(local, partial(self._feedforward, where), self._eigenstates_from_0)
        centre = self._projected(self._set_point.state)
        return LocalTracker.about(local, self._feedforward(where, 0), centre)

    def plot_gain(self, ax: Any = None, t: float = 0) -> list[Line2D]:
        """Draw the gain against the eigenvalue, as for the feedback alone."""
        return self._feedback.plot_gain(ax, t)

    def __repr__(self) -> str:
        return f"{self._feedback!r}.track(...)"

    def _localized(self, name: str) -> Localized:
        if not isinstance(self._feedback, Localized):
            raise InputError(
                f"{type(self._feedback).__name__} has no {name}, and so neither has its tracking "
                "controller. Use control(x)."
            )
        return self._feedback

    def _place(self, node: Any) -> Array:
        where = self._plant.topology.places([node])[1]
        assert where is not None
        return where

    @quiet
    def _feedforward(self, where: Array, t: float) -> Array:
        feedback = partial(self._law.feedback, self._zero_state(), self._timeline.tick(t))
        if self._form.on_nodes:
            return -feedback(None).values[where[0], :, 0]
        return -feedback(where).values[0, :, 0]

    def _zero_state(self) -> State:
        return combined(np.zeros_like, self._law.load.state_at(np.zeros(1)))

    @quiet
    def _eigenstates_from_0(self, t: float) -> Array:
        """Where the reference and the load alone take the eigenstates."""
        tick = self._timeline.tick(t)
        rest = self._zero_state()

        def reached(where: Any) -> Array:
            return self._law.response(rest, tick, where).states[:, 0]

        return self._projected(state_of(reached, rest.on_nodes))

    def _projected(self, state: State) -> Array:
        if state.on_nodes:
            return self.eigenstates(self._plant.spread(state).at(None)[..., 0])
        return self.eigenstates(lambda γ: state.at(np.ravel(γ)).reshape(*np.shape(γ), -1))

    def _classical_cost(self, matrices: list[Array], full: FullSolution, x: Array) -> float:
        law = self._law.posed
        plant = law.problem.plant
        timeline = law.problem.timeline
        ticks = np.union1d(law.reference.ticks, law.load.ticks)
        reference, load = (
            signal.resampled(ticks).samples().reshape(plant.shape[0], -1)
            for signal in (law.reference, law.load)
        )
        load = whole_load(plant, reference, load)
        posed = matrices if law is self._law else dense_matrices(law.problem)
        if not isinstance(law, SteadyTracking):
            start = moved(NodeState(x[:, None, None]), self._plant, plant).at(None).ravel()
            signals = ticks, reference, load
            return full_tracking_cost(posed, timeline.discrete, timeline.span, signals, start)
        resting = load[:, 0] - law.set_point.velocity.at(None).ravel()
        steady = full_steady_state(posed, timeline.discrete, reference[:, 0], resting)
        return super()._classical_cost(matrices, full, x - self._plant.ports.pick @ steady)
