"""From a state, a time and forecasts to a plan.

On an infinite horizon the reference and the load are taken to stay as they are at the window's end.
The window is then posed in the deviations from their cheapest steady state, beyond which the cost
is that of the LQR. On a finite horizon it is posed as it stands.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...engines.closed_loop import Target
from ...engines.specification import weight_sides
from ...errors import ConvergenceError, InfeasibleError
from ...numerics.predictive.problem import Infeasible, Request, Solution, moves_at_once
from ...numerics.spectral.bases import NodeState
from ...numerics.spectral.signals import TimeSignal
from ...plant.limits import Limits, StateLimits
from ...results.printing import listed
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, judge
from ..interconnection import load_map
from ..tracking import SteadyTracking, tracking_law
from .solvers import COLD, FELL_SHORT, Warm, WindowSolver

# Limits that weigh less than this share of the most in a conflict are not named.
NAMED_SHARE = 0.01
# Hard limits on the states may give way by so many times the tolerance.
LENIENCE = 10


class Plan(NamedTuple):
    """The solvers' states (steps + 1, states) and the inputs (steps, inputs); or the first."""

    states: Array
    inputs: Array
    cost: float
    diagnostics: Diagnostics
    warm: Warm


class _Centre(NamedTuple):
    """A steady state, its input and velocity, and the reference and the load that it is for."""

    state: Array
    input: Array
    velocity: Array
    reference: Array
    load: Array


class Posed(NamedTuple):
    """Over the steps 0 to N: the user's states where all deviations are 0, and their errors."""

    request: Request
    centre: _Centre
    levels: Array
    errors: Array | None


