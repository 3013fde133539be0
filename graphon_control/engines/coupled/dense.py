"""The optimal loop from dense matrices: the whole Riccati solution.

An infinite horizon takes the `algebraic` equation, and a finite one its exact flow, by doubling.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.dense.gain_cost import quadratic
from ...numerics.dense.riccati.doubling import Recursion, Stepper
from ...numerics.dense.riccati.network import Solution, steady_solution
from ...numerics.dense.riccati.unit_problem import UnitProblem
from ...numerics.problem import CoupledProblem, DenseMatrices
from ...support.accuracy import judge
from ...support.caching import cached_property
from ...support.checks import Array, quiet, require_memory
from ...support.diagnostics import USELESS, Diagnostics, Result
from ...support.progress import progress_bar
from .fixed_gain import FixedGainLoop, loop_poles
from .loop import CoupledLoop

# Past this size of G S, a sampled flow loses digits that the plain recursion keeps.
CHEAP_INPUT = 1e3


class DenseLoop(CoupledLoop):
    """The optimal loop of a problem small enough for dense matrices.

    A result that misses `tol` says so in its error estimate.
    """

    def __init__(self, problem: CoupledProblem, tol: float, method: str = "auto") -> None:
        self.problem = problem
        self._tol = tol
        self.method = method

    @cached_property
    def _unit(self) -> UnitProblem:
        return UnitProblem.of(DenseMatrices.of(self.problem))

    @cached_property
    @quiet
    def _start(self) -> Solution:
        """The solution at time 0."""
        timeline = self.problem.timeline
        with progress_bar("Solving the dense Riccati equation", " equations", 1):
            if timeline.finite:
                solution = self._checked_finite_start()
            else:
                data = DenseMatrices.of(self.problem)
                solution = steady_solution(data, timeline.discrete, self.problem)
        remedy = self.problem.words.ill_conditioned_network
        judge("The dense Riccati solution", solution.error, USELESS, remedy)
        return solution

    @cached_property
    def _steady(self) -> FixedGainLoop:
        """The loop under the gain at time 0."""
        return FixedGainLoop(self.problem, self._start.gain, self._tol, self.method)

    @cached_property
    def _recursive(self) -> bool:
        """Whether inputs are so cheap that sampled steps must be taken one by one."""
        unit = self._unit
        timeline = self.problem.timeline
        if not timeline.discrete:
            return False
        g = unit.b @ unit.b.T
        riccati = Stepper(unit.a[None], g[None], unit.q[None], True).back(
            unit.z[None], timeline.span
        )[0]
        return not abs(g).max() * sum(abs(x).max() for x in (riccati, unit.q, unit.z)) < CHEAP_INPUT

    def _stepper(self, unit: UnitProblem) -> Stepper:
        if self._recursive:
            return Recursion(unit.a[None], unit.b[None], unit.q[None])
        g = unit.b @ unit.b.T
        return Stepper(unit.a[None], g[None], unit.q[None], self.problem.timeline.discrete)

    def _sweep(self, unit: UnitProblem, ticks: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Backwards over increasing ticks: K, the scaled S, and the transition to the next tick."""
        timeline = self.problem.timeline
        stepper = self._stepper(unit)
        riccati = unit.z
        later = timeline.span
        for tick in ticks[::-1]:
            last_step = timeline.discrete and tick < later
            (riccati,), step = stepper.back(riccati[None], later - tick - last_step)
            gain = unit.gain(riccati, timeline.discrete)
            moved = step.value()[0]
            if last_step:
                (riccati,), step = stepper.back(riccati[None], 1)
                moved = moved @ step.value()[0]
            elif timeline.discrete:
                gain = 0 * gain  # no step is left for an input to act on
            later = tick
            yield gain, riccati, moved

    def _checked_finite_start(self) -> Solution:
        """An exact flow has no residual. Other units bring other round-off, and show its size."""
        unit = self._unit
        odd = np.random.default_rng(0).uniform(1, 2, len(unit.a))
        outer = np.outer(odd, odd)
        other = unit._replace(
            a=unit.a * odd / odd[:, None],
            b=unit.b / odd[:, None],
            q=unit.q * outer,
            z=unit.z * outer,
        )
        (gain, riccati, _), (_, again, _) = (
            next(self._sweep(each, np.zeros(1))) for each in (unit, other)
        )
        error = np.linalg.norm(again / outer - riccati) / (np.linalg.norm(riccati) or 1)
        return Solution(gain, unit.riccati(riccati), float(error))

    @quiet
    def _at(self, tick: Array) -> Solution:
        start = self._start
        if not (self.problem.timeline.finite and tick[0]):
            return start
        gain, riccati, _ = next(self._sweep(self._unit, tick))
        return Solution(gain, self._unit.riccati(riccati), start.error)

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
            error = max(run.diagnostics.error_estimate, self._start.error)
            return Result(run.values, Diagnostics("dense", error, run.diagnostics.products))
        distinct, position = np.unique(np.r_[0, ticks], return_inverse=True)
        height = len(x) + self.problem.n_inputs
        units = self._unit.units[:, None]
        require_memory(
            len(distinct) * height * len(x), "The dense response", "Ask for fewer time points."
        )
        diagnostics = self._result(x).diagnostics
        values = []
        steps = [(gain, moved) for gain, _, moved in self._sweep(self._unit, distinct)]
        for gain, moved in steps[::-1]:
            values.append(np.vstack([x, -gain @ x])[slice(None) if rows is None else rows])
            x = units * (moved @ (x / units))
        return Result(np.stack(values, axis=1)[:, position[1:]], diagnostics)

    def gain(self, tick: Array) -> Result:
        return self._result(self._at(tick).gain.copy())

    def riccati(self, tick: Array) -> Result:
        """The dense S."""
        return self._result(self._at(tick).riccati.copy())

    def poles(self) -> Array:
        return loop_poles(self.problem, self._start.gain)

    def typical_poles(self) -> Array:
        return self._steady.typical_poles()
