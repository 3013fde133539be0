"""A function of W that is applied again and again, as a gain is in a control loop.

The first call runs Lanczos, which needs no set-up. Later ones use a stored Chebyshev series, if
the function is smooth enough for that to be faster. The choice rests on no earlier state or time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...errors import ConvergenceError
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Result
from ...support.directions import Directions
from ...support.timeline import START
from .. import costs
from .bases import State
from .calculus import Calculus, trial_state
from .chebyshev import INTERVAL_STEPS, Expansion
from .lanczos_approximation import FIRST_CHECK, LanczosApproximation
from .operators import Operator

# A series that takes more seconds than this to set up waits for so many calls, which cost as much.
QUICK_SET_UP = 0.5
CALLS_FOR_SLOW_SET_UP = 4


class Repeated:
    """Applies `family(tick, directions)`, which is one function of W at each tick.

    A calculus that is not adaptive uses the series from the first call on.
    """

    def __init__(self, calculus: Calculus, family: Callable[[Array, Directions], Array]) -> None:
        self._calculus = calculus
        self._family = family
        # These only choose between right answers, so threads need no lock.
        self._calls = 0
        self._latest: tuple[float, Expansion | None] = (np.nan, None)

    def apply(self, state: State, tick: Array, where: Any) -> Result:
        """The results (places, p, batch)."""
        result = self._by_series(state, tick) if where is None else None
        if result is None:
            values, diagnostics = self._calculus.apply(partial(self._family, tick), state, where)
            result = Result(values[:, 0], diagnostics)
        self._calls += 1
        return result

    def pinned_calculus(self, n: int) -> Calculus:
        """One that gives the same bits for the same state, which has `n` components."""
        seconds = _seconds(self._first) if self._first else None
        return self._calculus.pinned(partial(self._family, START), n, seconds)

    def _by_series(self, state: State, tick: Array) -> Result | None:
        """The result from the stored series, or None if the calculus should do the work."""
        if not (self._is_due() and self._first):
            return None
        x = state.at(None)
        seconds = _seconds(self._first) * x.shape[-1]
        if self._calculus.earlier_work_favours_eigenpairs(seconds, x[0].size):
            return None
        if (expansion := self._at(self._first, tick)) is None:
            return None
        self._calculus.record(seconds)
        return expansion.times(x)

    def _is_due(self) -> bool:
        """Whether there have been enough calls to repay setting the series up."""
        operator = self._calculus.source.operator
        if operator is None or not self._calculus.settings.adaptive:
            return operator is not None
        # Without entries the cost of a product is unknown. On a cluster it is high at any size.
        is_quick = (
            operator.has_entries and INTERVAL_STEPS * costs.lanczos_step(operator) < QUICK_SET_UP
        )
        return self._calls >= (1 if is_quick else CALLS_FOR_SLOW_SET_UP)

    @cached_property
    def _first(self) -> Expansion | None:
        """The series at time 0, unless a Lanczos run is the better way."""
        calculus = self._calculus
        if not calculus.prefers_products():
            return None
        expansion = calculus.expansion(partial(self._family, START))
        return expansion if expansion and not self._lanczos_is_faster(expansion) else None

    def _lanczos_is_faster(self, expansion: Expansion) -> bool:
        """Whether a trial run meets the tolerance in the time that the series takes.

        It may, where products are dear, since it need not fit f in the gaps of the spectrum.
        """
        operator = _operator(expansion)
        settings = self._calculus.settings
        n = expansion.sizes.shape[1]
        steps = int(_seconds(expansion) / (n * costs.lanczos_step(operator)))
        if steps < FIRST_CHECK:
            return False
        func = partial(self._family, START)
        trial = LanczosApproximation(
            operator, func, settings.domain, settings.tol, steps, accept_best=False
        )
        try:
            trial.apply(trial_state(operator, n).values, None)
        except ConvergenceError:
            return False
        return True

    def _at(self, first: Expansion, tick: Array) -> Expansion | None:
        """The series at this tick. It keeps the grid of the `first`, or at most doubles it."""
        time, expansion = self._latest
        if tick[0] == 0:
            return first
        if tick[0] != time:
            func = partial(self._family, tick)
            expansion = first.grid.expand(func, first.tol, 2 * first.grid.degree)
            self._latest = tick[0], expansion
        return expansion


def _operator(expansion: Expansion) -> Operator:
    return expansion.grid.polynomials.operator


def _seconds(expansion: Expansion) -> float:
    """The time that the series takes on one typical state."""
    steps = expansion.typical_degree * min(expansion.sizes.shape)
    return steps * costs.series_step(_operator(expansion))
