"""The engine for any plant: it hands states to the solvers as columns of the whole network."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.choice import Shortcut, dense_is_open, is_open
from ...numerics.dense.two_point.steering import Schedule
from ...numerics.dense.two_point.transitions import Transition, relative_misses
from ...numerics.sparse.dynamics import Dynamics
from ...numerics.sparse.stepping.propagation import Propagation
from ...numerics.sparse.weights import check_weights
from ...numerics.spectral.bases import NodeState, State
from ...numerics.spectral.diagonal import PROBE_TOL, PROBES, Diagonal, diagonal_by_products
from ...numerics.spectral.signals import TimeSignal
from ...plant.model import Plant
from ...plant.signals import forcing_of
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, Result, judge
from ...support.matrices import NetworkMatrix, entries_of, to_dense
from ...support.timeline import START
from ...support.vocabulary import STIFF_REMEDY
from ..closed_loop import Trajectory
from ..engine import Engine, OptimalMotion, SetPoint, Transitions, in_blocks_of, whole_load
from .gramians import InputGramian, dense_gramian, impulse_energies
from .loop import CoupledLoop, by_node, columns_of, recorded_rows
from .regulator import Regulator
from .steady_state import steady_state
from .steering import steer_coupled
from .tracking import Samples, TrackingSolution, follow

# On a large plant, up to this many inputs are measured one by one, and more by random probes.
MOST_EXACT_INPUTS = 4 * PROBES
# An operator is multiplied by every unit vector up to this size.
MOST_EXACT_COLUMNS = 5000


class CoupledEngine(Engine):
    """Each job has a dense path and one by sparse products, between which its own file chooses."""

    def regulator(self) -> CoupledLoop[Regulator]:
        problem = self.problem
        solver = Regulator(problem.coupled, problem.method, problem.tol)
        return CoupledLoop(problem.plant, solver)

    def open_loop(self, state: State, inputs: TimeSignal, ticks: Array, where: Any) -> Array:
        problem = self.problem
        a, b = problem.plant.matrices
        n = problem.plant.node_shape[0]
        forcing = None if inputs.is_zero else forcing_of(inputs, b)
        dynamics = Dynamics(a, problem.timeline.discrete)
        run = Propagation(dynamics, columns_of(state), ticks, problem.tol, forcing, problem.method)
        rows = slice(None) if where is None else entries_of(where, n)
        values = np.stack([x[rows] for x in run], axis=1)
        judge("The response", run.diagnostics.error_estimate, problem.tol, STIFF_REMEDY)
        return values.reshape(-1, n, len(ticks), state.count).swapaxes(1, 2)

    def steady_state(self, reference: State, load: State) -> SetPoint:
        check_weights(self.problem.coupled)
        return self.stated_steady_state(reference, load, None)

    def stated_steady_state(
        self, reference: State, load: State, mass: NetworkMatrix | None
    ) -> SetPoint:
        """That of mass dx/dt = A x + B u + load. The cost need be convex only where that holds."""
        problem = self.problem
        plant = problem.plant
        n, m = plant.node_shape
        wanted = reference.at(None).ravel()
        pushed = whole_load(plant, wanted, load.at(None).ravel())
        values, diagnostics = steady_state(
            problem.coupled, wanted, pushed, plant.own_entries, mass, problem.method, problem.tol
        )
        x, u, velocity = np.split(values, [len(wanted), -len(wanted)])
        return SetPoint(_state(x, n), _state(u, m), _state(velocity, n), diagnostics)

    def optimal_motion(self, reference: TimeSignal, load: TimeSignal) -> OptimalMotion:
        problem = self.problem
        wanted = forcing_of(reference)
        known = whole_load(problem.plant, wanted[..., 0].T, forcing_of(load)[..., 0].T)
        samples = Samples(reference.ticks, wanted, known.T[..., None])
        return _Motion(problem.plant, follow(problem.coupled, samples, problem.method, problem.tol))

    def transitions(self, ends: State, schedule: Schedule, where: Any) -> Transitions:
        problem = self.problem
        data = in_blocks_of(problem.plant.node_shape[0], ends.at(None))
        found = steer_coupled(problem.coupled, data, schedule, problem.tol)
        return transitions_by_node(problem.plant, found, data, schedule, where)

    def gramian(self) -> Array:
        plant = self.problem.plant
        a, b = map(to_dense, plant.matrices)
        return dense_gramian(a, b, self.problem.timeline, plant.node_shape[0])

    def impulse_energies(self) -> Diagonal:
        problem = self.problem
        n, m = problem.plant.node_shape
        if dense_is_open(problem.coupled.dense_size):
            a, b = map(to_dense, problem.plant.matrices)
            energies = impulse_energies(a, b, problem.timeline, n)
            return Diagonal(energies.reshape(-1, m).sum(axis=1))
        exact = problem.coupled.n_inputs <= MOST_EXACT_INPUTS and is_open(Shortcut.UNIT_VECTORS)
        multiply = InputGramian(problem.coupled, problem.tol if exact else PROBE_TOL)
        return diagonal_by_products(multiply, len(problem.plant.inputs.place_labels), m, exact)

    def retained_norms(self) -> Diagonal:
        plant = self.problem.plant
        a = plant.matrices[0]
        n = plant.node_shape[0]
        exact = a.shape[0] <= MOST_EXACT_COLUMNS
        return diagonal_by_products(lambda z: a.T @ (a @ z), a.shape[0] // n, n, exact)


@dataclass(frozen=True, eq=False)
class _Motion(OptimalMotion):
    """A `solution` on the whole network, node by node."""

    plant: Plant
    solution: TrackingSolution

    @property
    def start(self) -> State:
        return self.point(START, None)[0]

    def point(self, tick: Array, where: Any) -> tuple[State, Result]:
        n, m = self.plant.node_shape
        x, u = self.solution.point(tick)
        return _state(x, n), Result(u.reshape(-1, m, 1), self.solution.diagnostics)

    def trajectory(self, ticks: Array, where: Any) -> Trajectory:
        motion = self.solution.motion(ticks, recorded_rows(self.plant, where))
        return by_node(self.plant, Result(motion, self.solution.diagnostics), where)

    def cost_terms(self) -> tuple[State, float, Diagnostics]:
        offset, constant = self.solution.cost_terms()
        plant = self.plant
        n_nodes = plant.frame.network.n_nodes
        # ⟨v, e⟩ is a mean over the solvers' places, and costs are per node.
        offset = offset * (len(plant.states.place_labels) / n_nodes)
        return _state(offset, plant.node_shape[0]), constant / n_nodes, self.solution.diagnostics


def transitions_by_node(
    plant: Plant, found: Transition, data: Array, schedule: Schedule, where: Array | None
) -> Transitions:
    """The whole network's transitions for this `data`, at the nodes `where`."""
    n, m = plant.node_shape
    rows = recorded_rows(plant, where)
    final = found.final.reshape(-1, n, data.shape[-1])[slice(None) if where is None else where]
    series = found.series if rows is None else found.series[rows]
    states, inputs = np.split(series, [n * len(final)])
    return Transitions(
        found.mesh,
        states.reshape(len(final), n, *series.shape[1:]),
        inputs.reshape(len(inputs) // m, m, *series.shape[1:]),
        final,
        found.costs / plant.frame.network.n_nodes,
        relative_misses(found.misses, data, schedule),
        found.diagnostics.error_estimate,
        found.diagnostics,
    )


def _state(vector: Array, width: int) -> NodeState:
    return NodeState(vector.reshape(-1, width, 1))
