"""One optimal trajectory for each state, on an infinite horizon, by the faster of two methods."""

from ...numerics.sparse.galerkin.regulator import GalerkinRegulator
from ...numerics.sparse.laguerre import LaguerreLoop
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Result


class TrajectoryRegulator(GalerkinRegulator):
    """Takes S x from Laguerre functions where those serve and meet the tolerance."""

    @cached_property
    def _laguerre(self) -> LaguerreLoop | None:
        return LaguerreLoop.of(self.problem)

    def _by_laguerre(self, x: Array) -> Result | None:
        found = self._laguerre.costate(x, self.tol) if self._laguerre else None
        return found if found and found.error <= self.tol else None

    def costate(self, x: Array, tick: Array) -> Result:
        return self._by_laguerre(x) or super().costate(x, tick)

    def feedback(self, x: Array, tick: Array) -> Result:
        if not (found := self._by_laguerre(x)):
            return super().feedback(x, tick)
        hamiltonian = self.hamiltonian
        inputs = hamiltonian.inputs(x, found.values / hamiltonian.cost_unit)
        return Result(-inputs, found.diagnostics)

    def costs(self, x: Array) -> Result:
        if not (found := self._by_laguerre(x)):
            return super().costs(x)
        return Result((x * found.values).sum(axis=0), found.diagnostics)
