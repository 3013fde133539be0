"""A coupled plant under a given gain, optimal or not: its responses, costs and poles.

dx/dt = (a - b K(t)) x + f(t),    or likewise x⁺.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...errors import ConvergenceError, TooLargeError
from ...numerics import costs
from ...numerics.choice import Path, dense_or_products
from ...numerics.dense.gain_cost import DenseCosts
from ...numerics.dense.triangular import eigenvalues
from ...numerics.grounding import Grounding, groups_of
from ...numerics.problem import EXACT_DENSE, CoupledProblem, DenseMatrices, Matrix
from ...numerics.sparse.dynamics import Dynamics
from ...numerics.sparse.power_method import random_column
from ...numerics.sparse.ritz_poles import ritz_poles
from ...numerics.sparse.stepping.krylov_segments import SegmentBuilder
from ...numerics.sparse.stepping.propagation import Propagation
from ...numerics.sparse.stepping.segment_costs import cost_by_segments
from ...numerics.sparse.stepping.varying import GainSchedule, VaryingRun
from ...support.caching import cached_property
from ...support.checks import Array, quiet
from ...support.diagnostics import Diagnostics, Result, judge
from ...support.matrices import to_dense
from ...support.memory import require_memory
from ...support.vocabulary import STIFF_REMEDY

# The eigenvalues of a dense matrix of this size take a few minutes.
MOST_POLES = 6000
# Up to this size they take no longer than Ritz values do.
QUICK_POLES = 400


def require_poles(size: int, *, forced: bool = False) -> None:
    """Refuse poles that do not fit, or unless `forced`, that would take very long."""
    if size > MOST_POLES and not forced:
        raise TooLargeError(
            f"The poles of this loop are the eigenvalues of a dense matrix, and {size:,} states "
            f"are over the limit of {MOST_POLES:,} for that. Use simulate; or, without a period, "
            "cost, which is inf from a state that excites an unstable mode."
        )
    require_memory(4 * size**2, "The closed loop", "Use cost or simulate.")


def loop_poles(problem: CoupledProblem, gain: Array) -> Array:
    """The eigenvalues of a - b gain. Grounding keeps round-off from moving a costless one."""
    groups = groups_of(problem)
    if not groups.shape[1]:
        return eigenvalues((to_dense(problem.a) - problem.b @ gain)[None])[0]
    grounding = Grounding.of(groups, problem.a)
    a = grounding.dynamics(problem.a, problem.timeline.discrete)
    return np.linalg.eigvals(a - grounding.inputs(to_dense(problem.b)) @ grounding.gain(gain))


class FixedGain:
    """The plant of `problem` under u = -gain x.

    `gain` is a matrix, or on a finite horizon a picklable function from a tick (an array of one)
    to a matrix. In discrete time no input acts at the final tick. `method` is a design's.
    """

    def __init__(
        self,
        problem: CoupledProblem,
        gain: Matrix | Array | GainSchedule,
        tol: float,
        method: str = "auto",
    ) -> None:
        self.problem = problem
        self.tol = tol
        self.method = method
        self._gain: Matrix = gain
        self._cost_matrix: DenseCosts | None = None
        self._varies = callable(gain) and not isinstance(gain, LinearOperator)

    def pinned(self) -> "FixedGain":
        """Its feedback has one path."""
        return self

    def afresh(self) -> "FixedGain":
        """Its gain takes no solve."""
        return self

    def fixed(self) -> "FixedGain":
        return self

    def by_segments(self, count: float) -> "FixedGain | None":
        """Itself held to segments, if so many costs then take less than the dense cost matrix."""
        size = self.problem.dense_size
        dense_seconds = costs.dense_steps(size)
        if dense_seconds <= costs.UNPRICED_SECONDS:
            return None
        # A trial takes no products if that matrix is known.
        products = self.costs(random_column(self.problem.n_states)).diagnostics.products
        entries = self._gain.nnz if sparse.issparse(self._gain) else size**2
        if not 0 < costs.segment_products(size, entries, count * products) < dense_seconds:
            return None
        return FixedGain(self.problem, self._gain, self.tol, "matrix-free")

    @property
    def sparse_gain(self) -> sparse.csr_array | None:
        return self._gain if sparse.issparse(self._gain) else None

    def _gain_at(self, tick: Array) -> Matrix | Array:
        return self._gain(tick) if self._varies else self._gain

    def _is_over(self, tick: Array) -> bool:
        timeline = self.problem.timeline
        return timeline.discrete and tick[0] == timeline.span

    @cached_property
    def _dynamics(self) -> Dynamics:
        """The closed loop at time 0."""
        problem = self.problem
        return Dynamics(problem.a, problem.timeline.discrete, problem.b, self._gain_at(np.zeros(1)))

    def _dense_costs(self, x: Array) -> Result:
        if self._cost_matrix is None:
            problem = self.problem
            data = DenseMatrices.of(problem)
            gain = to_dense(self._gain)
            self._cost_matrix = DenseCosts(data, gain, problem.timeline, problem.states_per_node)
        return Result(self._cost_matrix(x), Diagnostics("dense", self._cost_matrix.error, 0))

    def feedback(self, x: Array, tick: Array) -> Result:
        if self._is_over(tick):
            values = np.zeros((self.problem.n_inputs, x.shape[1]))
        else:
            values = self._gain_at(tick) @ x
        return Result(values, Diagnostics("matrix-free", 0.0, x.shape[1]))

    @quiet
    def costs(self, x: Array) -> Result:
        problem = self.problem
        if self._varies:
            run = VaryingRun(problem, self._gain, x, np.array([problem.timeline.span]), self.tol)
            ((last, totals),) = run
            totals = totals + (last * (problem.z @ last)).sum(axis=0)
            return Result(np.where(np.isnan(totals), np.inf, totals), run.diagnostics)
        result = self._constant_costs(x)
        judge("The cost", result.diagnostics.error_estimate, self.tol, STIFF_REMEDY)
        return result

    def _constant_costs(self, x: Array) -> Result:
        """By segments or by dense matrices, to which segments give way if they fall short."""
        size = self.problem.dense_size
        dense_seconds = 0.0 if self._cost_matrix else costs.dense_steps(size)
        by_segments = costs.krylov_segments(x.shape[1])
        paths = dense_or_products(self.method, size, dense_seconds, by_segments)
        if paths == [Path.PRODUCTS]:
            return self._costs_by_segments(x)[0]
        if paths[0] is Path.PRODUCTS:
            with suppress(ConvergenceError):
                result, doubt = self._costs_by_segments(x)
                if result.error + doubt <= self.tol:
                    return result
        return self._dense_costs(x)

    def _costs_by_segments(self, x: Array) -> tuple[Result, float]:
        """The costs, and the largest `SummedCost.doubt`."""
        found = []
        products = 0
        for state in x.T:
            builder = SegmentBuilder(self._dynamics, self.tol)
            found.append(cost_by_segments(self.problem, builder, state, self.tol))
            products += builder.products
        totals, errors, doubts = np.reshape(found, (-1, 3)).T
        diagnostics = Diagnostics("matrix-free", float(errors.max(initial=0)), products)
        return Result(totals, diagnostics), float(doubts.max(initial=0))

    @quiet
    def response(
        self, x: Array, ticks: Array, rows: Array | None, forcing: Array | None = None
    ) -> Result:
        """The `forcing` f is as for `Propagation`."""
        run: VaryingRun | Propagation
        if self._varies:
            run = VaryingRun(self.problem, self._gain, x, ticks, self.tol, forcing)
            states = (state for state, _ in run)
        else:
            run = Propagation(self._dynamics, x, ticks, self.tol, forcing, self.method)
            states = (state for state in run)
        needs_inputs = rows is None or (rows >= len(x)).any()
        count = len(x) + self.problem.n_inputs if rows is None else len(rows)
        values = np.empty((count, len(ticks), x.shape[1]))
        for index, state in enumerate(states):
            if needs_inputs:
                state = np.vstack([state, -self.feedback(state, ticks[index : index + 1]).values])
            values[:, index] = state if rows is None else state[rows]
        judge("The response", run.diagnostics.error_estimate, self.tol, STIFF_REMEDY)
        return Result(values, run.diagnostics)

    def gain(self, tick: Array) -> Result:
        shape = self.problem.n_inputs, self.problem.n_states
        require_memory(3 * shape[0] * shape[1], "The dense gain", "Use control instead.")
        gain = np.zeros(shape) if self._is_over(tick) else to_dense(self._gain_at(tick))
        return Result(np.array(gain), EXACT_DENSE)

    def poles(self) -> Array:
        require_poles(self.problem.n_states)
        return loop_poles(self.problem, to_dense(self._gain_at(np.zeros(1))))

    def typical_poles(self) -> Array:
        if self.problem.n_states <= QUICK_POLES:
            return self.poles()
        return ritz_poles(self._dynamics)
