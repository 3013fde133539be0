"""What every controller offers: inputs, costs, simulations and python-control forms."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace
from matplotlib.lines import Line2D

from ..engines.closed_loop import ClosedLoop, in_order
from ..engines.decoupled.part import Part
from ..engines.specification import Specification
from ..errors import InputError
from ..numerics.spectral.bases import NodeState
from ..plant.recording import Recording, within_memory
from ..plant.states import Signal
from ..plotting.poles import pole_map
from ..problems.average_cost import state_feedback_cost
from ..problems.simulation import motion_of, read_noise, simulation_times
from ..problems.target import Target
from ..results.classical import FullSolution
from ..results.comparison import Comparison
from ..results.response import NetworkResponse
from ..support.checks import Array, quiet, require_memory
from ..support.diagnostics import Diagnostics, Result, representable
from . import wiring
from .comparing import controller_comparison
from .pictures import gain_picture, open_loop_poles
from .system import GraphonSystem


class Controller(ABC):
    """A state feedback on a `GraphonSystem`. Time `t` runs forward from 0."""

    def __init__(self, system: GraphonSystem, specification: Specification) -> None:
        self._system = system
        self._specification = specification
        self._plant = specification.plant
        self._timeline = specification.timeline
        self._diagnostics: Diagnostics | None = None

    @property
    @abstractmethod
    def _loop(self) -> ClosedLoop:
        """What computes every answer."""

    @property
    def _target(self) -> Target | None:
        """Where the loop of an infinite horizon settles, unless that is 0."""
        return None

    @property
    def system(self) -> GraphonSystem:
        """The plant as given, without any integrators."""
        return self._system

    @property
    def horizon(self) -> float | None:
        """The final time; None if infinite."""
        return self._timeline.horizon

    @property
    def diagnostics(self) -> Diagnostics | None:
        """How the latest result, in any thread, was computed; None before the first."""
        return self._diagnostics

    @quiet
    def control(self, x: Any, t: float = 0) -> Signal:
        """The input u = -K(t) x, with no dense gain formed.

        Parameters
        ----------
        x : array_like, mapping or callable
            A state: flat and node-major, shaped (nodes, states), keyed by node, or a function on
            [0, 1]. A batch of states goes along one more, last axis. With integral action, each
            node's integrators follow its own states.
        t : float

        Returns
        -------
        ndarray, mapping or callable
            Flat, shaped or keyed by node, as `x` was, for the nodes that have inputs. On a
            continuum, a function on [0, 1].
        """
        given = self._plant.read(x)
        tick = self._timeline.tick(t)

        @quiet
        def inputs(where: Any) -> Array:
            feedback = self._recorded(self._loop.feedback(given.state, tick, where))
            return -representable(feedback, "The input")

        return self._plant.inputs_like(given, inputs)

    @quiet
    def gain(self, t: float = 0) -> Array:
        """The dense gain K(t), with python-control's sign: u = -K x."""
        tick = self._timeline.tick(t)
        self._plant.finite("A dense gain")
        n_states, n_inputs = self._plant.shape
        require_memory(
            4 * n_states * n_inputs,
            f"A dense gain for {n_states:,} states",
            "Use control(x), cost(x0) and simulate(x0), which form no dense matrix.",
        )
        return representable(self._recorded(self._loop.gain(tick)), "The gain")

    @quiet
    def poles(self) -> Array:
        """The closed-loop poles, sorted, on an infinite horizon.

        On a continuum: those of the eigenpairs held, and the auxiliary system's once.
        """
        if self._timeline.finite:
            raise InputError(
                "On a finite horizon the gain varies in time, so the loop has no poles. "
                "Design with horizon=None."
            )
        return in_order(self._loop.poles())

    @quiet
    def plot_poles(self, ax: Any = None) -> Line2D:
        """Draw `poles` beside those of the open loop, with the stability boundary.

        If all are real, each set gets a row. Returns the markers of the closed loop.
        """
        closed = {"closed loop": self.poles()}
        return pole_map(open_loop_poles(self._plant), closed, self._timeline.discrete, ax)

    @quiet
    def plot_gain(self, ax: Any = None, t: float = 0) -> list[Line2D]:
        """Draw each entry of the gain at time `t` against the eigenvalue, on a decoupled problem.

        Returns the curves: those of the optimal gain, and then those of an approximation.
        """
        return gain_picture(self._specification, self._parts(), self._law_name(), t, ax)

    def _law_name(self) -> str:
        return "approximation"

    def _parts(self) -> list[Part]:
        return self._loop.linear_part().by_direction()

    @quiet
    def cost(self, x0: Any) -> float | Array:
        """The cost on the true plant from the state `x0`, per node: x0ᵀ S x0 / n_nodes if optimal.

        Returns
        -------
        float or ndarray
            One cost for each state. It is inf if the state excites an unstable direction.
        """
        given = self._plant.read_start(x0)
        return given.number(np.maximum(self._recorded(self._loop.costs(given.state)), 0))

    @quiet
    def average_cost(self, QN: Any, G: Any = 1) -> float:
        """The stationary cost per node and unit time, or per step, under the white noise G w.

        This is the squared H2 norm over the number of nodes. A tracking controller adds the running
        cost of its steady state. Where neither the spectrum nor a dense solution is within reach,
        it is a mean over seeded random vectors, with its standard error in `diagnostics`.

        Parameters
        ----------
        QN, G : expression in `W` and `per_node`, number or 2-D node matrix
            The covariance of w, and how w enters the plant's own states.

        Returns
        -------
        float
            It is inf if the loop is unstable. A drifting mode that costs nothing leaves it finite.
        """
        problem = self._specification
        noise = read_noise(problem, QN, G, "QN")
        if self._timeline.finite:
            raise InputError(
                "On a finite horizon the gain varies in time, so the cost has no stationary "
                "average. Design with horizon=None."
            )
        cost = self._recorded(state_feedback_cost(problem, self._loop.linear_part(), noise))
        return float(cost) + (target.running_cost(problem) if (target := self._target) else 0)

    @quiet
    @within_memory
    def simulate(
        self,
        x0: Any,
        timepts: Any = None,
        *,
        nodes: Any = None,
        disturbance: Any = None,
        noise: Any = None,
        G: Any = 1,
        seed: Any = None,
    ) -> NetworkResponse:
        """Simulate the true closed loop from the state `x0` at time 0.

        Parameters
        ----------
        x0 : array_like, mapping or callable
            As for `control`. A batch of states gives one trace each. Integrators that it leaves
            out start at 0.
        timepts : array_like or float, optional
            Increasing times, spaced in any way, or a final time. The default covers the horizon,
            or the settling time if that is infinite.
        nodes : sequence, optional
            The nodes to record; all by default. On a continuum, points in [0, 1]; 101 by default.
        disturbance : number, array_like, mapping or callable, optional
            A term added to the dynamics, which the controller does not know. It is a number, one
            node's value for all nodes, or a state without any integrators. It may hold one of the
            last two for each of `timepts` along one more, last axis, and is linear in between.
        noise, G : optional
            The QN and G of `average_cost`. With `noise`, each trace is a sample path of its own,
            exact in distribution at the `timepts`.
        seed : int or numpy.random.Generator, optional
            Fixes the noise. By default each call draws anew.

        Returns
        -------
        NetworkResponse
            A `control.TimeResponseData` with states and inputs labelled by node.
        """
        plant = self._plant
        given = plant.read_start(x0)
        times = self._times(timepts)
        ticks = self._timeline.ticks(times)
        recording = Recording(plant, given, times, nodes)
        where = recording.where
        states, inputs, self._diagnostics = motion_of(
            self._specification,
            self._loop,
            given.state,
            ticks,
            where,
            disturbance=disturbance,
            noise=noise,
            G=G,
            seed=seed,
        )
        return recording.response(states, inputs, reference=self._reference_at(ticks, where))

    @quiet
    def to_iosystem(self, name: str | None = None) -> NonlinearIOSystem:
        """The controller as a python-control system from states to inputs, with no dense gain.

        Its signal names match those of ``system.to_statespace()``, so `control.interconnect` wires
        the two by itself. Its states are the integrators of any integral action. It gives the same
        bits for the same input. Past a finite horizon it holds the last gain, since some ODE
        solvers step beyond the final time.

        Parameters
        ----------
        name : str, optional
            The system's name in python-control.

        Returns
        -------
        control.NonlinearIOSystem
            With ``dt=True`` on a finite horizon its `dt` is 1: the gain changes with each step,
            so its time must count steps.
        """
        self._plant.finite("A python-control system")
        law = partial(self._output, self._loop.pinned())
        return wiring.nonlinear_system(self._specification, law, self._flat_reference, name)

    def _held_tick(self, t: float) -> Array:
        return self._timeline.tick(0 if self.horizon is None else min(t, self.horizon))

    @quiet
    def _output(self, loop: ClosedLoop, t: float, x: Array) -> Array:
        state = NodeState(np.ascontiguousarray(self._plant.read(x).state.at(None)))
        feedback = self._recorded(loop.feedback(state, self._held_tick(t), None))
        return -representable(feedback, "The input").ravel()

    def _flat_reference(self, t: float) -> Array | float:
        reference = self._reference_at(self._held_tick(t), None)
        return 0.0 if reference is None else reference.ravel()

    def to_statespace(self, name: str | None = None) -> StateSpace:
        """The controller of an infinite horizon as a linear system, u = D x with D = -K.

        The minus sign is inside. So close the loop by `control.interconnect`, which matches the
        signal names, or by ``control.feedback(plant, controller, sign=1)``. With integral action
        the system has the integrators as its states.

        Parameters
        ----------
        name : str, optional
            The system's name in python-control.

        Returns
        -------
        control.StateSpace
        """
        return wiring.linear_system(self._specification, self.gain, name)

    @quiet
    def compare(self, x0: Any = None, *, max_states: int = 2500) -> Comparison:
        """Solve the same problem classically, on the full matrices, and compare.

        The reference is `control.lqr` or `control.dlqr` on an infinite horizon, and the matrix
        Riccati equation on a finite one.

        Parameters
        ----------
        x0 : array_like, optional
            The initial state for the costs. The default is a fixed random one.
        max_states : int
            Larger systems are refused, because the reference would take many minutes.

        Returns
        -------
        Comparison
        """
        costs = self.cost, self._classical_cost
        return controller_comparison(self._specification, self._loop, x0, max_states, *costs)

    def _classical_cost(self, matrices: list[Array], full: FullSolution, x: Array) -> float:
        """What `compare` checks the cost against, summed over the nodes."""
        return float(x @ full.riccati @ x)

    def _reference_at(self, ticks: Array, where: Any) -> Array | None:
        """What the plant's own states are to follow, (places, n, T); None if that is just 0."""
        return None

    def _recorded(self, result: Result) -> Array:
        self._diagnostics = result.diagnostics
        return result.values

    def _times(self, timepts: Any) -> Array:
        return simulation_times(self._timeline, timepts, lambda: self._loop.typical_poles())


def specification_of(controller: Controller) -> Specification:
    """The problem that a controller answers, for the package's own use."""
    return controller._specification  # noqa: SLF001


def target_of(controller: Controller) -> Target | None:
    """Where a tracking controller settles, for the package's own use."""
    return controller._target  # noqa: SLF001


def loop_of(controller: Controller) -> ClosedLoop:
    """The inner side of a controller, for the package's own use."""
    return controller._loop  # noqa: SLF001
