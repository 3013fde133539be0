"""An optimal loop, or its transpose, under a forcing: as one optimal trajectory, with no gain.

Stepping the loop M = a - g S takes a solve for each product with the gain. But let the state and
the costate have the loads f and h,

    dx/dt = a x - g p + f,    -dp/dt = aᵀp + q x + h.

Then z = p - S x obeys

    dx/dt = M x - g z + f,    -dz/dt = Mᵀz + S f + h,

and z = 0 once the loads have ended, since the trajectory decays from there on. With h = -S f, z
stays 0 and x is the forced loop. With any other h, z is a Kalman filter that runs backwards in
time. Either way S is needed at the samples only. Discrete time is alike.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.panels import Panels, in_time
from ...numerics.problem import CoupledProblem
from ...numerics.sparse.galerkin.conditions import Conditions, PiecewiseLinear, TrajectoryData
from ...numerics.sparse.galerkin.exponentials import Exponentials
from ...numerics.sparse.galerkin.hamiltonian import SparseHamiltonian
from ...numerics.sparse.galerkin.linear_solver import LinearSolver
from ...numerics.sparse.galerkin.refinement import Goal, GoalValue, solve, states_and_inputs
from ...numerics.sparse.galerkin.time_basis import TimeBasis
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, Result, joined, with_error
from ...support.memory import require_memory
from ...support.progress import progress_bar
from ...support.timeline import START, interpolation
from .regulator import Regulator

# Each kink of a load adds panels to a trajectory, whose work grows as their square.
MOST_KINKS = 30
# The errors of S f add up over time, and a filter's estimate is a difference. So such terms are
# asked for this much more than `tol`, as far as round-off allows.
TERM_MARGIN = 10
FINEST_TERMS = 1e-11


def at_its_kinks(forcing: Array, ticks: Array) -> PiecewiseLinear:
    """A forcing (T, states, 1) with as few samples as describe it. The ticks increase strictly."""
    whole = PiecewiseLinear(forcing.transpose(1, 2, 0), ticks[: len(forcing)])
    if len(forcing) == 1:
        return whole
    kept = np.isin(ticks, whole.kinks())
    kept[0] = True
    return PiecewiseLinear(whole.samples[..., kept], ticks[kept])


def forced_trajectory(
    problem: CoupledProblem, forcing: PiecewiseLinear, ticks: Array, rows: Array | None, tol: float
) -> Result:
    """These rows (None for all) of x stacked on u from rest, (rows, T, 1). It may miss `tol`."""
    height = problem.n_states + problem.n_inputs if rows is None else len(rows)
    require_memory(2 * height * len(ticks), "The response", "Record fewer nodes.")
    discrete = problem.timeline.discrete
    end = float(ticks[-1])
    f = forcing.samples[:, 0]
    costates, record = _costates(problem, f, tol)
    h = -costates
    knots = np.union1d([0, end - discrete], forcing.ticks[forcing.ticks < end - discrete])
    f, h = ((interpolation(forcing.ticks, knots) @ each.T).T for each in (f, h))
    if discrete:
        # The input does not foresee f, so the costate that sets it is S x less the latest f.
        loads = _signal(_padded(f), np.r_[knots, end]), _signal(_padded(h, 0), np.r_[0, knots + 1])
    else:
        loads = _signal(f, knots), _signal(h, knots)

    def answers(conditions: Conditions, vector: Array) -> list[GoalValue]:
        return states_and_inputs(ticks, conditions, vector)

    (states, inputs), diagnostics = _trajectory(
        SparseHamiltonian(problem), *loads, None, Goal(answers, order=1), tol
    )
    coefficients = np.concatenate([states.coefficients, inputs.coefficients])
    values = in_time(states.values, coefficients if rows is None else coefficients[rows])
    values[..., ticks == 0] = 0
    return Result(values.swapaxes(1, 2), joined(diagnostics, record))


def filtered_trajectory(
    problem: CoupledProblem, start: Array, ticks: Array, y: Array, pushes: Array, tol: float
) -> Result:
    """z (states, T) under dz/dt = Mᵀz + Kᵀy + pushes, or likewise z⁺. It may miss `tol`.

    z is `start` at the first tick. y and the pushes have a column for each tick.
    """
    hamiltonian = SparseHamiltonian(problem)
    backwards = ticks[-1] - ticks[::-1]
    weighted = hamiltonian.inverse_r @ y
    f = (problem.b @ weighted)[:, ::-1]
    h = (problem.n @ weighted + pushes)[:, ::-1]
    jump: Array | None = start
    if hamiltonian.discrete:  # the last sample acts on no estimate
        f = _padded(f[:, 1:])
        h = np.column_stack([h[:, 1:], start])
        jump = None

    def answers(conditions: Conditions, vector: Array) -> list[GoalValue]:
        values = conditions.basis.values(backwards)
        return [GoalValue(each.copy(), values, 0.0) for each in conditions.parts(vector)[:2]]

    loads = _signal(f, backwards), _signal(h, backwards)
    found, diagnostics = _trajectory(hamiltonian, *loads, jump, Goal(answers, order=1), _finer(tol))
    x, p = (in_time(each.values, each.coefficients)[:, 0] for each in found)
    p *= hamiltonian.cost_unit
    costates, record = _costates(problem, x[:, 1:], tol)
    z = (p - _padded(costates, 0))[:, ::-1]
    sizes = [np.linalg.norm(each, axis=0).max() for each in (z, p, costates)]
    record = joined(diagnostics, record)
    return Result(z, with_error(record, record.error_estimate * max(sizes) / (sizes[0] or 1)))


@dataclass(frozen=True, eq=False)
class _LoadedConditions(Conditions):
    """With the load h on the costate, and an impulse in it where the panels end."""

    costate_load: PiecewiseLinear | None = None
    jump: Array | None = None

    @cached_property
    def _costate_forcing(self) -> Array:
        panels = self.basis.panels
        assert self.costate_load
        assert panels
        forcing = self.costate_load.coefficients(self.basis)
        if self.jump is not None:
            forcing[:, 0, : panels.size] += np.outer(self.jump, panels.ends[1])
        return forcing

    def right_side(self) -> Array:
        right = super().right_side()
        self.parts(right)[1][...] += self._costate_forcing
        return right


def _trajectory(
    hamiltonian: SparseHamiltonian,
    f: PiecewiseLinear,
    h: PiecewiseLinear,
    jump: Array | None,
    goal: Goal,
    tol: float,
) -> tuple[list[GoalValue], Diagnostics]:
    """The answers from x = 0, under loads that end at their last tick. They are linear in those."""
    discrete = hamiltonian.discrete
    unit = hamiltonian.cost_unit
    end = f.ticks[-1]
    # The solver judges its remainder against a state of size 1.
    duration = 1.0 if discrete else min(end, 1 / hamiltonian.rate)
    size = duration * (f.sizes()[0] + h.sizes()[0] / unit)
    size = (size if jump is None else size + np.linalg.norm(jump) / unit) or 1.0

    panels = Panels.graded(end, hamiltonian.fastest_rate, discrete, False, f.ticks[1:])
    basis = TimeBasis(panels, Exponentials.first(hamiltonian.rate, discrete), discrete)
    rest = np.zeros((hamiltonian.size, 1))
    # The iterations read the costate's right side only if there is a reference.
    data = TrajectoryData(rest, PiecewiseLinear(f.samples / size, f.ticks), _signal(rest, START))
    conditions = _LoadedConditions(
        hamiltonian,
        basis,
        data,
        costate_load=PiecewiseLinear(h.samples / (size * unit), h.ticks),
        jump=None if jump is None else jump / (size * unit),
    )
    with progress_bar("Optimal trajectory") as bar:
        solver = LinearSolver(np.inf, bar)
        solution = solve(conditions, goal, tol, solver)
    answers = [each._replace(coefficients=size * each.coefficients) for each in solution.answers]
    return answers, Diagnostics("matrix-free", solution.error, solver.products)


def _finer(tol: float) -> float:
    return min(tol, max(tol / TERM_MARGIN, FINEST_TERMS))


def _costates(problem: CoupledProblem, x: Array, tol: float) -> Result:
    """S x, for an answer within `tol`."""
    return Regulator(problem, "matrix-free", _finer(tol)).costate(x, START)


def _signal(samples: Array, ticks: Array) -> PiecewiseLinear:
    return PiecewiseLinear(samples[:, None], ticks)


def _padded(samples: Array, place: int | None = None) -> Array:
    """With a column of zeros in this place, or at the end."""
    return np.insert(samples, samples.shape[1] if place is None else place, 0, axis=1)
