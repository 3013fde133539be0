"""Output feedback: a state feedback that acts on a Kalman filter's estimate."""

from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace
from matplotlib.lines import Line2D

from ..errors import InputError
from ..graphons.drawing import Drawable, Subject
from ..plant.actuation import read_actuation
from ..plant.model import Plant
from ..plant.recording import Recording, within_memory
from ..plant.signals import read_one_state
from ..problems.average_cost import direct_cost, interconnection_cost, output_feedback_cost
from ..problems.carried_gains import require_same_order
from ..problems.estimation import Estimator
from ..problems.interconnection import Interconnection
from ..problems.measured_integrals import from_measurements
from ..problems.output_feedback import OutputFeedback, require_same_plant
from ..problems.robustness import loop_poles
from ..problems.simulation import warn_if_direct
from ..problems.tracking import steady_cost
from ..results.response import NetworkResponse
from ..support.checks import Array, one_of, quiet
from ..support.diagnostics import Diagnostics
from ..support.sampling import generator
from .compensator import linear_compensator, nonlinear_compensator
from .frequency import Feedback
from .kalman import GraphonKalman, estimator_of
from .linear import Controller, loop_of
from .pictures import pole_picture
from .predictive import GraphonMPC
from .state_feedback import (
    StateFeedback,
    law_of,
    read_disturbance,
    response_of,
    simulation_times,
    specification_of,
    typical_poles_of,
)
from .system import GraphonSystem, plant_of


