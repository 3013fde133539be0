"""The inner side of a `GraphonLQG`: the loop in the controller's state s and the error e = x - x̂.

    ds/dt = (A - B K) s + E L (C e + v),    de/dt = (A - L C) e - L v + G w + d,    x = s + E e.

The same holds for s⁺ and e⁺ in discrete time. s is the estimate x̂, with any integrators; E puts a
node's own states first among those. The loop is triangular, so its poles are the controller's and
the filter's (the separation principle). References and loads move s only, as they would move x.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..engines.choose import drive
from ..engines.closed_loop import ClosedLoop, ControlLaw, Part, Trajectory
from ..engines.linear_system import LinearSystem, Run, at_each_node, block
from ..engines.specification import Specification
from ..errors import InputError
from ..numerics.choice import joint_method
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.signals import TimeSignal
from ..plant.model import Plant
from ..plant.signals import as_load, times_matrix
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.diagnostics import Result, joined
from ..support.matrices import NetworkMatrix
from .average_cost import output_feedback_cost
from .estimation import Estimator
from .simulation import loop_maps, noise_map, shared_directions

# Two matrices whose products with a random vector differ by less are the same, but for round-off.
SAME = 1e-12


@dataclass(frozen=True, eq=False)
class OutputFeedback:
    """A controller of `problem` on the estimate. `loop` is the linear part of its `law`."""

    problem: Specification
    law: ControlLaw
    loop: ClosedLoop
    estimator: Estimator

    @cached_property
    def _parts(self) -> list[Part]:
        """The controller's parts, if the filter is a function of the same eigenvalues."""
        ours = self.problem.plant.frame
        theirs = self.estimator.plant.frame
        parts = shared_directions(self.problem, self.loop) if self.estimator.is_modal else []
        if parts and ours != theirs and not _agree(ours.word((False,)), theirs.word((False,))):
            return []
        return parts

    def average_cost(self) -> Result:
        return output_feedback_cost(self.problem, self.loop, self.estimator, self._parts)

    def simulate(
        self,
        start: State,
        belief: State,
        disturbance: TimeSignal,
        ticks: Array,
        where: Array | None,
        rng: np.random.Generator,
    ) -> tuple[Trajectory, Array]:
        """One sample path from each state, and its estimates (places, T, n, batch).

        It is the motion from the filter's first `belief`, plus what the error and the noise add.
        """
        plant = self.problem.plant
        own = plant.own_part
        believed = plant.with_zero_integrators(belief.at(None))
        planned = self.law.response(NodeState(believed), ticks, where)
        integrators = start.at(None) - believed
        error = integrators[own].copy()
        integrators[own] = 0
        signal = self._signal(disturbance, ticks)
        run = Run([integrators, error], ticks, signal, rng, where)
        (states, errors, inputs), diagnostics = drive(self._system(len(signal)), run)
        states += planned.states
        inputs += planned.inputs
        estimates = states[own].copy()
        states[own] += errors
        return Trajectory(states, inputs, joined(planned.diagnostics, diagnostics)), estimates

    def _signal(self, disturbance: TimeSignal, ticks: Array) -> list[Array]:
        """The samples of what a user's disturbance adds to the dynamics, and to y if anything."""
        if disturbance.is_zero:
            return []
        sensors = self.estimator.sensors
        signals = [as_load(self.estimator.plant, disturbance, self.problem.tol)]
        if sensors.from_loads:
            sensed = partial(times_matrix, sensors.load_feedthrough, sensors.layout.width)
            signals.append(disturbance.mapped(sensed))
        return [signal.resampled(ticks).samples() for signal in signals]

    def _system(self, signals: int) -> LinearSystem:
        """The blocks s and e. Each gain appears once in a product, since that may be a solve."""
        problem = self.problem
        estimator = self.estimator
        estimator.check()
        a, b, k = loop_maps(problem, self.loop)
        own_a, c, gain, sensor_noise = estimator.maps()
        plant = problem.plant
        total = plant.node_shape[0]
        n = estimator.plant.node_shape[0]
        own = replace(at_each_node(plant, np.eye(total, n)), whole=lambda: plant.own_matrix)
        identity = at_each_node(estimator.plant, np.eye(n))
        nothing = own @ at_each_node(estimator.plant, np.zeros((n, n)))
        first_block = at_each_node(plant, np.eye(total))
        # From a term in the plant's dynamics, and from L times one in y.
        pushes = block([[None, own], [identity, -identity]])
        direct = gain @ estimator.direct_map() if estimator.direct_noise else None
        sources = block([[noise_map(estimator.noise), None], [direct, gain @ sensor_noise]])
        driven = block([[nothing], [identity]]) if signals else None
        if signals > 1:
            driven = pushes @ block([[identity, None], [None, gain]])
        return LinearSystem(
            problem=problem,
            parts=self._parts,
            a=block([[a, None], [None, own_a]]),
            b=block([[b, -own], [None, identity]]),
            gain=block([[k, None], [None, gain @ c]]),
            drive=driven,
            noise=pushes @ sources,
            output=-k @ block([[first_block, nothing]]),
            method=joint_method(problem.method, estimator.dual.method),
            tol=min(problem.tol, estimator.dual.tol),
        )


def require_same_plant(ours: Plant, theirs: Plant) -> None:
    """Refuse a controller on the first plant with a filter on the second, unless they are equal."""
    if ours is not theirs and (difference := _difference(ours, theirs)):
        raise InputError(
            f"The controller and the filter are on different plants: {difference}. Build both on "
            "one GraphonSystem, or pass controller.apply_to(kalman.system)."
        )


def _difference(ours: Plant, theirs: Plant) -> str | None:
    networks = ours.frame.network, theirs.frame.network
    if networks[0] is not networks[1] and networks[0].nodes != networks[1].nodes:
        return "their nodes differ, or stand in another order"
    if ours.node_shape != theirs.node_shape:
        return f"their nodes have (states, inputs) = {ours.node_shape} and {theirs.node_shape}"
    if ours.dt != theirs.dt:
        return f"they have dt={ours.dt} and dt={theirs.dt}"
    if ours.ports.own.size != theirs.ports.own.size or ours.shape[0] != theirs.shape[0]:
        return "they differ in their number of states, or of algebraic ones"
    if list(ours.inputs.place_labels) != list(theirs.inputs.place_labels):
        return "they have inputs at different nodes"
    pairs = zip("AB", ours.matrices, theirs.matrices)
    return next((f"their matrices {name} differ" for name, *two in pairs if not _agree(*two)), None)


def _agree(left: NetworkMatrix, right: NetworkMatrix) -> bool:
    probe = np.random.default_rng(0).standard_normal((left.shape[1], 1))
    image = left @ probe
    return bool(np.linalg.norm(image - right @ probe) <= SAME * np.linalg.norm(image))
