"""What any controller offers, linear or not: inputs, simulations and a python-control form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from control import NonlinearIOSystem

from ..engines.closed_loop import ControlLaw
from ..engines.specification import Specification
from ..errors import InputError
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.signals import TimeSignal
from ..plant.actuation import IDEAL, Actuation, read_actuation
from ..plant.limits import Limits, StateLimits
from ..plant.model import Plant
from ..plant.noise import Noise
from ..plant.ports import Ports
from ..plant.recording import Recording, within_memory
from ..plant.signals import read_signal
from ..plant.states import Signal
from ..problems.interconnection import Interconnection, state_feedback
from ..problems.running.motion import Motion, running_motion
from ..results.response import NetworkResponse
from ..support.checks import Array, quiet
from ..support.diagnostics import Diagnostics, Result, representable
from ..support.sampling import generator
from ..support.timeline import Timeline
from . import wiring
from .system import GraphonSystem


class StateFeedback(ABC):
    """Takes a user's arguments to a `ControlLaw`, and shapes its results.

    `Controller`, the public base of the linear controllers, adds what only a linear law has. One
    that is not linear derives from this class, and supplies the two abstract members.
    """

    def __init__(self, system: GraphonSystem, specification: Specification) -> None:
        self._system = system
        self._specification = specification
        self._plant = specification.plant
        self._timeline = specification.timeline
        self._diagnostics: Diagnostics | None = None

    @property
    @abstractmethod
    def _law(self) -> ControlLaw:
        """What computes the input."""

    @property
    def _limits(self) -> tuple[Limits | None, StateLimits | None]:
        """Those on the inputs and on the states that the law itself keeps."""
        return None, None

    def _interconnection(self, noise: Noise | None = None) -> Interconnection:
        return state_feedback(self._specification, self._law, None, noise)

    def _motion(
        self,
        start: State,
        actuation: Actuation,
        disturbance: TimeSignal,
        noise: Noise | None,
        ticks: Array,
        where: Any,
        rng: np.random.Generator,
    ) -> Motion:
        """The closed loop under a disturbance and noise, which the law does not know."""
        self._plant.finite("A simulation with a period or limits")
        z = start.at(None).reshape(-1, start.count)
        link = self._interconnection(noise)
        return running_motion(link, actuation, z, disturbance, ticks, where, rng)

    @abstractmethod
    def _typical_poles(self) -> Array:
        """Poles that set a simulation's default length: the loop's, or a like linear loop's."""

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
            feedback = self._recorded(self._law.feedback(given.state, tick, where))
            return -representable(feedback, "The input")

        return self._plant.ports.inputs_like(given, inputs)

    @quiet
    def cost(self, x0: Any) -> float | Array:
        """The cost on the true plant from the state `x0`, per node: x0ᵀ S x0 / n_nodes if optimal.

        Returns
        -------
        float or ndarray
            One cost for each state. It is inf if the state excites an unstable direction.
        """
        given = self._plant.read_start(x0)
        return given.number(np.maximum(self._recorded(self._law.costs(given.state)), 0))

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
        period: float | None = None,
        delay: float = 0,
        limits: Any = None,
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
        period : float, optional
            The input is computed only this often, and held. In discrete time it is a whole number
            of steps. The states between the samples are exact.
        delay : float, optional
            Each input arrives this much later, and is 0 until the first does. A continuous plant
            needs a `period` for it.
        limits : pair, optional
            The input is clipped to (low, high). Each is None or written like an input, and may hold
            infinite values. An integrator rests while it would push a clipped input further.

        Returns
        -------
        NetworkResponse
            A `control.TimeResponseData` with states and inputs labelled by node. Its `inputs` are
            those applied, and its `commands` those asked for.
        """
        plant = self._plant
        given = plant.read_start(x0)
        actuation = read_actuation(plant, self._timeline, period, delay, limits)
        times = self._times(timepts, actuation)
        ticks = self._timeline.ticks(times)
        recording = Recording(plant, given, times, ticks, nodes)
        unknown = read_disturbance(plant, disturbance, ticks)
        if noise is None and not (np.isscalar(G) and G == 1):
            raise InputError("G says where the noise enters, and so needs noise= as well.")
        white = None if noise is None else self._read_noise(noise, G, "noise")
        motion = self._motion(
            given.state, actuation, unknown, white, ticks, recording.where, generator(seed)
        )
        self._diagnostics = motion.trajectory.diagnostics
        return response_of(self, motion, recording, actuation, unknown)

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
        law = partial(self._output, self._law.pinned())
        return wiring.nonlinear_system(self._specification, law, self._flat_reference, name)

    def _held_tick(self, t: float) -> Array:
        return self._timeline.tick(0 if self.horizon is None else min(t, self.horizon))

    @quiet
    def _output(self, law: ControlLaw, t: float, x: Array) -> Array:
        state = NodeState(np.ascontiguousarray(self._plant.read(x).state.at(None)))
        feedback = self._recorded(law.feedback(state, self._held_tick(t), None))
        return -representable(feedback, "The input").ravel()

    def _flat_reference(self, t: float) -> Array | float:
        target = self._law.target
        return target.reference.resampled(self._held_tick(t)).samples().ravel() if target else 0.0

    def _recorded(self, result: Result) -> Array:
        self._diagnostics = result.diagnostics
        return result.values

    def _times(self, timepts: Any, actuation: Actuation = IDEAL) -> Array:
        return simulation_times(self._timeline, timepts, self._typical_poles, actuation)

    def _read_noise(self, covariance: Any, G: Any, name: str) -> Noise:
        """Accept G w as a user writes it. `name` is the argument that holds the covariance of w."""
        return Noise(self._plant, G, covariance, self._specification.tol, name)


def read_disturbance(plant: Plant, disturbance: Any, ticks: Array) -> TimeSignal:
    """Accept that argument of `simulate`."""
    value = 0 if disturbance is None else disturbance
    return read_signal(value, plant.ports.own, ticks, "disturbance").signal


def simulation_times(
    timeline: Timeline, timepts: Any, poles: Callable[[], Array], actuation: Actuation
) -> Array:
    """The user's times, or a grid up to their final time, the horizon, or these poles' settling."""
    if timepts is None:
        timepts = timeline.horizon or timeline.settling_time(poles())
    times = timeline.times(timepts)
    return times if np.ndim(timepts) else actuation.default_times(timeline, times)


def response_of(
    controller: StateFeedback,
    motion: Motion,
    recording: Recording,
    actuation: Actuation,
    disturbance: TimeSignal,
    model: Ports | None = None,
    **options: Any,
) -> NetworkResponse:
    """A simulation's result, or else its failure with that in it. A filter has a `model`."""
    states, inputs, _ = motion.trajectory
    recording = recording.until(states.shape[1])
    target = law_of(controller).target
    known = [target.load] if target else []
    if model and motion.estimates is not None:
        options["estimates"] = recording.reported(model, motion.estimates, inputs, known)
    of_inputs, of_states = controller._limits  # noqa: SLF001
    response = recording.response(
        states,
        inputs,
        loads=[disturbance, *known],
        reference=target and target.reference,
        commands=motion.commands,
        limits=(actuation.limits or of_inputs, of_states),
        held=bool(actuation.period),
        **options,
    )
    if motion.failure:
        motion.failure.response = response
        raise motion.failure
    return response


def typical_poles_of(controller: StateFeedback) -> Array:
    """Poles that tell a controller's time scale, for the package's own use."""
    return controller._typical_poles()  # noqa: SLF001


def specification_of(controller: StateFeedback) -> Specification:
    """The problem that a controller answers, for the package's own use."""
    return controller._specification  # noqa: SLF001


def law_of(controller: StateFeedback) -> ControlLaw:
    """The inner side of a controller, for the package's own use."""
    return controller._law  # noqa: SLF001
