"""The optimal loop of a large coupled plant, from one optimal trajectory for each state.

The costate is p(t) = S(t) x(t), for the solution S of the Riccati equation. So the trajectory from
x gives S x = p(0), the cost xᵀp(0) and the control -r⁻¹(bᵀp(0) + nᵀx), and S is never formed.
States are columns, (states, batch). The package's docstring describes the method.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.diagnostics import Diagnostics, Result
from ....support.memory import require_memory
from ....support.progress import progress_bar
from ...panels import Panels, in_time
from ...problem import CoupledProblem
from ..structure import random_signs
from .conditions import Conditions, TrajectoryData
from .exponentials import Exponentials
from .hamiltonian import SparseHamiltonian
from .linear_solver import LinearSolver
from .refinement import GalerkinSolution, Goal, GoalValue, solve, states_and_inputs
from .time_basis import TimeBasis

# States are solved together up to this many entries; they then share the factorisations.
ENTRIES_SOLVED_TOGETHER = 40_000
# The accuracy at which the slow poles have shown themselves.
POLE_TOLERANCE = 1e-2


class GalerkinRegulator:
    """The optimal loop, from the conditions that the state and the costate obey over time.

    The plant must be stabilisable on an infinite horizon. A result that misses `tol`, or that runs
    out of `most_products`, says so in its error estimate. A call that takes long first calls
    `when_slow`. See docs/method-coupled.md.
    """

    def __init__(
        self,
        problem: CoupledProblem,
        tol: float,
        most_products: float = np.inf,
        when_slow: Callable[[], None] | None = None,
    ) -> None:
        self.problem = problem
        self.tol = tol
        self.most_products = most_products
        self.when_slow = when_slow

    @cached_property
    def hamiltonian(self) -> SparseHamiltonian:
        return SparseHamiltonian(self.problem)

    def feedback(self, x: Array, tick: Array) -> Result:
        """K x, (inputs, batch), for the gain K at this tick. The control is its negative."""
        remaining = self.problem.timeline.span - float(tick[0])
        if remaining <= 0:
            inputs = self.hamiltonian.inputs(x, self.hamiltonian.z(x))
            return _exact(np.zeros_like(inputs) if self.hamiltonian.discrete else -inputs)
        goal = Goal(_first_input, order=2)
        return self._solve(
            x, self._first_basis(remaining), goal, lambda found: -_first_answer(found)
        )

    def costate(self, x: Array, tick: Array) -> Result:
        """S x, (states, batch), for the solution S of the Riccati equation at this tick."""
        remaining = self.problem.timeline.span - float(tick[0])
        if remaining <= 0:
            return _exact(self.problem.z @ x)
        unit = self.hamiltonian.cost_unit
        goal = Goal(_first_costate, order=2)
        return self._solve(
            x, self._first_basis(remaining), goal, lambda found: unit * _first_answer(found)
        )

    def costs(self, x: Array) -> Result:
        """xᵀS x at time 0, (batch,)."""
        basis = self._first_basis(self.problem.timeline.span)
        values, diagnostics = self._solve(x, basis, Goal(_cost, order=2), _first_answer)
        costs = np.maximum(values[0], 0) * np.linalg.norm(x, axis=0) * self.hamiltonian.cost_unit
        return Result(costs, diagnostics)

    def response(self, x: Array, ticks: Array, rows: Array | None) -> Result:
        """These rows of the state stacked on the input, (rows, ticks, batch); None takes all."""
        timeline = self.problem.timeline
        n_states = self.problem.n_states
        rows = np.arange(n_states + self.problem.n_inputs) if rows is None else rows
        require_memory(len(rows) * len(ticks) * x.shape[1], "The response", "Record fewer nodes.")
        if not ticks[-1]:
            gains, diagnostics = self.feedback(x, ticks[:1])
            return Result(np.repeat(np.vstack([x, -gains])[rows, None], len(ticks), 1), diagnostics)

        def read(solution: GalerkinSolution) -> Array:
            states, inputs = solution.answers
            values = np.empty((len(rows), states.coefficients.shape[1], len(ticks)))
            is_state = rows < n_states
            values[is_state] = in_time(states.values, states.coefficients[rows[is_state]])
            chosen = inputs.coefficients[rows[~is_state] - n_states]
            values[~is_state] = in_time(inputs.values, chosen)
            return values.swapaxes(1, 2)

        goal = Goal(partial(states_and_inputs, ticks), order=1)
        return self._solve(x, self._first_basis(timeline.span, float(ticks[-1])), goal, read)

    def typical_poles(self) -> Array:
        """Ritz values of the stationary loop, from a rough trajectory of a random state."""
        x0 = random_signs(self.problem.n_states) + 1  # the mean is often the slowest mode
        data = TrajectoryData(x0[:, None] / (np.linalg.norm(x0) or 1))
        conditions = Conditions(self.hamiltonian, self._first_basis(np.inf), data)
        with progress_bar("Time scale") as bar:
            solver = LinearSolver(self.most_products, bar, self.when_slow)
            solution = solve(conditions, Goal(_cost, order=2), POLE_TOLERANCE, solver)
        assert solution.shortfall.fit
        poles = solution.shortfall.fit.poles
        # Ritz values may stray across the boundary, which no optimal pole does.
        if self.hamiltonian.discrete:
            return poles / np.maximum(abs(poles), 1) ** 2
        return 1j * poles.imag - abs(poles.real)

    def _first_basis(self, span: float, shown: float = 0.0) -> TimeBasis:
        """The first basis for this horizon, with panels at least up to the tick `shown`."""
        hamiltonian = self.hamiltonian
        discrete = self.hamiltonian.discrete
        finite = bool(np.isfinite(span))
        tail = None if finite else Exponentials.first(hamiltonian.rate, discrete)
        if not (finite or shown):
            return TimeBasis(None, tail, discrete)
        end = span if finite else shown
        panels = Panels.graded(end, hamiltonian.fastest_rate, discrete, finite, np.zeros(0))
        return TimeBasis(panels, tail, discrete)

    def _solve(
        self, x: Array, basis: TimeBasis, goal: Goal, read: Callable[[GalerkinSolution], Array]
    ) -> Result:
        """Solve for the states scaled to size 1, in batches, and scale what is read back."""
        sizes = np.linalg.norm(x, axis=0)
        scaled = np.ascontiguousarray(x / np.where(sizes > 0, sizes, 1))
        # A zero state has no relative error, so another stands in for it, and is scaled back to 0.
        scaled[:, sizes == 0] = random_signs(len(x))[:, None] / np.sqrt(len(x))
        width = max(1, ENTRIES_SOLVED_TOGETHER // len(x))
        parts = []
        error = 0.0
        with progress_bar("Optimal trajectory") as bar:
            solver = LinearSolver(self.most_products, bar, self.when_slow)
            for first in range(0, x.shape[1], width):
                data = TrajectoryData(np.ascontiguousarray(scaled[:, first : first + width]))
                conditions = Conditions(self.hamiltonian, basis, data)
                solution = solve(conditions, goal, self.tol, solver)
                parts.append(read(solution) * sizes[first : first + width])
                error = max(error, solution.error)
        diagnostics = Diagnostics("matrix-free", error, solver.products)
        return Result(np.concatenate(parts, axis=-1), diagnostics)


def _first_costate(conditions: Conditions, vector: Array) -> list[GoalValue]:
    """p(0), in the unit of the Hamiltonian."""
    return [GoalValue.at_one_tick(conditions.first_costate(vector), 1.0)]


def _first_input(conditions: Conditions, vector: Array) -> list[GoalValue]:
    """u(0), and the costate that sets it."""
    hamiltonian = conditions.hamiltonian
    basis = conditions.basis
    if basis.discrete:
        acting = in_time(basis.time_matrix @ basis.start, conditions.parts(vector)[1])
    else:
        acting = conditions.first_costate(vector)
    inputs = hamiltonian.inputs(conditions.data.x0, acting)
    # A few inputs may agree between two levels by chance, so the whole costate is watched too.
    return [
        GoalValue.at_one_tick(inputs, hamiltonian.input_scale),
        GoalValue.at_one_tick(acting, 1),
    ]


def _cost(conditions: Conditions, vector: Array) -> list[GoalValue]:
    """x₀ᵀp(0), in the unit of the Hamiltonian."""
    costs = (conditions.data.x0 * conditions.first_costate(vector)).sum(axis=0)
    return [GoalValue.at_one_tick(costs[None], 1.0)]


def _first_answer(solution: GalerkinSolution) -> Array:
    """Its values at its one tick, (rows, batch)."""
    return solution.answers[0].coefficients[..., 0]


def _exact(values: Array) -> Result:
    return Result(values, Diagnostics("matrix-free", 0.0, 0))
