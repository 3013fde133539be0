"""The optimal loop of a coupled problem: choose a path, and say when its result falls short."""

import copy
from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from typing import TypeAlias

import numpy as np

from ...errors import ConvergenceError, warn
from ...numerics.grounding import faint_leak, free_groups, less_group_means
from ...numerics.problem import CoupledProblem, require_dense
from ...numerics.sparse.galerkin.regulator import GalerkinRegulator
from ...numerics.sparse.newton_adi.adi import Rest
from ...numerics.sparse.newton_adi.newton import gain_from, whole_gain
from ...numerics.sparse.reachability import ModeSearch, check_paths
from ...numerics.sparse.weights import check_weights
from ...support.accuracy import judge
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import USELESS, Diagnostics, Result
from ...support.matrices import to_dense
from .dense import DenseLoop
from .effort import Effort
from .few_inputs import FewInputLoop
from .fixed_gain import loop_poles, require_poles
from .loop import CoupledLoop

# python-control asks for about this many controls in one simulation.
CALLS_IN_A_SIMULATION = 1000
# An iteration gives way to a path with a fixed price once it has spent that, but gets at least
# this many times its own usual effort.
LEAST_PATIENCE = 2
# A response gathers a gain's error over time. So the whole gain is asked for this much more than
# `tol`, as far as round-off allows.
RESPONSE_MARGIN, FINEST_GAIN = 30, 1e-11
# In the units of `Effort`: the dense solution for about 450 states.
QUICK_SECONDS = 5

OptimalLoop: TypeAlias = DenseLoop | FewInputLoop | GalerkinRegulator


class Path(Enum):
    DENSE, WHOLE_GAIN, TRAJECTORY = range(3)


