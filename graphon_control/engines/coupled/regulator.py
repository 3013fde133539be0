"""The optimal loop of a coupled problem, by the first of three paths that meets the tolerance.

Path.TRAJECTORIES   one optimal trajectory for each state asked about (`trajectories`)
Path.WHOLE_GAIN     the gain of a few inputs, found once (`sparse.newton_adi`)
Path.DENSE          the whole Riccati solution, found once (`dense.riccati`)
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...errors import ConvergenceError, warn
from ...numerics import costs
from ...numerics.choice import (
    Path,
    dense_is_open,
    first_within,
    forms_gain,
    is_open,
    ranked,
    require_dense,
)
from ...numerics.grounding import faint_leak, free_groups, less_group_means
from ...numerics.problem import CoupledProblem
from ...numerics.sparse.factorisation import factorisation_fits
from ...numerics.sparse.galerkin.regulator import GalerkinRegulator
from ...numerics.sparse.newton_adi.adi import LastingModes
from ...numerics.sparse.newton_adi.first_gain import LEAST_BLOCKS
from ...numerics.sparse.newton_adi.newton import gain_from, whole_gain
from ...numerics.sparse.reachability import ModeSearch, check_paths
from ...numerics.sparse.weights import check_weights
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, Result, judge, with_error
from ...support.matrices import to_dense
from ...support.memory import fits_in_memory
from ...support.products import ProductOperator
from ...support.timeline import START
from ...support.tolerances import USELESS
from .fixed_gain import FixedGain, loop_poles, require_poles
from .trajectories import TrajectoryRegulator
from .whole_gain import DenseRegulator, FewInputRegulator

# An iteration gives way to the dense path once it has spent that path's time, but gets at least
# this many times its own usual time.
LEAST_ALLOWANCE = 2
# A response gathers a gain's error over time. So the whole gain is asked for this much more than
# `tol`, as far as round-off allows.
RESPONSE_MARGIN = 30
FINEST_GAIN = 1e-11
# Newton-ADI serves up to this many inputs, and keeps about so many vectors for each.
MOST_INPUTS = 200
VECTORS_PER_INPUT = 60
# A mode that seems costless to Newton-ADI may have a faint leak. The dense solution settles that if
# it takes no more seconds than this, which is about 450 states.
DENSE_CHECK_SECONDS = 5

PathSolver: TypeAlias = DenseRegulator | FewInputRegulator | GalerkinRegulator
NOT_FOUND = Result(np.zeros(0), Diagnostics("matrix-free", np.inf, 0))


class Regulator:
    """The optimal loop. `method` is "auto", "dense" or "matrix-free".

    Trajectories cost as much for each new state, so "auto" turns to one of the other two paths once
    they have cost as much as it does. With a `fixed_order` of paths, earlier calls change nothing.
    """

    def __init__(
        self,
        problem: CoupledProblem,
        method: str,
        tol: float,
        fixed_order: list[Path] | None = None,
    ) -> None:
        self.problem = problem
        self.method = method
        self.tol = tol
        self._fixed_order = fixed_order
        self._check_modes = ModeSearch(problem)
        # What earlier calls left. Each chooses between right answers, so a lost update is harmless.
        self._solvers: dict[Path, PathSolver | None] = {}
        self._first_gain: Result | None = None
        self._seconds_on_trajectories = 0.0

    def pinned(self) -> "Regulator":
        """A copy whose path follows from the problem alone, so equal calls give equal bits."""
        if self.problem.timeline.finite:
            seconds = self._seconds(columns=1, can_reuse=False)
        else:
            seconds = self._seconds(costs.CALLS_IN_A_SIMULATION, can_reuse=True)
        copy = Regulator(self.problem, self.method, self.tol, ranked(self.method, seconds))
        copy._solvers = dict(self._solvers)
        return copy

    def afresh(self) -> "Regulator":
        return Regulator(self.problem, self.method, self.tol)

    def fixed(self) -> FixedGain:
        """The same loop with its gain given: as a matrix if that is cheap, and else by products."""
        problem = self.problem
        shape = problem.n_inputs, problem.n_states

        def unformed(tick: Array) -> ProductOperator:
            return ProductOperator(
                shape,
                lambda x: self.feedback(x, tick).values,
                lambda y: self.gain(tick).values.T @ y,
            )

        if problem.timeline.finite:
            return FixedGain(problem, unformed, self.tol, self.method)
        gain = self.gain(START).values if forms_gain(self.method, *shape) else unformed(START)
        return FixedGain(problem, gain, self.tol, self.method)

    def feedback(self, x: Array, tick: Array) -> Result:
        if self._first_gain and not self._is_later(tick[0]) and not self._fixed_order:
            gain, diagnostics = self._first_gain
            allowed = self.method != "matrix-free" or diagnostics.method != "dense"
            if allowed and diagnostics.error_estimate <= self.tol:
                return Result(gain @ x, replace(diagnostics, products=0))
        return self._answer(lambda solver: solver.feedback(x, tick), x, tick[0])

    def costate(self, x: Array, tick: Array) -> Result:
        """S x, (states, batch)."""
        return self._answer(lambda solver: solver.costate(x, tick), x, tick[0])

    def costs(self, x: Array) -> Result:
        return self._answer(lambda solver: solver.costs(x), x)

    def response(self, x: Array, ticks: Array, rows: Array | None) -> Result:
        return self._answer(lambda solver: solver.response(x, ticks, rows), x, ticks[-1])

    def gain(self, tick: Array) -> Result:
        if self._is_later(tick[0]):
            return self._judged(self._gain(tick))
        if self._first_gain is None:
            self._first_gain = self._without_free_groups(self._gain(START))
        gain, diagnostics = self._first_gain
        return self._judged(Result(gain.copy(), diagnostics))

    def riccati(self, tick: Array) -> Result:
        """The dense S."""
        return self._judged(self._solver(Path.DENSE).riccati(tick))

    def poles(self) -> Array:
        require_poles(self.problem.n_states, forced=self.method == "dense")
        return loop_poles(self.problem, self.gain(START).values)

    def typical_poles(self) -> Array:
        return next(filter(None, map(self._solver, self._order(1)))).typical_poles()

    # The choice of path.

    def _is_later(self, tick: float) -> bool:
        """Whether the gain at this tick differs from the first, so that no work can be reused."""
        return bool(self.problem.timeline.finite and tick)

    def _order(self, columns: int, tick: float = 0) -> list[Path]:
        """The paths to try for this many states, given what earlier calls found and spent."""
        if self._fixed_order:
            return self._fixed_order
        can_reuse = not self._is_later(tick)
        seconds = self._seconds(columns, can_reuse)
        if can_reuse and Path.TRAJECTORIES in seconds:
            seconds[Path.TRAJECTORIES] += self._seconds_on_trajectories
            for path in set(self._solvers) - {Path.TRAJECTORIES}:
                seconds[path] = 0
        return ranked(self.method, seconds)

    def _seconds(self, columns: int, can_reuse: bool) -> dict[Path, float]:
        """What each path would take from scratch. Iterations cannot resolve a faint leak."""
        seconds = {Path.DENSE: self._dense_seconds}
        if self.method == "dense" or (self._faint_leak and self._dense_seconds < np.inf):
            return seconds
        if is_open(Path.TRAJECTORIES):
            seconds[Path.TRAJECTORIES] = columns * costs.trajectory(self.problem)
        if can_reuse:
            seconds[Path.WHOLE_GAIN] = self._whole_gain_seconds
        return seconds

    @cached_property
    def _dense_seconds(self) -> float:
        size = self.problem.dense_size
        return costs.dense_riccati(size) if dense_is_open(size) else np.inf

    @cached_property
    def _has_few_inputs(self) -> bool:
        problem = self.problem
        fits = fits_in_memory(VECTORS_PER_INPUT * problem.n_inputs * problem.n_states)
        return problem.is_underactuated and problem.n_inputs <= MOST_INPUTS and fits

    @cached_property
    def _whole_gain_seconds(self) -> float:
        problem = self.problem
        if problem.timeline.finite or not (self._has_few_inputs and is_open(Path.WHOLE_GAIN)):
            return np.inf
        direct = problem.timeline.discrete or factorisation_fits(problem.a, problem.states_per_node)
        projected_states = min(LEAST_BLOCKS * problem.n_inputs, problem.n_states)
        return costs.whole_gain(problem, projected_states, direct)

    @cached_property
    def _faint_leak(self) -> float:
        """The error of an iteration that takes a very slow mode for a costless one."""
        return 0.0 if self.problem.timeline.finite else faint_leak(self.problem)

    def _most_products(self, usual_seconds: float) -> float:
        """After so many, an iteration gives way to the dense path."""
        if self.method != "auto":
            return np.inf
        seconds = max(self._dense_seconds, LEAST_ALLOWANCE * usual_seconds)
        return seconds / costs.product(self.problem)

    # The solver of each path.

    def _solver(self, path: Path) -> Any:
        """A `PathSolver`, built when first needed; None if the whole gain was not found."""
        if path not in self._solvers:
            build: dict[Path, Callable[[], PathSolver | None]] = {
                Path.DENSE: self._dense,
                Path.TRAJECTORIES: self._trajectories,
                Path.WHOLE_GAIN: self._whole_gain,
            }
            self._solvers.setdefault(path, build[path]())
        return self._solvers[path]

    @cached_property
    def _checked(self) -> CoupledProblem:
        """The problem, once its weights have passed."""
        check_weights(self.problem)
        return self.problem

    def _dense(self) -> DenseRegulator:
        require_dense(self.problem.dense_size, "The Riccati solution", self.method)
        # Under "matrix-free" this path is taken only once products have failed.
        return DenseRegulator(
            self._checked, self.tol, "dense" if self.method == "dense" else "auto"
        )

    def _trajectories(self) -> GalerkinRegulator:
        problem = self._checked
        most_products = self._most_products(costs.trajectory(problem))
        if problem.timeline.finite:
            return GalerkinRegulator(problem, self.tol, most_products)
        check_paths(problem)
        # With an input for each state, only a singular b could hide a mode.
        search = self._check_modes if problem.n_inputs < problem.n_states else None
        return TrajectoryRegulator(problem, self.tol, most_products, search)

    def _whole_gain(self) -> PathSolver | None:
        """The dense solver stands in, if some mode of the loop was not seen to decay."""
        problem = self._checked
        check_paths(problem)
        tol = min(self.tol, max(self.tol / RESPONSE_MARGIN, FINEST_GAIN))
        found = whole_gain(problem, tol, self._most_products(self._whole_gain_seconds))
        usable = found.diagnostics.error_estimate < USELESS
        if not (usable and found.decays):
            self._check_modes()
        if not usable:
            return None
        affordable = {
            LastingModes.NONE: 0,
            LastingModes.COSTLESS: DENSE_CHECK_SECONDS,
            LastingModes.COSTLY: np.inf,
        }[found.lasting]
        if self._dense_seconds < affordable:
            return self._solver(Path.DENSE)
        if found.lasting is LastingModes.COSTLY:
            warn(problem.words.costly_rest)
        return FewInputRegulator(problem, found, self.tol, self.method)

    # Answers.

    def _answer(self, ask: Callable[[PathSolver], Result], x: Array, tick: float = 0) -> Result:
        return self._judged(self._best(ask, self._order(x.shape[1], tick)))

    def _best(self, ask: Callable[[PathSolver], Result], order: list[Path]) -> Result:
        """The first result that meets the tolerance, or else the best."""
        return first_within(self.tol, self._results(ask, order), lambda r: r.error) or NOT_FOUND

    def _results(self, ask: Callable[[PathSolver], Result], order: list[Path]) -> Iterator[Result]:
        """That of each path in turn. If all fall short, a mode out of reach may be the cause."""
        has_result = False
        for path in order:
            solver = self._solver(path)
            if solver is None:
                continue
            try:
                values, diagnostics = ask(solver)
            except ConvergenceError:
                if path is Path.DENSE and not has_result:
                    raise
                continue
            if path is Path.TRAJECTORIES:
                self._seconds_on_trajectories += diagnostics.products * costs.product(self.problem)
            if diagnostics.method != "dense":
                diagnostics = with_error(diagnostics, self._faint_leak)
            has_result |= diagnostics.error_estimate < np.inf
            yield Result(values, diagnostics)
        if not (Path.DENSE in order or self.problem.timeline.finite):
            self._check_modes()

    def _judged(self, result: Result) -> Result:
        words = self.problem.words
        had_dense = result.diagnostics.method == "dense" or self._dense_seconds < np.inf
        remedy = words.ill_conditioned_network if had_dense else words.too_stiff
        judge(words.solution, result.error, self.tol, remedy)
        return result

    def _gain(self, tick: Array) -> Result:
        problem = self.problem
        if not self._has_few_inputs:
            require_dense(problem.dense_size, "The gain of this many inputs", self.method)
            return self._solver(Path.DENSE).gain(tick)

        def ask(solver: PathSolver) -> Result:
            if isinstance(solver, GalerkinRegulator):
                return self._gain_by_trajectories(solver, tick)
            return solver.gain(tick)

        return self._best(ask, self._order(problem.n_inputs, tick[0]))

    def _gain_by_trajectories(self, solver: GalerkinRegulator, tick: Array) -> Result:
        """K needs only S b, which is the costate from each column of b."""
        problem = self.problem
        timeline = problem.timeline
        if timeline.discrete and tick[0] == timeline.span:
            return Result(np.zeros(problem.b.shape[::-1]), Diagnostics("matrix-free", 0.0, 0))
        if not timeline.finite:  # a mode out of reach would not show in these trajectories
            self._check_modes()
        reach, diagnostics = solver.costate(to_dense(problem.b), tick + timeline.discrete)
        return Result(gain_from(problem, reach)[0], diagnostics)

    def _without_free_groups(self, result: Result) -> Result:
        """An iteration's error on a costless mode, however small, could make that mode grow."""
        gain, diagnostics = result
        if not gain.size or diagnostics.method == "dense" or self.problem.timeline.finite:
            return result
        return Result(less_group_means(free_groups(self.problem), gain.T).T, diagnostics)
