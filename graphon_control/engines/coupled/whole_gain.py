"""Two regulators that find the whole gain once, and then answer for any state.

`DenseRegulator` holds the Riccati solution (`numerics/dense/riccati/network`). `FewInputRegulator`
holds the gain alone (`numerics/sparse/newton_adi`), and takes an ADI sweep for each cost. A
`Regulator` chooses between them, and judges their error estimates.
"""

from contextlib import suppress

import numpy as np

from ...errors import ConvergenceError
from ...numerics.dense.gain_cost import quadratic
from ...numerics.dense.riccati.network import FiniteHorizon, NetworkSolution, steady_solution
from ...numerics.problem import CoupledProblem, DenseMatrices
from ...numerics.sparse.newton_adi.adi import AdiSweep
from ...numerics.sparse.newton_adi.newton import PRODUCTS_PER_COLUMN, WholeGain
from ...numerics.sparse.newton_adi.shifts import ShiftedPlant
from ...support.caching import cached_property
from ...support.checks import Array, quiet
from ...support.diagnostics import Diagnostics, Result, judge
from ...support.memory import require_memory
from ...support.progress import progress_bar
from ...support.tolerances import USELESS
from .fixed_gain import FixedGain


class DenseRegulator:
    """The optimal loop of a problem small enough for dense matrices."""

    def __init__(self, problem: CoupledProblem, tol: float, method: str = "auto") -> None:
        self.problem = problem
        self._tol = tol
        self._method = method

    @cached_property
    @quiet
    def _start(self) -> NetworkSolution:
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
    def _at(self, tick: Array) -> NetworkSolution:
        """The solution at a tick, with the error of that at time 0."""
        start = self._start
        if not (self.problem.timeline.finite and tick[0]):
            return start
        return NetworkSolution(*self._finite.at(tick), start.error)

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


class FewInputRegulator:
    """The optimal loop of a large plant with a few inputs, on an infinite horizon."""

    def __init__(
        self, problem: CoupledProblem, found: WholeGain, tol: float, method: str = "auto"
    ) -> None:
        self.problem = problem
        self._found = found
        self._tol = tol
        self._loop = FixedGain(problem, found.gain, tol, method)

    def _result(self, values: Array, error: float = 0.0, products: int = 0) -> Result:
        error = max(error, self._found.diagnostics.error_estimate)
        return Result(values, Diagnostics("matrix-free", error, products))

    def feedback(self, x: Array, tick: Array) -> Result:
        return self._result(self._found.gain @ x)

    def costs(self, x: Array) -> Result:
        return self._sweep(x, costates=False)

    def costate(self, x: Array, tick: Array) -> Result:
        """S x."""
        return self._sweep(x, costates=True)

    @quiet
    def _sweep(self, x: Array, costates: bool) -> Result:
        values = np.zeros(x.shape if costates else x.shape[1])
        error = np.inf
        with progress_bar("Adding up the cost") as bar, suppress(ConvergenceError):
            plant = ShiftedPlant(self.problem, bar, PRODUCTS_PER_COLUMN * (x.shape[1] + 1))
            sweep = AdiSweep(self.problem, plant, self._found.gain, self._found.rates)
            sweep.forward(x, self._tol / 4, keep=costates)
            values = sweep.backward() if costates else sweep.costs
            error = sweep.error
        return self._result(values, error, plant.products)

    def response(self, x: Array, ticks: Array, rows: Array | None) -> Result:
        values, diagnostics = self._loop.response(x, ticks, rows)
        return self._result(values, diagnostics.error_estimate, diagnostics.products)

    def gain(self, tick: Array) -> Result:
        return Result(self._found.gain.copy(), self._found.diagnostics)

    def typical_poles(self) -> Array:
        return self._loop.typical_poles()
