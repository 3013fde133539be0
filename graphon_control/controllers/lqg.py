"""Output feedback: a state feedback that acts on a Kalman filter's estimate."""

from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace
from matplotlib.lines import Line2D

from ..errors import InputError
from ..graphons.drawing import Drawable, Subject
from ..plant.recording import Recording, within_memory
from ..plant.signals import read_one_state
from ..plotting.poles import pole_map
from ..problems.average_cost import direct_cost
from ..problems.output_feedback import OutputFeedback, require_same_plant
from ..problems.simulation import warn_if_direct
from ..problems.tracking import steady_cost
from ..results.response import NetworkResponse
from ..support.checks import Array, quiet
from ..support.diagnostics import Diagnostics, representable
from ..support.sampling import generator
from .kalman import GraphonKalman, estimator_of
from .linear import Controller, loop_of
from .pictures import open_loop_poles
from .state_feedback import law_of, read_disturbance, simulation_times, specification_of
from .system import GraphonSystem, plant_of
from .wiring import linear_compensator, nonlinear_compensator


class GraphonLQG(Drawable):
    """A controller that sees only the measurements: it acts on a Kalman filter's estimate.

    With a `GraphonLQR` this is the optimal output feedback. In discrete time the estimate is the
    predictor of `control.dlqe`, so it is optimal among the laws that use y up to the step before.

    Parameters
    ----------
    controller : Controller
        Any controller of an infinite horizon. With integral action, it integrates the estimate.
    kalman : GraphonKalman
        A filter on the same plant, whose noises are those of `average_cost` and `simulate`.

    Examples
    --------
    >>> from graphon_control import GraphonLQR, W
    >>> system = GraphonSystem(np.ones((3, 3)), A=W - 1)
    >>> lqg = GraphonLQG(GraphonLQR(system, Q=1), GraphonKalman(system, QN=1, RN=1))
    >>> round(lqg.average_cost(), 6)
    0.990188
    """

    @quiet
    def __init__(self, controller: Controller, kalman: GraphonKalman) -> None:
        if not (isinstance(controller, Controller) and isinstance(kalman, GraphonKalman)):
            raise InputError(
                "GraphonLQG takes a controller and then a GraphonKalman, not a "
                f"{type(controller).__name__} and a {type(kalman).__name__}. Write, say, "
                "GraphonLQG(GraphonLQR(system, Q), GraphonKalman(system, QN, RN))."
            )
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
        linear = loop_of(controller)
        self._feedback = OutputFeedback(self._problem, self._law, linear, self._estimator)
        self._diagnostics: Diagnostics | None = None

    @property
    def controller(self) -> Controller:
        """The state feedback."""
        return self._controller

    @property
    def kalman(self) -> GraphonKalman:
        """The filter."""
        return self._kalman

    @property
    def system(self) -> GraphonSystem:
        """The plant."""
        return self._kalman.system

    @property
    def diagnostics(self) -> Diagnostics | None:
        """How the latest result, in any thread, was computed; None before the first."""
        return self._diagnostics

    @quiet
    def average_cost(self) -> float:
        """The controller's stationary cost under both noises, as `Controller.average_cost`."""
        cost, self._diagnostics = self._feedback.average_cost()
        return (
            float(cost) + direct_cost(self._problem, self._estimator.noise) + steady_cost(self._law)
        )

    @quiet
    def poles(self) -> Array:
        """The poles of the whole loop, sorted: the controller's and the filter's."""
        return np.sort(np.r_[self._controller.poles(), self._kalman.poles()])

    @quiet
    def plot_poles(self, ax: Any = None) -> Line2D:
        """Draw the controller's and the filter's `poles` beside those of the open loop.

        Returns the markers of the controller's.
        """
        closed = {"controller": self._controller.poles(), "filter": self._kalman.poles()}
        return pole_map(open_loop_poles(self._problem.plant), closed, self._estimator.discrete, ax)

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
    ) -> NetworkResponse:
        """A sample path under both noises, exact in distribution at the times asked for.

        Parameters
        ----------
        x0, timepts, seed, nodes, disturbance
            As for `Controller.simulate`. The filter does not know the disturbance either.
        initial_estimate : array_like or mapping, optional
            What the filter believes at time 0: a number or a state.

        Returns
        -------
        NetworkResponse
            With `estimates`, which `plot` draws beside the states.
        """
        plant = self._problem.plant
        timeline = self._problem.timeline
        given = plant.read_start(x0)
        rng = generator(seed)
        times = simulation_times(timeline, timepts, self._typical_poles)
        ticks = timeline.ticks(times)
        recording = Recording(plant, given, times, ticks, nodes)
        own = self._estimator.plant
        belief = read_one_state(initial_estimate, own.ports.own, "initial_estimate").state
        unknown = read_disturbance(plant, disturbance, ticks)
        warn_if_direct(own, self._estimator.noise)
        (states, inputs, self._diagnostics), estimates = self._feedback.simulate(
            given.state, own.picked(belief), unknown, ticks, recording.where, rng
        )
        target = self._law.target
        known = [target.load] if target else []
        return recording.response(
            states,
            inputs,
            loads=[unknown, *known],
            estimates=recording.reported(own.ports, estimates, inputs, known),
            reference=target and target.reference,
            network=self._subject().marked,
        )

    def _subject(self) -> Subject:
        return self._estimator.subject

    def _typical_poles(self) -> Array:
        filtering = self._estimator.ask(lambda loop: loop.typical_poles())
        return np.r_[loop_of(self._controller).typical_poles(), filtering]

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
        self._estimator.require_dense("A dense filter", 8)
        gain = representable(self._estimator.gain().values, "The filter's gain")
        return linear_compensator(self._estimator, gain, self._controller.to_statespace(), name)

    @quiet
    def to_iosystem(self, name: str | None = None) -> NonlinearIOSystem:
        """The compensator from y alone to u, with no dense matrix formed on a large network.

        Parameters
        ----------
        name
            As for `Controller.to_iosystem`.
        """
        self._estimator.check()
        law = self._controller.to_iosystem()
        return nonlinear_compensator(self._estimator, law, self._law.target, name)

    def __repr__(self) -> str:
        return f"GraphonLQG({self._controller!r}, {self._kalman!r})"
