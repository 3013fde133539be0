"""Set a controller or a filter beside the classical solution on the full matrices."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from ..engines.closed_loop import ClosedLoop, sorted_poles
from ..engines.specification import Specification
from ..errors import ConvergenceError, InputError, TooLargeError
from ..numerics.predictive.problem import Infeasible
from ..numerics.predictive.programme import Matrices, Programme
from ..numerics.spectral.bases import State
from ..plant.model import Plant
from ..problems.estimation import Estimator
from ..problems.predictive.planning import Planner
from ..results.classical import FullSolution, relative_error, solve_full
from ..results.comparison import Comparison
from ..results.filter_comparison import compare_filter
from ..results.plans import PlanComparison
from ..support.checks import Array, whole_number
from ..support.diagnostics import representable
from ..support.matrices import to_dense

# The classical solvers hold about this many dense matrices of the whole network.
COPIES = 40
REFERENCE_TOL = 1e-7


def controller_comparison(
    problem: Specification,
    loop: ClosedLoop,
    x0: Any,
    max_states: int,
    cost_of: Callable[[Array], Any],
    classical_cost: Callable[[list[Array], FullSolution, Array], float],
) -> Comparison:
    """`cost_of` a state is per node, and its `classical_cost` is summed over the nodes."""
    plant = problem.plant
    timeline = problem.timeline
    plant.require_dense("The classical solution", COPIES)
    size = plant.finite("A comparison").n_nodes
    _require_few_states("The classical solution", plant.shape[0], max_states)
    state = _one_state(plant, x0)
    x = plant.picked(state).at(None).ravel()
    gain, seconds = loop.timed_gain()
    representable(gain, "The gain")
    matrices = dense_matrices(problem)
    started = perf_counter()
    full = solve_full(matrices, timeline.discrete, timeline.span)
    reference_seconds = perf_counter() - started
    cost = float(cost_of(state.at(None).ravel()))
    reference_cost = classical_cost(matrices, full, x) / size
    return Comparison(
        gain_error=relative_error(gain, full.gain),
        cost_error=relative_error(cost, reference_cost),
        cost=cost,
        reference_cost=reference_cost,
        poles=None if timeline.finite else sorted_poles(loop.poles()),
        reference_poles=None if full.poles is None else np.sort(full.poles),
        seconds=seconds,
        reference_seconds=reference_seconds,
        reference=full.method,
        caveat=full.caveat,
        W=plant.ports.meaning_of_w,
    )


def plan_comparison(planner: Planner, x0: Any, max_states: int) -> PlanComparison:
    """The first plan beside Clarabel's, with python-control's last weight."""
    solver = planner.solver
    problem = solver.problem
    plant = problem.plant
    _require_few_states("The reference plan", plant.shape[0], max_states)
    x = plant.picked(_one_state(plant, x0)).at(None).ravel()
    started = perf_counter()
    plan = planner.plan(x, 0, whole=True)
    seconds = perf_counter() - started
    posed = planner.posed(x, 0)
    matrices = dense_matrices(problem)
    started = perf_counter()
    caveat = ""
    if not problem.timeline.finite:
        full = solve_full(matrices, True, np.inf)
        matrices[5] = full.riccati
        caveat = full.caveat
    whole = Matrices(*(sparse.csr_array(to_dense(m)) for m in (*matrices, *plant.ports.maps[:2])))
    limited = posed.request.limited
    programme = Programme(
        whole, solver.steps, plant.states.width, limited, solver.penalty, REFERENCE_TOL
    )
    try:
        signals, diagnostics, _ = programme.solve(posed.request, None, quickly=False)
    except Infeasible:
        raise ConvergenceError(
            "The reference finds the limits infeasible, so they can barely be kept. Widen them."
        ) from None
    reference_seconds = perf_counter() - started
    if not diagnostics.error_estimate <= solver.tol:
        caveat += f" The reference reached a relative {diagnostics.error_estimate:.0e} only."
    reference_cost = planner.cost(posed, signals)
    return PlanComparison(
        input_error=relative_error(plan.inputs, signals[:, : plant.shape[1]] + posed.centre.input),
        cost_error=relative_error(plan.cost, reference_cost),
        cost=plan.cost,
        reference_cost=reference_cost,
        seconds=seconds,
        reference_seconds=reference_seconds,
        reference="Clarabel",
        caveat=caveat.strip(),
    )


def dense_matrices(problem: Specification) -> list[Array]:
    """A, B, Q, R, N and Qf of the whole network."""
    return [to_dense(getattr(problem.coupled, name)) for name in "abqrnz"]


def filter_comparison(estimator: Estimator, max_states: int) -> Comparison:
    """The filter beside python-control's."""
    _require_few_states("The classical filter", estimator.n_states, max_states)
    estimator.require_dense("The classical filter", COPIES)
    gain, seconds = estimator.ask(lambda loop: loop.timed_gain())
    dual = estimator.dual.coupled
    return compare_filter(
        (gain.T, estimator.covariance().values, estimator.poles(), seconds),
        [to_dense(matrix).T for matrix in (dual.a, dual.b, dual.q, dual.r, dual.n)],
        estimator.discrete,
        estimator.plant.frame.network.n_nodes,
        estimator.plant.ports.meaning_of_w,
    )


def _require_few_states(what: str, n_states: int, max_states: int) -> None:
    if n_states > whole_number(max_states, "max_states"):
        raise TooLargeError(
            f"{what} for {n_states:,} states would take many minutes or hours. Compare on a "
            "smaller network, or raise max_states."
        )


def _one_state(plant: Plant, x0: Any) -> State:
    """With all states, algebraic ones too."""
    ports = plant.ports
    x0 = np.random.default_rng(0).standard_normal(ports.states.size) if x0 is None else x0
    given = ports.read_start(x0)
    if given.many:
        raise InputError("compare takes one initial state. Use cost for a batch.")
    return given.state
