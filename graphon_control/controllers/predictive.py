"""Model predictive control: the LQR's problem over a window, with limits, solved at every step."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..engines.specification import Specification
from ..errors import InputError
from ..plant.limits import Limits, StateLimits, read_limits, read_state_limits
from ..plant.recording import Recording, within_memory
from ..problems.carried_gains import require_same_order
from ..problems.predictive.law import PredictiveLaw
from ..problems.predictive.planning import Planner
from ..problems.predictive.solvers import WindowSolver
from ..results.plans import PlanComparison, PlanResponse
from ..support.checks import Array, positive_number, quiet, whole_number
from ..support.diagnostics import joined
from ..support.tolerances import FINEST_TOL
from .comparing import plan_comparison
from .design import read_target
from .linear import loop_of
from .lqr import GraphonLQR
from .state_feedback import StateFeedback, specification_of
from .system import GraphonSystem, plant_of


class GraphonMPC(StateFeedback):
    """At every step, the first input of the cheapest plan that keeps the limits.

    Parameters
    ----------
    lqr : GraphonLQR
        In discrete time, on a finite network. It gives the plant and the weights. Where no limit
        binds, the input is its input at time 0.
    steps : int, optional
        The window, on an infinite horizon, after which the cost is the LQR's. A finite horizon is
        itself the window, with its Qf, and moves on with the time.
    input_limits, state_limits : pair, optional
        (low, high), each None or written like an input, or like a state without integrators.
        Entries may be infinite. Those of the states hold from the first step at which an input
        can move them.
    penalty : float, optional
        Makes the limits of the states soft, at this cost for each unit of violation at each step.
    tol : float
        The relative error allowed in a plan.

    Examples
    --------
    >>> from graphon_control import W
    >>> tanks = GraphonSystem([[0, 1], [1, 0]], A=-W, coupling="laplacian").sample(0.1)
    >>> GraphonMPC(GraphonLQR(tanks, Q=1), 20, input_limits=(-0.5, 0.5)).control([3, 0]).round(2)
    array([-0.5, -0.5])
    """

    @quiet
    def __init__(
        self,
        lqr: GraphonLQR,
        steps: int | None = None,
        *,
        input_limits: Any = None,
        state_limits: Any = None,
        penalty: float | None = None,
        tol: float = 1e-6,
    ) -> None:
        if not isinstance(lqr, GraphonLQR):
            raise InputError(
                f"GraphonMPC takes a GraphonLQR, not a {type(lqr).__name__}. Write, say, "
                "GraphonMPC(GraphonLQR(system, Q), steps), and call track on that for a target."
            )
        problem = specification_of(lqr)
        ports = problem.plant.ports
        count = _window_steps(problem, steps)
        if not 1e3 * FINEST_TOL <= positive_number(tol, "tol") < 1:
            raise InputError(f"tol must lie between {1e3 * FINEST_TOL:g} and 1, not {tol:g}.")
        penalty = None if penalty is None else positive_number(penalty, "penalty")
        super().__init__(lqr.system, problem.endless())
        self._lqr = lqr
        self._planner = Planner(
            WindowSolver(problem, loop_of(lqr), count, penalty, tol),
            None
            if input_limits is None
            else read_limits(input_limits, ports.inputs, "input_limits"),
            None if state_limits is None else read_state_limits(state_limits, ports.own, None),
        )

    @property
    def lqr(self) -> GraphonLQR:
        """The design without limits."""
        return self._lqr

    @property
    def steps(self) -> int:
        """The length of the window."""
        return self._planner.solver.steps

    @quiet
    @within_memory
    def plan(self, x: Any, t: float = 0) -> PlanResponse:
        """The whole window from the state `x` at time `t`, on the controller's model.

        Parameters
        ----------
        x : array_like or mapping
            As for `simulate`.
        t : float
            Where the window begins in the forecasts.

        Returns
        -------
        PlanResponse
            A response with the plan's `cost` per node. Its last input is held to the end.
        """
        plant = self._planner.solver.problem.plant
        given = plant.read_start(x)
        tick = self._timeline.tick(t)
        ticks = tick + np.arange(self.steps + 1)
        recording = Recording(plant, given, ticks * self._timeline.unit, ticks, None)
        plans = self._law.plans(given.state, tick, whole=True)
        self._diagnostics = joined(*(plan.diagnostics for plan in plans))
        states = np.stack([plan.states for plan in plans], axis=-1)
        inputs = np.stack([np.vstack([plan.inputs, plan.inputs[-1]]) for plan in plans], axis=-1)
        target = self._planner.target
        states, inputs = (
            each.reshape(len(ticks), -1, width, len(plans)).swapaxes(0, 1)
            for each, width in zip((states, inputs), plant.node_shape)
        )
        return recording.response_as(
            PlanResponse,
            states,
            inputs,
            loads=[target.load] if target else [],
            reference=target and target.reference,
            limits=self._limits,
            cost=given.number(np.array([plan.cost for plan in plans])),
            diagnostics=self._diagnostics,
        )

    def cost(self, x0: Any) -> float | Array:
        """The cost of the `plan` from the state `x0` at time 0, per node.

        Returns
        -------
        float or ndarray
            One cost for each state.
        """
        return super().cost(x0)

    @quiet
    def track(
        self, reference: Any, timepts: Any = None, *, load: Any = 0, state_limits: Any = None
    ) -> "GraphonMPC":
        """The same controller for the cost in x - reference, under a known `load`.

        Parameters
        ----------
        reference, load : number, array_like or mapping
            As for `GraphonLQR.track`: constant, or with `timepts` a forecast.
        timepts : array_like, optional
            The increasing times of the forecasts, from 0. These are linear in between, slide
            through the window, and keep their last values.
        state_limits : pair, optional
            In place of the controller's. Each side may be a forecast too.

        Returns
        -------
        GraphonMPC
        """
        model = self._planner.solver.problem
        ticks = None if timepts is None else self._timeline.sample_ticks(timepts)
        planner = replace(self._planner, target=read_target(model.plant, reference, load, ticks)[0])
        if state_limits is not None:
            limits = read_state_limits(state_limits, model.plant.ports.own, ticks)
            planner = replace(planner, state_limits=limits)
        tracker = copy(self)
        vars(tracker).update(_planner=planner, _diagnostics=None)
        return tracker

    @quiet
    def apply_to(self, system: GraphonSystem) -> "GraphonMPC":
        """This controller, which keeps its model, on another plant.

        Parameters
        ----------
        system : GraphonSystem
            With the same nodes in the same order, and the same states, inputs and `dt`.

        Returns
        -------
        GraphonMPC
        """
        model = self._planner.solver.problem
        require_same_order(model.given_plant, plant_of(system))
        applied = copy(self)
        StateFeedback.__init__(applied, system, model.carried_to(plant_of(system)).endless())
        return applied

    @quiet
    def compare(self, x0: Any = None, *, max_states: int = 1000) -> PlanComparison:
        """Solve the first window on the full matrices with Clarabel, and compare.

        On an infinite horizon the reference takes its last weight from `control.dlqr`.

        Parameters
        ----------
        x0 : array_like, optional
            The initial state. The default is a fixed random one.
        max_states : int
            Larger systems are refused, because the reference would take many minutes.

        Returns
        -------
        PlanComparison
        """
        return plan_comparison(self._planner, x0, max_states)

    def __repr__(self) -> str:
        tracks = ".track(...)" if self._planner.target else ""
        applied = "" if self.system is self._lqr.system else f".apply_to({self.system!r})"
        return f"GraphonMPC({self._lqr!r}, steps={self.steps}){tracks}{applied}"

    @property
    def _law(self) -> PredictiveLaw:
        return PredictiveLaw(self._planner)

    @property
    def _limits(self) -> tuple[Limits | None, StateLimits | None]:
        return self._planner.input_limits, self._planner.state_limits

    def _held_tick(self, t: float) -> Array:
        """The forecasts move on, though the horizon has no end."""
        return np.round([t / self._timeline.unit])

    def _typical_poles(self) -> Array:
        return self._planner.solver.loop.typical_poles()


def _window_steps(problem: Specification, steps: Any) -> int:
    """Refuse a problem that has no window, and count the steps of one that has."""
    timeline = problem.timeline
    if not timeline.discrete:
        raise InputError(
            "Predictive control plans in steps, and this plant is continuous. Design the LQR for "
            "system.sample(dt)."
        )
    problem.plant.finite("Predictive control")
    if not timeline.finite:
        if steps is None:
            raise InputError(
                "The design's horizon is infinite, so the window is missing. Pass steps=, such as "
                "GraphonMPC(lqr, 20), or design with horizon=."
            )
        return whole_number(steps, "steps", 1)
    if steps is not None and whole_number(steps, "steps", 1) != timeline.span:
        raise InputError(
            f"The design's horizon of {timeline.span:g} steps is the window, and steps={steps} "
            "differs from it. Leave steps out, or design with horizon=None."
        )
    return int(timeline.span)
