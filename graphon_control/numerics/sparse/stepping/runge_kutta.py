"""Adaptive Runge-Kutta steps of one large system, dx/dt = M(t) x + f(t), and of its running cost.

`RadauSteps` is for stiff systems. It finds the stages of `radau` by Newton's method, with sparse or
dense factors of a fixed matrix J near M. `ExplicitSteps` needs products only. Both start at time 0,
and offer `time`, `x`, `costs`, `advance` and `state_at`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853, DenseOutput

from ....support.checks import Array
from ... import radau
from ..factorisation import Solver

# Newton's method ends at this share of the tolerance. If it needs more iterations than the second
# number, the step is halved.
NEWTON_SHARE = 0.1
MOST_NEWTON_ITERATIONS = 14
# After more iterations than this, J is renewed and the step does not grow.
SLOW_NEWTON_ITERATIONS = 10
# New factors are not worth a step that is longer by less than this.
LEAST_STEP_GAIN = 1.6
# Factors serve a step that differs from theirs by this share.
SAME_STEP = 1e-3

# From states (size, batch) to their derivatives and running costs (batch,), at one time.
Rates = Callable[[Array], tuple[Array, Array]]
# From a time to the function that factorises shift - J there, or gives None if it is singular.
Jacobian = Callable[[float], Callable[[complex], Solver | None]]


class Tolerance(NamedTuple):
    """A relative error, and the sizes below which an entry of a state, or a cost, is small."""

    relative: float
    small_entry: float
    small_cost: float


class RadauSteps:
    """Radau IIA from the states x, (size, batch). `step` is the first length to try."""

    def __init__(self, jacobian: Jacobian, x: Array, step: float, tolerance: Tolerance) -> None:
        self.time = 0.0
        self.x = x
        self.costs = np.zeros(x.shape[1])
        self._jacobian = jacobian
        self._step = step
        self._tolerance = tolerance
        self._solvers: list[Solver] = []
        self._factored_step = 0.0

    def advance(self, rates_at: Callable[[float], Rates], end: float) -> bool:
        """Try one step towards `end`; False if steps have become too short to move the time."""
        # Equal steps to the end share their factors.
        remaining = np.ceil((end - self.time) / self._step * (1 - SAME_STEP))
        step = (end - self.time) / remaining
        later = end if remaining == 1 else self.time + step
        if not later > self.time:
            return False
        if abs(step - self._factored_step) > SAME_STEP * step:
            self._factorise(step)
        stages = self._stages([rates_at(self.time + step * node) for node in radau.NODES], step)
        if stages is None:
            self._step = step / 2
            self._factored_step = 0.0
            return True
        changes, running, iterations = stages
        mean, tail = radau.mean_over_step(running)
        costs = self.costs + step * mean
        relative, _, small_cost = self._tolerance
        # The error of the quadrature is about the square of its tail, so that may be larger.
        cost_excess = (step * tail / (abs(costs) + small_cost)).max() / relative ** (2 / 3)
        excess = float(np.max([self._scaled_norm(radau.unresolved(changes), changes), cost_excess]))
        factor = radau.step_factor(excess)
        if excess <= 1:
            self._last = self.time, step, self.x, changes
            self.time = later
            self.x = self.x + changes[-1]
            self.costs = costs
            if iterations > SLOW_NEWTON_ITERATIONS:
                factor = min(factor, 1)
                self._factored_step = 0.0
            elif radau.STEP_SAFETY <= factor < LEAST_STEP_GAIN:
                factor = 1
        self._step = radau.next_step(step, self._step, factor)
        return True

    def state_at(self, time: float) -> Array:
        """At a time within the last step."""
        start, step, x, changes = self._last
        return x + radau.values_at(np.array([(time - start) / step]), changes)[0]

    def _factorise(self, step: float) -> None:
        self._solvers = []  # free the old factors first
        self._factored_step = step
        solvers = map(self._jacobian(self.time + step / 2), radau.SHIFTS / step)
        self._solvers = [solve for solve in solvers if solve]

    def _stages(self, rates: list[Rates], step: float) -> tuple[Array, Array, int] | None:
        """The changes of x and the running costs at the stages, and the iterations; or None."""
        if len(self._solvers) < len(radau.SHIFTS):
            return None
        changes = np.zeros((radau.STAGES, *self.x.shape))
        for iteration in range(1, MOST_NEWTON_ITERATIONS + 1):
            moved, running = zip(*(at(self.x + change) for at, change in zip(rates, changes)))
            correction = radau.newton_correction(self._solvers, np.stack(moved), changes, step)
            changes += correction
            size = self._scaled_norm(abs(correction).max(axis=0), changes)
            if size <= NEWTON_SHARE:
                return changes, np.stack(running), iteration
            if not np.isfinite(size):
                break
        return None

    def _scaled_norm(self, error: Array, changes: Array) -> float:
        """The root mean square of an error in units of the tolerance, for the worst state."""
        relative, small_entry, _ = self._tolerance
        scale = np.maximum(abs(self.x), abs(self.x + changes[-1])) + small_entry
        return float(np.sqrt(((error / scale) ** 2).mean(axis=0)).max()) / relative


class ExplicitSteps:
    """SciPy's DOP853 from the states x, (size, batch).

    On a chain of 2,000 states that is not stiff, it takes half the time of Radau with factors, and
    a fifth of the time of Radau without them.
    """

    def __init__(self, x: Array, tolerance: Tolerance) -> None:
        self.time = 0.0
        self.x = x
        self.costs = np.zeros(x.shape[1])
        relative, *small = tolerance
        absolute = relative * np.repeat(small, [x.size, x.shape[1]])
        self._start = partial(DOP853, rtol=relative, atol=absolute)
        self._solver: DOP853 | None = None
        self._between: DenseOutput | None = None

    def advance(self, rates_at: Callable[[float], Rates], end: float) -> bool:
        """Take one step towards `end`; False if that fails. A new `rates_at` needs a new end."""

        def derivative(time: float, flat: Array) -> Array:
            return np.concatenate(rates_at(time)(self._unpacked(flat)[0]), axis=None)

        if self._solver is None or self._solver.t_bound != end:
            self._solver = self._start(derivative, self.time, np.append(self.x, self.costs), end)
        failure = self._solver.step()
        self._between = None
        self.time = self._solver.t
        self.x, self.costs = self._unpacked(self._solver.y)
        return not failure

    def state_at(self, time: float) -> Array:
        """At a time within the last step."""
        assert self._solver
        self._between = self._between or self._solver.dense_output()
        return self._unpacked(self._between(time))[0]

    def _unpacked(self, flat: Array) -> tuple[Array, Array]:
        """The states and the costs, from the one vector that SciPy integrates."""
        return flat[: self.x.size].reshape(self.x.shape), flat[self.x.size :]
