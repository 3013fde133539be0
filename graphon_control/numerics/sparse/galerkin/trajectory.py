"""The optimal trajectory on a finite horizon, with a load, a reference or a final state to reach.

Minimise ∫ eᵀq e + uᵀr u + 2 eᵀn u dt + e(T)ᵀz e(T), where e = x - reference, subject to
dx/dt = a x + b u + load, and to x(T) = target if there is one. The package's docstring describes
the method.
"""

from dataclasses import dataclass

import numpy as np

from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.progress import progress_bar
from ...panels import Panels, in_time
from ...problem import CoupledProblem, Matrix
from .conditions import Conditions, PiecewiseLinear, TrajectoryData
from .hamiltonian import SparseHamiltonian
from .linear_solver import LinearSolver
from .refinement import MOST_FUNCTIONS, Goal, GoalValue, solve, states_and_inputs
from .time_basis import TimeBasis


@dataclass(frozen=True, eq=False)
class OptimalTrajectory:
    """A solved trajectory. Values are (rows, ticks, batch).

    `cost` is summed over the nodes, and `miss` is the distance of the final state from the target.
    The error estimate covers states, inputs, cost and miss.
    """

    basis: TimeBasis
    state_coefficients: Array
    input_coefficients: Array
    costate_coefficients: Array
    cost: Array
    miss: Array
    diagnostics: Diagnostics

    def states(self, ticks: Array) -> Array:
        return self._at(self.state_coefficients, ticks)

    def inputs(self, ticks: Array) -> Array:
        return self._at(self.input_coefficients, ticks)

    def costates(self, ticks: Array) -> Array:
        """Half the gradient of the cost to go."""
        return self._at(self.costate_coefficients, ticks)

    def _at(self, coefficients: Array, ticks: Array) -> Array:
        return in_time(self.basis.values(ticks), coefficients).swapaxes(1, 2)


def optimal_trajectory(
    problem: CoupledProblem,
    x0: Array,
    tol: float,
    *,
    load: PiecewiseLinear | None = None,
    reference: PiecewiseLinear | None = None,
    target: Array | None = None,
    most_products: float = np.inf,
) -> OptimalTrajectory:
    """From the columns `x0` at tick 0 to the finite horizon."""
    hamiltonian = SparseHamiltonian(problem)
    span = problem.timeline.span
    duration = 1.0 if hamiltonian.discrete else min(span, 1 / hamiltonian.rate)
    # The problem is linear, so each column is solved at a size of about 1 and scaled back.
    sizes = np.linalg.norm(x0, axis=0)
    sizes = sizes + (0 if target is None else np.linalg.norm(target, axis=0))
    sizes = sizes + (load.sizes() * duration if load else 0)
    sizes = sizes + (reference.sizes() if reference else 0)
    sizes[sizes == 0] = 1
    load, reference = (
        PiecewiseLinear(signal.samples / sizes[:, None], signal.ticks) if signal else None
        for signal in (load, reference)
    )
    data = TrajectoryData(x0 / sizes, load, reference, None if target is None else target / sizes)
    conditions = Conditions(hamiltonian, _first_basis(hamiltonian, span, data), data)
    with progress_bar("Optimal trajectory") as bar:
        solver = LinearSolver(most_products, bar)
        solution = solve(conditions, Goal(_answers, order=1), tol, solver)

    conditions = solution.conditions
    basis = solution.conditions.basis
    states, inputs, cost = (answer.coefficients for answer in solution.answers)
    miss = np.zeros_like(sizes)
    if data.target is not None:
        miss = np.linalg.norm(in_time(basis.end, states) - data.target, axis=0)
    error = max(solution.error, float(miss.max()))
    costates = conditions.parts(solution.vector)[1] * hamiltonian.cost_unit
    states, inputs, costates = (part * sizes[:, None] for part in (states, inputs, costates))
    return OptimalTrajectory(
        basis,
        states,
        inputs,
        costates,
        cost=cost[0, :, 0] * sizes**2,
        miss=miss * sizes,
        diagnostics=Diagnostics("matrix-free", error, solver.products),
    )


def _first_basis(hamiltonian: SparseHamiltonian, span: float, data: TrajectoryData) -> TimeBasis:
    """Panels that end at the kinks of the signals, unless these are too many."""
    kinks = [signal.kinks() for signal in (data.load, data.reference) if signal]
    grading = span, hamiltonian.fastest_rate, hamiltonian.discrete, True
    panels = Panels.graded(*grading, np.concatenate([[], *kinks]))
    if 2 * panels.size > MOST_FUNCTIONS:  # it could not be refined
        panels = Panels.graded(*grading, np.zeros(0))
    return TimeBasis(panels, None, hamiltonian.discrete)


def _answers(conditions: Conditions, vector: Array) -> list[GoalValue]:
    """The states and the inputs all along the horizon, and the cost."""
    basis = conditions.basis
    problem = conditions.hamiltonian.problem
    assert basis.panels
    states, inputs = states_and_inputs(basis.panels.sample_ticks(), conditions, vector)
    errors = states.coefficients - conditions.reference
    u = inputs.coefficients
    final = in_time(basis.end, errors)[..., None]
    running = errors[..., :-1] if basis.discrete else errors
    cost = _form(running, problem.q, running) + _form(u, problem.r, u)
    cost += 2 * _form(errors, problem.n, u) + _form(final, problem.z, final)
    return [states, inputs, GoalValue.at_one_tick(cost[None], conditions.hamiltonian.cost_unit)]


def _form(left: Array, matrix: Matrix, right: Array) -> Array:
    """∫ leftᵀ matrix right dt for each column of the batch, since the basis is orthonormal."""
    image = (matrix @ right.reshape(len(right), -1)).reshape(left.shape)
    return np.einsum("isk,isk->s", left, image)
