"""Implicit steps of a stiff loop, dx/dt = M(t) x + f(t), together with its running cost.

The stages of `support.radau` are found by Newton's method with a fixed matrix J near M. In the
eigenvectors of the method's own matrix, that takes one shifted solve for each pair of stages.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ... import radau
from ..factorisation import Solver

# The iteration ends at this share of the tolerance. A step that needs more rounds is shortened.
SETTLED = 0.1
MOST_ITERATIONS = 14
# After more rounds than this, J is renewed and the step does not grow.
SLOW_ITERATIONS = 10
# New factors are not worth a step that is longer by less than this.
LEAST_GROWTH = 1.6
# Factors serve a step that differs from theirs by this share.
SAME_STEP = 1e-3

FACTORISATIONS = len(radau.SHIFTS)

# From states (size, S) to their derivatives and running costs (S,), at one time.
Rates = Callable[[Array], tuple[Array, Array]]
# From a time to the function that factorises shift - J there, or gives None if it is singular.
Jacobian = Callable[[float], Callable[[complex], Solver | None]]


class Tolerance(NamedTuple):
    """A relative error, and the sizes below which an entry of a state, or a cost, is small."""

    relative: float
    small_entry: float
    small_cost: float


class ImplicitSteps:
    """Steps from time 0. `step` is the first length to try."""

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
        """Try one step towards `end`. False if steps have become too short to move the time."""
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
        mean, roughness = radau.mean_over_step(running)
        costs = self.costs + step * mean
        relative, _, small_cost = self._tolerance
        rough = (step * roughness / (abs(costs) + small_cost)).max() / relative ** (2 / 3)
        excess = float(np.max([self._size(radau.unresolved(changes), changes), rough]))
        factor = radau.step_factor(excess)
        if excess <= 1:
            self._last = self.time, step, self.x, changes
            self.time = later
            self.x = self.x + changes[-1]
            self.costs = costs
            if iterations > SLOW_ITERATIONS:
                factor = min(factor, 1)
                self._factored_step = 0.0
            elif radau.SAFETY <= factor < LEAST_GROWTH:
                factor = 1
        self._step = radau.next_step(step, self._step, factor)
        return True

    def state_at(self, time: float) -> Array:
        """At a time within the last step."""
        start, step, x, changes = self._last
        return x + radau.values_at(np.array([(time - start) / step]), changes)[0]

    def _factorise(self, step: float) -> None:
        self._solvers, self._factored_step = [], step  # free the old factors first
        solvers = map(self._jacobian(self.time + step / 2), radau.SHIFTS / step)
        self._solvers = [solve for solve in solvers if solve]

    def _stages(self, rates: list[Rates], step: float) -> tuple[Array, Array, int] | None:
        """The changes of the state, the running costs, and the rounds taken; None on failure."""
        if len(self._solvers) < FACTORISATIONS:
            return None
        changes = np.zeros((radau.STAGES, *self.x.shape))
        for iteration in range(1, MOST_ITERATIONS + 1):
            moved, running = zip(*(at(self.x + change) for at, change in zip(rates, changes)))
            correction = radau.newton_correction(self._solvers, np.stack(moved), changes, step)
            changes += correction
            size = self._size(abs(correction).max(axis=0), changes)
            if size <= SETTLED:
                return changes, np.stack(running), iteration
            if not np.isfinite(size):
                break
        return None

    def _size(self, error: Array, changes: Array) -> float:
        """The root mean square of an error in units of the tolerance, for the worst state."""
        relative, small_entry, _ = self._tolerance
        scale = np.maximum(abs(self.x), abs(self.x + changes[-1])) + small_entry
        return float(np.sqrt(((error / scale) ** 2).mean(axis=0)).max()) / relative
