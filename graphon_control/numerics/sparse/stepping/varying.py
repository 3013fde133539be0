"""The plant under a gain that varies in time, integrated together with its cost.

    dx/dt = (a - b K(t)) x + f(t),    or x⁺ = (a - b K(t)) x + f(t).

Discrete time takes the `recursion`. In continuous time, this file scales the problem and chooses
between the two methods of `runge_kutta`: Radau if the loop is stiff and a matrix near it can be
factorised, and otherwise the explicit one.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....errors import ConvergenceError
from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.memory import fits_in_memory
from ....support.progress import progress_bar
from ... import radau
from ...dense.stepping.constant import ForcedInterval, intervals
from ...problem import CoupledProblem, Matrix
from ..dynamics import Dynamics
from ..factorisation import FLOATS_PER_ENTRY, affordable_fill
from ..power_method import radius_estimate
from .product_cache import with_cached_products
from .recursion import PlainSteps
from .runge_kutta import ExplicitSteps, Jacobian, RadauSteps, Rates, Tolerance

# From a tick, as an array of one, to the gain there.
GainSchedule = Callable[[Array], Matrix | Array]

# Explicit steps number about the fastest rate times the span. Past this, implicit ones are fewer.
MOST_EXPLICIT_REACH = 2000
# The plant alone serves as the Jacobian if the feedback is this many times slower than the loop.
SLOW_FEEDBACK = 100
# Dense factors serve any loop up to the first size, and up to the second one whose sparse factors
# would hold more than this share of the entries.
MOST_DENSE_JACOBIAN = 500
MOST_FILLED_JACOBIAN = 2000
FILLED_SHARE = 0.2
# Steps of the power method that give a rate.
RATE_STEPS = 6
# SciPy's methods cannot be asked for less.
LEAST_ODE_TOL = 1e-13


class VaryingRun:
    """Iterate over this for the states (size, batch) at each tick, each with the costs (batch,).

    The costs are complete at the last tick. The `forcing` f is as for `intervals`.
    """

    def __init__(
        self,
        problem: CoupledProblem,
        gain: GainSchedule,
        x: Array,
        ticks: Array,
        tol: float,
        forcing: Array | None = None,
    ) -> None:
        self._problem = problem
        self._gain = gain
        self._x = x
        self._ticks = ticks
        self._tol = tol
        self._products = 0
        self._forcing = np.zeros((1, 1, 1)) if forcing is None else forcing

    @property
    def diagnostics(self) -> Diagnostics:
        error = 0.0 if self._problem.timeline.discrete else max(self._tol / 10, LEAST_ODE_TOL)
        return Diagnostics("matrix-free", error, self._products)

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        return self._by_steps() if self._problem.timeline.discrete else self._by_integration()

    def _dynamics(self, problem: CoupledProblem, tick: float) -> Dynamics:
        gain = self._gain(np.array([min(tick, problem.timeline.span)], dtype=float))
        return Dynamics(problem.a, problem.timeline.discrete, problem.b, gain)

    def _rates(self, problem: CoupledProblem, tick: float, force: Array | float = 0.0) -> Rates:
        """From a state to its derivative, or its next value, and the running cost."""
        dynamics = self._dynamics(problem, tick)

        def rates(x: Array) -> tuple[Array, Array]:
            moved, u = dynamics.apply(x)
            self._products += x.shape[1]
            on_states = (x * (problem.q @ x + 2 * (problem.n @ u))).sum(axis=0)
            return moved + force, on_states + (u * (problem.r @ u)).sum(axis=0)

        return rates

    def _by_steps(self) -> Iterator[tuple[Array, Array]]:
        costs = np.zeros(self._x.shape[1])

        def multiply(tick: float, x: Array) -> Array:
            nonlocal costs
            moved, running = self._rates(self._problem, tick)(x)
            costs = costs + running
            return moved

        for x in PlainSteps(multiply, self._x, self._ticks, self._forcing):
            yield x, costs

    def _scales(self) -> tuple[float, float]:
        """About the fastest rate of the loop, and the running cost of a state of norm 1."""
        rates = self._rates(self._problem, 0)
        x = np.random.default_rng(0).normal(size=len(self._x))
        weight = float(rates(x[:, None] / np.linalg.norm(x))[1][0])
        first = self._dynamics(self._problem, 0)
        self._products += RATE_STEPS
        speed = radius_estimate(lambda x: first.apply(x)[0], len(x), RATE_STEPS)
        return speed or 1.0, weight or 1.0

    def _jacobian(self, speed: float) -> Jacobian | None:
        """The J that is cheapest to factorise, of those near the loop; None if none fits."""
        problem = self._problem
        size = len(self._x)
        plant = Dynamics(problem.a, False)
        whole = partial(self._dynamics, problem)
        first = whole(0)
        feedback = radius_estimate(lambda x: problem.b @ first.apply(x)[1], size, RATE_STEPS)
        is_slow = SLOW_FEEDBACK * feedback <= speed
        near = (lambda _: plant) if is_slow else whole
        # A small loop is factorised densely: its split into sparse and low-rank parts would cost
        # as much to find as its entries.
        split = near(0).split if is_slow or size > MOST_DENSE_JACOBIAN else None
        fill = affordable_fill(split[0]) if split else np.inf
        is_filled = fill > FILLED_SHARE * size**2
        if is_filled and size <= (MOST_FILLED_JACOBIAN if split else MOST_DENSE_JACOBIAN):
            return lambda tick: near(tick).dense_solver
        if fits_in_memory(len(radau.SHIFTS) * FLOATS_PER_ENTRY * fill):
            return lambda tick: near(tick).shifted_solver
        return None

    def _stepper(
        self, x: Array, speed: float, weight: float
    ) -> tuple[RadauSteps | ExplicitSteps, CoupledProblem]:
        """The method for states x of norm about 1, and the problem whose matrices it multiplies."""
        problem = self._problem
        reach = speed * self._ticks[-1]
        small_entry = 1e-2 / np.sqrt(len(x))
        small_cost = 1e-2 * weight / speed
        if reach > MOST_EXPLICIT_REACH and (jacobian := self._jacobian(speed)):
            # Its estimate is of a lower order than its result, and so leaves a margin of its own.
            tolerance = Tolerance(max(self._tol / 10, LEAST_ODE_TOL), small_entry, small_cost)
            return RadauSteps(jacobian, x, 1 / speed, tolerance), problem
        tolerance = Tolerance(max(self._tol / 100, LEAST_ODE_TOL), small_entry, small_cost)
        if x.shape[1] == 1:  # several states share each pass through a matrix already
            # The errors of the products add up over the time constants.
            tol = tolerance.relative / (1 + reach)
            names = "a", "b", "q", "r", "n"
            cached: Any = {key: with_cached_products(getattr(problem, key), tol) for key in names}
            problem = replace(problem, **cached)
        return ExplicitSteps(x, tolerance), problem

    def _by_integration(self) -> Iterator[tuple[Array, Array]]:
        end = float(self._ticks[-1])
        speed, weight = self._scales()
        # Each state is scaled by its norm, or by what the forcing adds in one time constant.
        forced = np.linalg.norm(self._forcing, axis=1).max(axis=0) * min(end, 1 / speed)
        norms = np.maximum(np.linalg.norm(self._x, axis=0), forced)
        norms[norms == 0] = 1
        steps, problem = self._stepper(self._x / norms, speed, weight)

        def rates_at(interval: ForcedInterval, tick: float) -> Rates:
            return self._rates(problem, tick, interval.forcing(tick) / norms)

        has_kinks = len(self._forcing) > 1  # no step may cross one
        taken = 0
        with progress_bar("Integrating the closed loop", " steps") as bar:
            for tick, interval in zip(self._ticks, intervals(self._ticks, self._forcing)):
                while steps.time < tick:
                    moving = steps.advance(partial(rates_at, interval), tick if has_kinks else end)
                    taken += 1
                    bar.update()
                    if not moving or taken > radau.MOST_ADAPTIVE_STEPS:
                        raise ConvergenceError(
                            f"The closed loop could not be integrated past t = {steps.time:g} in "
                            f"{taken:,} steps: it is too stiff, or overflows. Shorten the horizon."
                        )
                x = steps.state_at(tick) if tick < steps.time else steps.x
                yield x * norms, steps.costs * norms**2