class Regulator(CoupledLoop):
    """The optimal loop. `method` is "auto", "dense" or "matrix-free".

    Trajectories cost as much for each new state. The dense solution, and the whole gain for a few
    inputs, are found once. "auto" turns to them when trajectories would have cost more.
    """

    def __init__(self, problem: CoupledProblem, method: str, tol: float) -> None:
        self.problem, self.method, self.tol = problem, method, tol
        self._seconds_on_trajectories = 0.0
        self._check_modes = ModeSearch(problem)
        self.fixed_order: list[Path] | None = None

    @cached_property
    def _effort(self) -> Effort:
        return Effort(self.problem)

    @cached_property
    def _faint_leak(self) -> float:
        """The error of an iteration that takes a very slow mode for a costless one."""
        return 0.0 if self.problem.timeline.finite else faint_leak(self.problem)

    @cached_property
    def _checked(self) -> CoupledProblem:
        """The problem, once its weights have passed."""
        check_weights(self.problem)
        return self.problem

    @cached_property
    def _dense(self) -> DenseLoop:
        require_dense(self.problem, "The Riccati solution", forced=self.method == "dense")
        # Under "matrix-free" this path is taken only once products have failed.
        return DenseLoop(self._checked, self.tol, "dense" if self.method == "dense" else "auto")

    @cached_property
    def _trajectories(self) -> GalerkinRegulator:
        problem, budget = self._checked, self._budget(self._effort.trajectory)
        if problem.timeline.finite:
            return GalerkinRegulator(problem, self.tol, budget)
        check_paths(problem)
        # With an input for each state, only a singular b could hide a mode.
        search = self._check_modes if problem.n_inputs < problem.n_states else None
        return GalerkinRegulator(problem, self.tol, budget, search)

    @cached_property
    def _whole_gain(self) -> DenseLoop | FewInputLoop | None:
        """None if no gain worth returning was found, and the dense loop if it is in doubt."""
        check_paths(self._checked)
        tol = min(self.tol, max(self.tol / RESPONSE_MARGIN, FINEST_GAIN))
        found = whole_gain(self.problem, tol, self._budget(self._effort.whole_gain))
        usable = found.diagnostics.error_estimate < USELESS
        if not (usable and found.decays):
            self._check_modes()
        if not usable:
            return None
        # A mode that seems costless may have a faint leak, so a quick dense solution is the safer.
        seconds = {Rest.NONE: 0, Rest.COSTLESS: QUICK_SECONDS, Rest.COSTLY: np.inf}[found.rest]
        if self._effort.dense < seconds:
            return self._dense
        if found.rest is Rest.COSTLY:
            warn(self.problem.words.costly_rest)
        return FewInputLoop(self.problem, found, self.tol, self.method)

    def _budget(self, usual_seconds: float) -> float:
        """The products after which an iteration gives way to the dense path."""
        seconds = max(self._effort.dense, LEAST_PATIENCE * usual_seconds)
        return seconds / self._effort.product if self.method == "auto" else np.inf

    def _order(self, columns: float, tick: float = 0, afresh: bool = False) -> list[Path]:
        """The open paths for this many states, in the order to try them.

        `afresh` leaves out of account what earlier calls have computed and spent.
        """
        effort, known = self._effort, {} if afresh else vars(self)
        if self.method == "dense" or self.fixed_order:
            return self.fixed_order or [Path.DENSE]
        if self._faint_leak and np.isfinite(effort.dense):
            return [Path.DENSE]
        seconds = {Path.DENSE: effort.dense, Path.TRAJECTORY: columns * effort.trajectory}
        if not (self.problem.timeline.finite and tick):  # else no earlier work can be used again
            seconds[Path.TRAJECTORY] += 0 if afresh else self._seconds_on_trajectories
            seconds[Path.DENSE] = 0 if "_dense" in known else effort.dense
            seconds[Path.WHOLE_GAIN] = 0 if "_whole_gain" in known else effort.whole_gain
        order = [
            path for path in sorted(seconds, key=seconds.__getitem__) if seconds[path] < np.inf
        ]
        if Path.DENSE not in order:
            return order
        if self.method == "matrix-free":
            return sorted(order, key=lambda path: path is Path.DENSE)
        return order[: order.index(Path.DENSE) + 1]  # no iteration does better

    def _loop(self, path: Path) -> OptimalLoop | None:
        return self._trajectories if path is Path.TRAJECTORY else self._loop_with_gain(path)

    def _loop_with_gain(self, path: Path) -> DenseLoop | FewInputLoop | None:
        return self._dense if path is Path.DENSE else self._whole_gain

    def _best(self, ask: Callable[[Path, OptimalLoop], Result], order: list[Path]) -> Result:
        """The first result that meets the tolerance, or else the best."""
        best = Result(np.zeros(0), Diagnostics("matrix-free", np.inf, 0))
        for path in order:
            if (loop := self._loop(path)) is None:
                continue
            try:
                result = ask(path, loop)
            except ConvergenceError:
                if path is Path.DENSE and not best.values.size:
                    raise
                continue
            if path is Path.TRAJECTORY:
                self._seconds_on_trajectories += result.diagnostics.products * self._effort.product
            if result.diagnostics.method != "dense" and self._faint_leak:
                error = max(result.diagnostics.error_estimate, self._faint_leak)
                result = Result(result.values, replace(result.diagnostics, error_estimate=error))
            if result.diagnostics.error_estimate <= self.tol:
                return result
            if result.diagnostics.error_estimate < best.diagnostics.error_estimate:
                best = result
        if not (Path.DENSE in order or self.problem.timeline.finite):
            self._check_modes()
        return best

    def _judged(self, result: Result) -> Result:
        dense = result.diagnostics.method == "dense" or np.isfinite(self._effort.dense)
        words = self.problem.words
        remedy = words.ill_conditioned_network if dense else words.too_stiff
        judge(words.solution, result.diagnostics.error_estimate, self.tol, remedy)
        return result

    def _answer(self, ask: Callable[[OptimalLoop], Result], x: Array, tick: float = 0) -> Result:
        return self._judged(self._best(lambda _, loop: ask(loop), self._order(x.shape[1], tick)))

    def steady_copy(self) -> "Regulator":
        """A copy whose path follows from the problem alone, so equal calls give equal bits."""
        calls, tick = (1, np.inf) if self.problem.timeline.finite else (CALLS_IN_A_SIMULATION, 0)
        steady = copy.copy(self)
        steady.fixed_order = self._order(calls, tick, afresh=True)
        return steady

    def feedback(self, x: Array, tick: Array) -> Result:
        at_start = not (self.problem.timeline.finite and tick[0])
        if at_start and "_first_gain" in vars(self) and not self.fixed_order:
            gain, diagnostics = self._first_gain
            allowed = self.method != "matrix-free" or diagnostics.method != "dense"
            if allowed and diagnostics.error_estimate <= self.tol:
                return Result(gain @ x, replace(diagnostics, products=0))
        return self._answer(lambda loop: loop.feedback(x, tick), x, tick[0])

    def costate(self, x: Array, tick: Array) -> Result:
        """S x, (states, S)."""
        return self._answer(lambda loop: loop.costate(x, tick), x, tick[0])

    def costs(self, x: Array) -> Result:
        return self._answer(lambda loop: loop.costs(x), x)

    def response(self, x: Array, ticks: Array, rows: Array | None) -> Result:
        return self._answer(lambda loop: loop.response(x, ticks, rows), x, ticks[-1])

    def _gain(self, tick: Array) -> Result:
        problem, timeline = self.problem, self.problem.timeline

        def ask(path: Path, loop: OptimalLoop) -> Result:
            if path is not Path.TRAJECTORY and (solved := self._loop_with_gain(path)):
                return solved.gain(tick)
            if timeline.discrete and tick[0] == timeline.span:
                return Result(np.zeros(problem.b.shape[::-1]), Diagnostics("matrix-free", 0.0, 0))
            if not timeline.finite:  # a mode out of reach would not show in these trajectories
                self._check_modes()
            reach, diagnostics = loop.costate(to_dense(problem.b), tick + timeline.discrete)
            return Result(gain_from(problem, reach)[0], diagnostics)

        if self._effort.few_inputs:
            return self._best(ask, self._order(problem.n_inputs, tick[0]))
        require_dense(problem, "The gain of this many inputs", forced=self.method == "dense")
        return self._dense.gain(tick)

    @cached_property
    def _first_gain(self) -> Result:
        gain, diagnostics = self._gain(np.zeros(1))
        if gain.size and diagnostics.method != "dense" and not self.problem.timeline.finite:
            # An iteration's error there, however small, could make such a mode grow.
            gain = less_group_means(free_groups(self.problem), gain.T).T
        return Result(gain, diagnostics)

    def gain(self, tick: Array) -> Result:
        if self.problem.timeline.finite and tick[0]:
            return self._judged(self._gain(tick))
        return self._judged(Result(self._first_gain.values.copy(), self._first_gain.diagnostics))

    def riccati(self, tick: Array) -> Result:
        """The dense S."""
        return self._judged(self._dense.riccati(tick))

    def poles(self) -> Array:
        problem = self.problem
        require_poles(problem.n_states, forced=self.method == "dense")
        return loop_poles(problem, self.gain(np.zeros(1)).values)

    def typical_poles(self) -> Array:
        return next(filter(None, map(self._loop, self._order(1)))).typical_poles()
