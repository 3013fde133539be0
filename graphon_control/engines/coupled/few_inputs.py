"""The optimal loop of a large plant with a few inputs, under its whole gain."""

from contextlib import suppress

import numpy as np

from ...errors import ConvergenceError
from ...numerics.problem import CoupledProblem
from ...numerics.sparse.newton_adi.adi import AdiSweep
from ...numerics.sparse.newton_adi.newton import PRODUCTS_PER_COLUMN, WholeGain
from ...numerics.sparse.newton_adi.shifts import ShiftedPlant
from ...support.checks import Array, quiet
from ...support.diagnostics import Diagnostics, Result
from ...support.progress import progress_bar
from .fixed_gain import FixedGain


class FewInputRegulator:
    """The optimal loop under its whole gain. A result that misses `tol` says so in its estimate."""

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
