"""Explicit steps of a loop together with its running cost, by SciPy's DOP853."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import DOP853, DenseOutput

from ....support.checks import Array
from .implicit import Rates, Tolerance


class ExplicitSteps:
    """Steps from time 0, with the interface of `ImplicitSteps`."""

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
        """Take one step towards `end`; False if that fails. The rates change only with the end."""

        def derivative(time: float, flat: Array) -> Array:
            return np.concatenate(rates_at(time)(self._unpacked(flat)[0]), axis=None)

        if self._solver is None or self._solver.t_bound != end:
            self._solver = self._start(derivative, self.time, np.append(self.x, self.costs), end)
        failure = self._solver.step()
        self._between = None
        self.time, (self.x, self.costs) = self._solver.t, self._unpacked(self._solver.y)
        return not failure

    def state_at(self, time: float) -> Array:
        """At a time within the last step."""
        assert self._solver
        self._between = self._between or self._solver.dense_output()
        return self._unpacked(self._between(time))[0]

    def _unpacked(self, flat: Array) -> tuple[Array, Array]:
        return flat[: self.x.size].reshape(self.x.shape), flat[self.x.size :]
