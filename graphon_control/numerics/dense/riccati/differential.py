"""The Riccati equation of a finite horizon, on stacks. With R = I, no cross term and S(T) = Qf,

    -S' = AᵀS + SA - SBBᵀS + Q,    or    S(t) = Q + AᵀS(t + 1)(I + BBᵀS(t + 1))⁻¹A.

Q and Qf are positive semidefinite. The plant need not be stabilisable or detectable. S moves back
from T by the exact steps of `doubling`, which give the optimal state's transitions too. The
directions of a decoupled plant are one stack, and a small coupled plant is a stack of one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.timeline import Timeline
from ..balancing import outer
from ..lq_data import LQMatrices, optimal_gain
from ..stacks import Scaled
from .doubling import Recursion, Stepper, has_cheap_input
from .equation import Equation


class Stage(NamedTuple):
    """S at a tick, the S that sets the gain there, and the transition to the next tick or to T.

    The gain takes S of the following step in discrete time, and S itself in continuous time.
    """

    riccati: Array
    for_gain: Array
    transition: Scaled


class DifferentialRiccati:
    """The solutions of k equations that end in the weights `final`, (k, n, n).

    Steps are kept from one sweep to the next, unless they are too large to `keep_steps`.
    """

    def __init__(
        self, equation: Equation, final: Array, timeline: Timeline, keep_steps: bool = True
    ) -> None:
        self.equation = equation
        self.final = final
        self._timeline = timeline
        self._recursive = timeline.discrete and has_cheap_input(equation.g, equation.q, final)
        self._kept = self._new_stepper(equation) if keep_steps else None
        # Only a first solution tells whether S grows so large that the inputs become cheap.
        is_doubled = timeline.discrete and not self._recursive
        if is_doubled and has_cheap_input(equation.g, equation.q, final, self.initial):
            del self.initial
            self._recursive = True
            self._kept = self._new_stepper(equation) if keep_steps else None

    def _new_stepper(self, equation: Equation, keep_small: bool = False) -> Stepper:
        if self._recursive:
            return Recursion(equation.a, equation.b, equation.q)
        return Stepper(equation.a, equation.g, equation.q, self._timeline.discrete, keep_small)

    @cached_property
    def initial(self) -> Array:
        """S(0)."""
        return next(self.sweep(np.zeros(1)))[0]

    def sweep(self, ticks: Array, keep_small: bool = False) -> Iterator[tuple[Array, Scaled]]:
        """From the last of these increasing ticks to the first: S, and the transition to the next.

        With `keep_small`, transitions keep their relative accuracy as they decay.
        """
        stepper = self._kept
        if keep_small or stepper is None:
            stepper = self._new_stepper(self.equation, keep_small)
        riccati = self.final
        later = self._timeline.span
        for tick in ticks[::-1]:
            riccati, transition = stepper.back(riccati, later - tick)
            yield riccati, transition
            later = tick

    def gain_ticks(self, ticks: Array) -> Array:
        """The times whose solutions set the gains at `ticks`."""
        return np.minimum(ticks + 1, self._timeline.span) if self._timeline.discrete else ticks

    def stages(self, ticks: Array) -> Iterator[Stage]:
        """The same sweep over distinct ticks, with what the gains need."""
        stops = np.union1d(ticks, self.gain_ticks(ticks))
        following = self.final
        skipped = None
        for is_tick, (riccati, transition) in zip(np.isin(stops, ticks)[::-1], self.sweep(stops)):
            if skipped is not None:
                transition = skipped.times(transition)
            if is_tick:
                yield Stage(riccati, following if self._timeline.discrete else riccati, transition)
            skipped = None if is_tick else transition
            following = riccati

    def solved_again(self, index: Array, seed: int, perturbed: bool) -> Array:
        """S(0) of these equations, computed in random units, which change every rounding.

        An exact step has no residual, so only the difference shows its error. If `perturbed`, the
        data get random round-off too.
        """
        part = self.equation.select(index)
        if perturbed:
            part = Equation.given(*map(np.add, part[:3], part.perturbations(seed)))
        units = np.random.default_rng(seed).uniform(1, 2, (1, self.final.shape[-1]))
        stepper = self._new_stepper(part.in_units(units))
        return stepper.back(self.final[index] * outer(units), self._timeline.span)[0] / outer(units)


def finite_gains(data: LQMatrices, timeline: Timeline, ticks: Array, solutions: Array) -> Array:
    """The optimal gains (T, ..., m, n) at T ticks, from the solutions at their `gain_ticks`."""
    gains = optimal_gain(data, solutions, timeline.discrete)
    if timeline.discrete:
        gains[ticks == timeline.span] = 0  # no step is left for an input to act on
    return gains