@dataclass(frozen=True, eq=False)
class Planner:
    """The `target`, if any, and the limits of the states slide through the window."""

    solver: WindowSolver
    input_limits: Limits | None
    state_limits: StateLimits | None
    target: Target | None = None
    _centres: dict[bytes, _Centre] = field(default_factory=dict, init=False, repr=False)

    def plan(self, x: Array, tick: float, whole: bool, warm: Warm = COLD) -> Plan:
        """From the solvers' flat state x at this tick."""
        posed = self.posed(x, tick)
        try:
            solution, warm = self._solved(posed, whole, warm)
        except Infeasible as fault:
            raise self._explained(fault.conflict, tick) from None
        judge("The plan", solution.diagnostics.error_estimate, self.solver.tol, FELL_SHORT)
        centre = posed.centre
        moves, deviations = np.hsplit(solution.signals, [len(centre.input)])
        inputs = moves + centre.input
        if self.input_limits:
            inputs = self.input_limits.clip(inputs.T).T
        if not whole:
            return Plan(x[None], inputs[:1], np.nan, solution.diagnostics, warm)
        cost = self.cost(posed, solution.signals)
        return Plan(
            np.vstack([x, deviations + centre.state]), inputs, cost, solution.diagnostics, warm
        )

    def _solved(self, posed: Posed, whole: bool, warm: Warm) -> tuple[Solution, Warm]:
        """A state that follows from a plan may break a hard limit by that plan's error."""
        solver = self.solver
        if solver.penalty or not self.state_limits:
            return solver.solve(posed.request, whole, warm)
        with suppress(Infeasible):
            strict = solver.solve(posed.request, whole, warm)
            if strict[0].diagnostics.error_estimate <= solver.tol:
                return strict
        return solver.solve(self._lenient(posed), whole, warm)

    def _lenient(self, posed: Posed) -> Request:
        """With room that shrinks along the window, so that the last plan's rest lies inside it."""
        request = posed.request
        plant = self.solver.problem.plant
        ports = plant.ports
        count = plant.shape[1]
        sides = [np.nan_to_num(side[:, count:], posinf=0, neginf=0) for side in request[3:]]
        sizes = abs(np.vstack([*sides, ports.maps[0] @ request.start]))
        by_kind = sizes.reshape(-1, ports.states.width).max(axis=0)
        room = np.r_[np.zeros(count), np.resize(by_kind, ports.states.size)]
        room = LENIENCE * self.solver.tol * room / np.arange(1, self.solver.steps + 1)[:, None]
        return request._replace(low=request.low - room, high=request.high + room)

    def posed(self, x: Array, tick: float) -> Posed:
        """The window's problem, in the deviations from its centre."""
        problem = self.solver.problem
        plant = problem.plant
        ports = plant.ports
        ticks = tick + np.arange(self.solver.steps + 1.0)
        reference = load = np.zeros((1, ports.own.size))
        if self.target:
            reference, load = (signal.rows_at(ticks) for signal in self.target)
        centre = self._centre(reference[-1], load[-1])
        reference = reference - centre.reference
        load = load - centre.load
        forces = centre.velocity[None]
        levels = centre.state[None]
        errors = np.zeros((1, ports.states.size))
        if load.any():
            forces = forces + (load_map(plant).matrix @ load.T).T
        if reference.any():
            errors = errors - (self._own_states @ reference.T).T
        if reference.any() and plant.has_integrators:
            forces = forces - (plant.integrator_matrix @ (problem.integrated @ reference.T)).T
        if ports.elimination:
            from_states, from_inputs, from_loads = ports.maps
            direct = (from_loads @ load.T).T
            errors = errors + direct
            levels = from_states @ centre.state + from_inputs @ centre.input
            levels = levels + from_loads @ centre.load + direct
        count = len(ticks)
        pushes = np.broadcast_to(forces, (count, len(x)))[:-1] if forces.any() else None
        misses = np.broadcast_to(errors, (count, ports.states.size)) if errors.any() else None
        pulls = None if misses is None else self._pulls(misses)
        request = Request(x - centre.state, pushes, pulls, *self._limits(centre, levels, ticks))
        return Posed(request, centre, levels, misses)

    @cached_property
    def _own_states(self) -> Any:
        """Puts the user's own states among all of theirs."""
        ports = self.solver.problem.plant.ports
        return sparse.eye_array(ports.states.size, format="csr")[
            :, np.flatnonzero(ports.own_entries)
        ]

    def _centre(self, reference: Array, load: Array) -> _Centre:
        problem = self.solver.problem
        n_states, n_inputs = problem.plant.shape
        if problem.timeline.finite or not (reference.any() or load.any()):
            rest = np.zeros(n_states)
            return _Centre(rest, np.zeros(n_inputs), rest, 0 * reference, 0 * load)
        key = np.r_[reference, load].tobytes()
        if (known := self._centres.get(key)) is not None:
            return known
        shape = -1, problem.plant.ports.own.width, 1
        signals = (
            TimeSignal.constant(NodeState(each.reshape(shape))) for each in (reference, load)
        )
        law = tracking_law(problem, self.solver.loop, True, Target(*signals))
        assert isinstance(law, SteadyTracking)
        state, inputs, velocity = (each.at(None).ravel() for each in law.set_point[:3])
        centre = _Centre(state, inputs, velocity, reference, load)
        self._centres.clear()
        self._centres[key] = centre
        return centre

    @cached_property
    def _weights(self) -> list[Any]:
        """Q, R, N and Qf on the user's states."""
        problem = self.solver.problem
        ports = problem.plant.ports
        shapes = weight_sides(ports.states.width, ports.inputs.width)
        return [problem.stated_weights[k].matrix(ports.frame, shape) for k, shape in shapes.items()]

    def _pulls(self, errors: Array) -> Array:
        """Minus the cost's gradient where all deviations are 0."""
        q, _, cross, final = self._weights
        from_states, from_inputs, _ = self.solver.problem.plant.ports.maps
        running = q @ errors[:-1].T
        on_states = from_states.T @ np.c_[running[:, 1:], final @ errors[-1]]
        return -np.vstack([from_inputs.T @ running + cross.T @ errors[:-1].T, on_states]).T

    def _limits(self, centre: _Centre, levels: Array, ticks: Array) -> list[Array]:
        """The low and the high side of the deviations, (steps or 1, inputs + the user's states)."""
        ports = self.solver.problem.plant.ports
        sides = []
        for index, unlimited in enumerate((-np.inf, np.inf)):
            inputs = np.full(len(centre.input), unlimited)
            if self.input_limits:
                inputs = self.input_limits[index].ravel() - centre.input
            states = np.full((1, ports.states.size), unlimited)
            if self.state_limits:
                own = self.state_limits.at(ticks)[index]
                states = np.full((len(own), ports.states.size), unlimited)
                states[:, ports.own_entries] = own
                states = states - levels
            states = self._as_limited(states)
            sides.append(np.hstack([np.broadcast_to(inputs, (len(states), len(inputs))), states]))
        return sides

    @cached_property
    def _at_once(self) -> Array:
        return moves_at_once(self.solver.problem.plant.ports.maps[1])

    def _as_limited(self, states: Array) -> Array:
        """From the steps 0 to N, if they differ, to the rows of a `Request`."""
        return np.where(self._at_once, states[:-1], states[1:]) if len(states) > 1 else states

    def cost(self, posed: Posed, signals: Array) -> float:
        """That of a window's signals, per node, with any penalties."""
        solver = self.solver
        plant = solver.problem.plant
        q, r, cross, final = self._weights
        from_states, from_inputs, _ = plant.ports.maps
        inputs, deviations = (each.T for each in np.hsplit(signals, [plant.shape[1]]))
        moved = from_states @ np.c_[posed.request.start, deviations]
        moved[:, :-1] += from_inputs @ inputs
        errors = moved if posed.errors is None else moved + posed.errors.T
        running, last = errors[:, :-1], errors[:, -1]
        total = np.vdot(running, q @ running + 2 * (cross @ inputs)) + np.vdot(inputs, r @ inputs)
        total += last @ (final @ last)
        if solver.penalty:
            low, high = (side[:, plant.shape[1] :] for side in posed.request[3:])
            limited = self._as_limited(moved.T)
            total += solver.penalty * abs(limited - limited.clip(low, high)).sum()
        cost = total / plant.frame.network.n_nodes
        if not solver.problem.timeline.finite:
            end = NodeState(deviations[:, -1].reshape(-1, plant.states.width, 1))
            cost += solver.loop.costs(end).values[0]
        return float(cost)

    def _explained(self, conflict: Array, tick: float) -> InfeasibleError | ConvergenceError:
        problem = self.solver.problem
        states = problem.plant.ports.states
        weights = abs(conflict[:, problem.plant.shape[1] :])
        if self.solver.penalty or not weights.any():  # then any input will do
            return ConvergenceError(f"The plan was not found. {FELL_SHORT}")
        named = weights >= NAMED_SHARE * weights.max()
        entries = np.argsort(-weights.max(axis=0), kind="stable")[: named.any(axis=0).sum()]
        labels = states.labels(wired=False)
        nodes = tuple(dict.fromkeys(states.place_labels[i // states.width] for i in entries))
        rows, columns = np.nonzero(named)
        steps = tuple(np.unique(rows + ~self._at_once[columns]).tolist())
        time = tick * problem.timeline.unit
        signals = listed([labels[i] for i in entries])
        return InfeasibleError(
            f"At t = {time:.12g} no input keeps the hard limits of {signals} at step "
            f"{listed(steps)} of the window. Pass penalty= to make the limits of the states soft, "
            "or widen the limits.",
            nodes,
            steps,
            time,
        )
