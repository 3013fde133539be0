"""The optimal loop of a coupled problem, from the whole Riccati solution as a dense matrix.

The equations are solved in `numerics/dense/riccati/network`.
"""

import numpy as np

from ...numerics.dense.gain_cost import quadratic
from ...numerics.dense.riccati.network import FiniteHorizon, Solution, steady_solution
from ...numerics.problem import CoupledProblem, DenseMatrices
from ...support.accuracy import judge
from ...support.caching import cached_property
from ...support.checks import Array, quiet
from ...support.diagnostics import USELESS, Diagnostics, Result
from ...support.memory import require_memory
from ...support.progress import progress_bar
from .fixed_gain import FixedGain


class DenseRegulator:
    """The optimal loop of a problem small enough for dense matrices.

    A result that misses `tol` says so in its error estimate.
    """

    def __init__(self, problem: CoupledProblem, tol: float, method: str = "auto") -> None:
        self.problem = problem
        self._tol = tol
        self._method = method

    @cached_property
    @quiet
    def _start(self) -> Solution:
        """The solution at time 0."""
        timeline = self.problem.timeline
        with progress_bar("Solving the dense Riccati equation", " equations", 1):
            if timeline.finite:
                solution = self._finite.start()
            else:
                data = DenseMatrices.of(self.problem)
                solution = steady_solution(data, timeline.discrete, self.problem)
        remedy = self.problem.words.ill_conditioned_network
        judge("The dense Riccati solution", solution.error, USELESS, remedy)
        return solution

    @cached_property
    def _steady(self) -> FixedGain:
        """The loop under the gain at time 0."""
        return FixedGain(self.problem, self._start.gain, self._tol, self._method)

    @cached_property
    def _finite(self) -> FiniteHorizon:
        return FiniteHorizon(DenseMatrices.of(self.problem), self.problem.timeline)

    @quiet
    def _at(self, tick: Array) -> Solution:
        """The solution at a tick, with the error of that at time 0."""
        start = self._start
        if not (self.problem.timeline.finite and tick[0]):
            return start
        return Solution(*self._finite.at(tick), start.error)

    def _result(self, values: Array) -> Result:
        return Result(values, Diagnostics("dense", self._start.error, 0))

    def feedback(self, x: Array, tick: Array) -> Result:
        return self._result(self._at(tick).gain @ x)

    def costate(self, x: Array, tick: Array) -> Result:
        """S x."""
        return self._result(self._at(tick).riccati @ x)

    @quiet
    def costs(self, x: Array) -> Result:
        return self._result(quadratic(self._start.riccati, x))

    @quiet
    def response(self, x: Array, ticks: Array, rows: Array | None) -> Result:
        if not self.problem.timeline.finite:
            run = self._steady.response(x, ticks, rows)
            error = max(run.error, self._start.error)
            return Result(run.values, Diagnostics("dense", error, run.diagnostics.products))
        distinct, position = np.unique(np.r_[0, ticks], return_inverse=True)
        height = len(x) + self.problem.n_inputs
        require_memory(
            len(distinct) * height * len(x), "The dense response", "Ask for fewer time points."
        )
        diagnostics = self._result(x).diagnostics
        chosen = slice(None) if rows is None else rows
        values = [np.vstack(motion)[chosen] for motion in self._finite.motion(x, distinct)]
        return Result(np.stack(values, axis=1)[:, position[1:]], diagnostics)

    def gain(self, tick: Array) -> Result:
        return self._result(self._at(tick).gain.copy())

    def riccati(self, tick: Array) -> Result:
        """The dense S."""
        return self._result(self._at(tick).riccati.copy())

    def typical_poles(self) -> Array:
        return self._steady.typical_poles()