class GraphonLQG(Drawable, Feedback):
    """A controller that sees only the measurements: it acts on a Kalman filter's estimate.

    With a `GraphonLQR` this is the optimal output feedback. In discrete time that holds among the
    laws that use y up to the step before, or with the filter's ``form="current"`` up to this step.

    Parameters
    ----------
    controller : Controller or GraphonMPC
        Any controller of an infinite horizon. With a `GraphonMPC` the loop is not linear, so it
        has `simulate` and `to_iosystem`, but no poles, margins or average cost.
    kalman : GraphonKalman
        A filter on the same plant, whose noises are those of `average_cost` and `simulate`.
    integrate : {"estimate", "measurement"}
        What the integrators of integral action take in. Only with "measurement" do they remove a
        constant disturbance, which biases the estimate. The sensors must then measure their C x.

    Examples
    --------
    >>> from graphon_control import GraphonLQR, W
    >>> system = GraphonSystem(np.ones((3, 3)), A=W - 1)
    >>> lqg = GraphonLQG(GraphonLQR(system, Q=1), GraphonKalman(system, QN=1, RN=1))
    >>> round(lqg.average_cost(), 6)
    0.990188
    """

    @quiet
    def __init__(
        self,
        controller: Controller | GraphonMPC,
        kalman: GraphonKalman,
        *,
        integrate: str = "estimate",
    ) -> None:
        if not (isinstance(controller, StateFeedback) and isinstance(kalman, GraphonKalman)):
            raise InputError(
                "GraphonLQG takes a controller and then a GraphonKalman, not a "
                f"{type(controller).__name__} and a {type(kalman).__name__}. Write, say, "
                "GraphonLQG(GraphonLQR(system, Q), GraphonKalman(system, QN, RN))."
            )
        one_of(integrate, "integrate", ("estimate", "measurement"))
        self._system = kalman.system
        self._controller = controller
        self._kalman = kalman
        self._problem = specification_of(controller)
        self._estimator = estimator_of(kalman)
        if self._problem.timeline.finite:
            raise InputError(
                "The filter is stationary, so GraphonLQG needs a controller whose gain is constant "
                "too. Design it with horizon=None."
            )
        require_same_plant(plant_of(controller.system), self._estimator.plant)
        self._law = law_of(controller)
        _require_no_direct_term(self._estimator, self._estimator.plant)
        measured = None
        if integrate == "measurement":
            measured = from_measurements(self._problem, self._estimator)
        linear = loop_of(controller) if isinstance(controller, Controller) else None
        self._feedback = OutputFeedback(self._problem, self._law, linear, self._estimator, measured)
        self._diagnostics: Diagnostics | None = None

    @property
    def controller(self) -> Controller | GraphonMPC:
        """The state feedback."""
        return self._controller

    @property
    def kalman(self) -> GraphonKalman:
        """The filter."""
        return self._kalman

    @property
    def system(self) -> GraphonSystem:
        """The plant that it runs on: that of the design, or the one given to `apply_to`."""
        return self._system

    @property
    def diagnostics(self) -> Diagnostics | None:
        """How the latest result, in any thread, was computed; None before the first."""
        return self._diagnostics

    @quiet
    def apply_to(self, system: GraphonSystem) -> "GraphonLQG":
        """This controller and this filter, which keep their model, on another plant.

        Parameters
        ----------
        system : GraphonSystem
            With the same nodes in the same order, and the same states, inputs and `dt`. A `W` in
            the weights, in C and in G stays the design's.

        Returns
        -------
        GraphonLQG
        """
        plant = plant_of(system)
        require_same_order(self._estimator.plant, plant)
        _require_no_direct_term(self._estimator, plant)
        applied = copy(self)
        feedback = replace(self._feedback, actual=self._problem.carried_to(plant))
        vars(applied).update(_system=system, _feedback=feedback, _diagnostics=None)
        return applied

    @quiet
    def average_cost(self) -> float:
        """The controller's stationary cost under both noises, as `Controller.average_cost`."""
        feedback = self._feedback
        loop = loop_of(self._linear("average cost"))
        if feedback.actual and self._law.target:
            raise InputError(
                "On another plant the loop does not settle at the controller's steady state, so "
                "the cost of staying there is unknown. Take that of the design without track."
            )
        if feedback.is_classical:
            result = output_feedback_cost(self._problem, loop, self._estimator, feedback.parts)
        else:
            result = interconnection_cost(feedback.interconnection(noisy=True))
        cost, self._diagnostics = result
        direct = direct_cost(feedback.actual or self._problem, self._estimator.noise)
        return float(cost) + direct + steady_cost(self._law)

    @quiet
    def poles(self, period: float | None = None, delay: float = 0) -> Array:
        """The poles of the whole loop, sorted: on its own model, the controller's and the filter's.

        Parameters
        ----------
        period, delay : float, optional
            As for `Controller.poles`.
        """
        controller = self._linear("poles")
        actuation = read_actuation(self._problem.plant, self._problem.timeline, period, delay)
        if actuation.is_ideal and not self._feedback.actual:
            return np.sort(np.r_[controller.poles(), self._kalman.poles()])
        return loop_poles(self._feedback.interconnection(), actuation)

    @quiet
    def plot_poles(
        self, ax: Any = None, *, period: float | None = None, delay: float = 0
    ) -> Line2D:
        """Draw the controller's and the filter's `poles` beside those of the open loop.

        Returns the markers of the controller's; on another plant or with a period or a delay,
        those of the whole loop.
        """
        actual = self._feedback.actual
        if actual or period is not None or delay:
            closed = {"closed loop": self.poles(period, delay)}
        else:
            closed = {"controller": self._linear("poles").poles(), "filter": self._kalman.poles()}
        return pole_picture(actual or self._problem, closed, period, delay, ax)

    def _constant_loop(self, what: str) -> Interconnection:
        self._linear(what)
        return self._feedback.interconnection()

    def _linear(self, what: str) -> Controller:
        if not isinstance(self._controller, Controller):
            raise InputError(
                f"Predictive control is not linear, so this loop has no {what}. Use simulate, or "
                "ask GraphonLQG(mpc.lqr, kalman), which holds while no limit binds."
            )
        return self._controller

    @quiet
    @within_memory
    def simulate(
        self,
        x0: Any,
        timepts: Any = None,
        *,
        seed: Any = None,
        nodes: Any = None,
        disturbance: Any = None,
        initial_estimate: Any = 0,
        noise: Any = None,
        period: float | None = None,
        delay: float = 0,
        limits: Any = None,
    ) -> NetworkResponse:
        """A sample path under both noises, exact in distribution at the times asked for.

        Parameters
        ----------
        x0, timepts, seed, nodes, disturbance
            As for `Controller.simulate`. The filter does not know the disturbance either.
        initial_estimate : array_like or mapping, optional
            What the filter believes at time 0: a number or a state.
        noise : None or 0
            With 0, the response without either noise.
        period, delay, limits
            As for `Controller.simulate`. The filter goes on between the samples, and is told the
            input that is applied.

        Returns
        -------
        NetworkResponse
            With `estimates`, which `plot` draws beside the states.
        """
        if not (noise is None or (isinstance(noise, Real) and noise == 0)):
            raise InputError(
                "An LQG's noises are those of its filter, so noise is None for them, or 0 for none."
            )
        plant = (self._feedback.actual or self._problem).plant
        timeline = self._problem.timeline
        given = plant.read_start(x0)
        rng = generator(seed) if noise is None else None
        actuation = read_actuation(plant, timeline, period, delay, limits)
        times = simulation_times(timeline, timepts, self._typical_poles, actuation)
        ticks = timeline.ticks(times)
        recording = Recording(plant, given, times, ticks, nodes)
        own = self._estimator.plant
        belief = read_one_state(initial_estimate, own.ports.own, "initial_estimate").state
        unknown = read_disturbance(plant, disturbance, ticks)
        if rng:
            warn_if_direct(own, self._estimator.noise)
        motion = self._feedback.simulate(
            given.state, own.picked(belief), actuation, unknown, ticks, recording.where, rng
        )
        self._diagnostics = motion.trajectory.diagnostics
        network = self._subject().marked
        return response_of(
            self._controller, motion, recording, actuation, unknown, own.ports, network=network
        )

    def _subject(self) -> Subject:
        return plant_of(self._system).ports.subject(self._estimator.sensors.layout)

    def _typical_poles(self) -> Array:
        filtering = self._estimator.ask(lambda loop: loop.typical_poles())
        return np.r_[typical_poles_of(self._controller), filtering]

    @quiet
    def to_statespace(self, name: str | None = None) -> StateSpace:
        """The compensator as a dense linear system from ``y[node]`` to ``u[node]``.

        The minus sign is inside. So close the loop by `control.interconnect` with
        ``system.to_statespace(C=C, measured=measured)``, or by `control.feedback` with ``sign=1``.
        A tracking controller keeps its further inputs ``x_steady[node]`` and ``u_steady[node]``.

        Parameters
        ----------
        name
            As for `Controller.to_statespace`.
        """
        controller = self._linear("StateSpace")
        self._estimator.require_dense("A dense filter", 8)
        return linear_compensator(self._feedback, controller.to_statespace(), name)

    @quiet
    def to_iosystem(self, name: str | None = None) -> NonlinearIOSystem:
        """The compensator from y alone to u, with no dense matrix formed on a large network.

        Parameters
        ----------
        name
            As for `Controller.to_iosystem`.
        """
        self._estimator.check()
        return nonlinear_compensator(self._feedback, self._controller.to_iosystem(), name)

    def __repr__(self) -> str:
        feedback = self._feedback
        integrate = ', integrate="measurement"' if feedback.from_measurements else ""
        applied = f".apply_to({self._system!r})" if feedback.actual else ""
        return f"GraphonLQG({self._controller!r}, {self._kalman!r}{integrate}){applied}"


def _require_no_direct_term(estimator: Estimator, plant: Plant) -> None:
    """Refuse a current estimate from a y that depends on this step's input, load or noise."""
    elimination = plant.ports.elimination
    if not (estimator.current and elimination):
        return
    given = estimator.sensors.given
    if not plant.ports.vanishes(plant.ports.product(given, elimination.from_loads)):
        raise InputError(
            "The sensors measure an algebraic state, which an input or a load moves at once, so "
            'the current estimate and the input would depend on each other. Use form="predictor".'
        )
