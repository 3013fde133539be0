"""The choice of solver for a window, and what happens when one falls short."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...engines.closed_loop import ClosedLoop
from ...engines.specification import Specification
from ...errors import ConvergenceError, TooLargeError
from ...numerics import costs
from ...numerics.choice import MOST_DENSE_STATES, Path, is_open, ranked
from ...numerics.predictive.decomposed import DecomposedSolver
from ...numerics.predictive.network_window import ByEigenpairs, BySeries, NetworkWindow, NotSmooth
from ...numerics.predictive.problem import Request, Solution
from ...numerics.predictive.programme import Matrices, Programme
from ...numerics.predictive.window import Rows, Window
from ...numerics.sparse.weights import check_weights
from ...numerics.spectral.chebyshev import ChebyshevGrid
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.directions import Directions
from ...support.matrices import to_dense
from ...support.memory import fits_in_memory, require_memory
from ...support.timeline import START
from ...support.tolerances import FINEST_TOL

# The splitting gives way to an interior-point method after so many steps; or else ends after those.
STEPS_BEFORE_FALLBACK = 500
MOST_STEPS = 3000
# Factors with more entries would take many minutes. Those of a fallback must take less.
MOST_FILL = 2e8
MOST_FALLBACK_FILL = 3e7
# A series is this much more accurate than the plan.
SERIES_MARGIN = 1e3
TYPICAL_DIRECTIONS = 7
# The splitting holds about so many arrays over the window, and the programme so many of its
# matrices.
SPLITTING_COPIES = 20
PROGRAMME_COPIES = 20

FELL_SHORT = (
    "Limits that can barely be kept, a large penalty, or an unstable plant that the inputs cannot "
    "hold make a plan hard to find. Widen the limits, lower any penalty, use fewer steps, or "
    "accept a larger tol."
)


class Warm(NamedTuple):
    """What a solver kept of its last plan, and how many steps have passed since."""

    solver: Any
    guess: Any
    steps: int = 0

    def start_for(self, solver: Any) -> Any:
        return (
            solver.later(self.guess, self.steps) if solver is self.solver and self.guess else None
        )


COLD = Warm(None, None)


class WindowSolver:
    """Solves the windows of one problem. On an infinite horizon its `loop` gives the last weight.

    Nothing that it keeps changes a result.
    """

    def __init__(
        self,
        problem: Specification,
        loop: ClosedLoop,
        steps: int,
        penalty: float | None,
        tol: float,
    ) -> None:
        self.problem = problem
        self.loop = loop
        self.steps = steps
        self.penalty = penalty
        self.tol = tol
        plant = problem.plant
        self._rows = Rows(steps, *plant.node_shape)
        is_coupled = problem.coupled_by or problem.networks.others or plant.ports.elimination
        self._splits = not is_coupled and problem.method != "dense"
        self._programmes: dict[bytes, Programme] = {}
        band = 3 * self._rows.width * self._splits
        require_memory(
            steps * sum(plant.shape) * (SPLITTING_COPIES + band),
            f"A window of {steps:,} steps for {plant.shape[0]:,} states",
            "Use fewer steps, each of a longer period.",
        )

    def solve(self, request: Request, whole: bool, warm: Warm = COLD) -> tuple[Solution, Warm]:
        """With all signals if `whole`, and else at least the first inputs."""
        limited = request.limited
        solver: Any
        if self._splits:
            solver, solution = self._by_splitting(request, whole, warm, limited)
        else:
            solver = self._programme(limited, MOST_FILL)
            solution = solver.solve(request, warm.start_for(solver))
        return solution, Warm(solver, solution.guess)

    def _by_splitting(
        self, request: Request, whole: bool, warm: Warm, limited: Array
    ) -> tuple[DecomposedSolver, Solution]:
        for path in self._paths(limited):
            solver = self._by_eigenpairs if path is Path.EIGENPAIRS else self._by_series
            try:
                solution = solver.solve(
                    request, whole, warm.start_for(solver), STEPS_BEFORE_FALLBACK
                )
                if solution.diagnostics.error_estimate <= self.tol:
                    return solver, solution
                try:
                    other = self._programme(limited, MOST_FALLBACK_FILL).solve(request, None, False)
                except TooLargeError:
                    other = solver.solve(request, whole, solution.guess, MOST_STEPS)
            except NotSmooth:
                continue
            best = min(other, solution, key=lambda each: each.diagnostics.error_estimate)
            return solver, best._replace(guess=other.guess or solution.guess)
        raise ConvergenceError(
            "The window's solution is not smooth in the eigenvalue, so products cannot apply it, "
            "and the network is too large for its eigenpairs. Give the design a finite horizon or "
            "fewer steps, or add a constant to Q."
        )

    def _paths(self, limited: Array) -> list[Path]:
        """Eigenpairs also follow a series, which may turn out not to exist."""
        calculus = self.problem.calculus
        operator = calculus.source.operator
        assert operator
        method = self.problem.method
        n_inputs = self.problem.plant.shape[1]
        kinds = sum(
            part.reshape(operator.size, -1).any(axis=0).sum()
            for part in np.split(limited, [n_inputs])
        )
        columns = self.steps * max(kinds, 1)
        direct = costs.window_by_eigenpairs(operator, columns, self._rows.size)
        seconds = {
            Path.EIGENPAIRS: direct if calculus.can_decompose else np.inf,
            Path.PRODUCTS: costs.window_by_series(operator, columns, self._rows.size),
        }
        if operator.has_low_rank:
            seconds[Path.EIGENPAIRS] = 0
        return ranked(method, seconds)

    def _window(self, directions: Directions, added: Array) -> Window:
        modal = self.problem.modal
        if self.problem.timeline.finite:
            data = modal.data(directions)
            return Window(data, data.z, self._rows, added)
        loop = modal.optimal(directions)
        return Window(loop.data, loop.cost, self._rows, added)

    def _decomposed(self, network: NetworkWindow, spectrum: Directions) -> DecomposedSolver:
        shares = (np.arange(TYPICAL_DIRECTIONS) + 0.5) / TYPICAL_DIRECTIONS
        values = np.quantile(spectrum.values, shares, method="nearest")
        typical = Directions(values, np.max(spectrum.resolution), exact=False)
        return DecomposedSolver(network, self._window, self._rows, typical, self.penalty, self.tol)

    @cached_property
    def _by_eigenpairs(self) -> DecomposedSolver:
        pairs = self.problem.calculus.source.eigenpairs
        return self._decomposed(ByEigenpairs(pairs, self._window), pairs.directions)

    @cached_property
    def _by_series(self) -> DecomposedSolver:
        operator = self.problem.calculus.source.operator
        assert operator
        grid = ChebyshevGrid.around(operator, self.problem.modal)
        network = BySeries(grid, self._window, max(self.tol / SERIES_MARGIN, FINEST_TOL))
        return self._decomposed(network, grid.directions)

    def _programme(self, limited: Array, most_fill: float) -> Programme:
        """The programme with these limited signals, unless its factors would be too large."""
        key = limited.tobytes()
        fill: float = self.steps * sum(matrix.nnz for matrix in self._matrices[:3])
        if fill <= most_fill and fits_in_memory(PROGRAMME_COPIES * fill):
            if key not in self._programmes:
                width = self.problem.plant.states.width
                found = Programme(
                    self._matrices, self.steps, width, limited, self.penalty, self.tol
                )
                self._programmes.setdefault(key, found)
            fill = self._programmes[key].fill
            if fill <= most_fill and fits_in_memory(2 * fill) and is_open(Path.FACTORS):
                return self._programmes[key]
        raise self._too_full(fill)

    def _too_full(self, fill: float) -> TooLargeError:
        return TooLargeError(
            f"This window is one quadratic programme, since {self._reason}. Its factors would have "
            f"{fill:.1e} entries or more, which is too many. Use fewer steps; or design for "
            "identical nodes, and run that here with mpc.apply_to(system)."
        )

    @property
    def _reason(self) -> str:
        return self.problem.coupled_by or "it does not split by eigenvalue"

    @cached_property
    def _matrices(self) -> Matrices:
        problem = self.problem
        whole = problem.coupled
        given = [
            whole.a,
            whole.b,
            whole.q,
            whole.r,
            whole.n,
            whole.z,
            *problem.plant.ports.maps[:2],
        ]
        is_sparse = all(map(sparse.issparse, given))
        if whole.dense_size > MOST_DENSE_STATES and problem.method != "dense":
            if not is_sparse:
                raise self._too_dense(
                    "its matrices are dense, as a sampled plant's are",
                    "Write it in discrete time with sparse matrices",
                )
            if not problem.timeline.finite:
                raise self._too_dense(
                    "its last weight is the dense Riccati solution",
                    "Give the design a finite horizon and a Qf",
                )
        check_weights(whole)
        if not problem.timeline.finite:
            # The last weight takes long, and a sampled plant's window fills in without it too.
            fill = self.steps * sum(np.size(each) for each in given[:3])
            if fill > MOST_FILL:
                raise self._too_full(fill)
            given[5] = self.loop.riccati(START).values  # type: ignore[attr-defined]
        return Matrices(
            *(sparse.csr_array(each if sparse.issparse(each) else to_dense(each)) for each in given)
        )

    def _too_dense(self, cause: str, remedy: str) -> TooLargeError:
        return TooLargeError(
            f"This window is one quadratic programme, since {self._reason}, and {cause}. That is "
            f"limited to {MOST_DENSE_STATES:,} states. {remedy}; or design for identical nodes, "
            "and run that here with mpc.apply_to(system)."
        )
