"""Optimal loops for nodes with several states or inputs, and for discrete time."""

from functools import cached_property

import numpy as np

from ..checks import Array
from ..errors import AccuracyWarning, NotStabilizableError, warn
from .algebraic import algebraic_riccati
from .batched import Scaled, size, solve, transpose
from .data import ModalData
from .flow import Stepper
from .loop import ConstantLoop, Loop, chained
from .scalar import UNSTABILIZABLE

# Relative errors above the first get a warning. A residual above the second is no solution.
DOUBTFUL, FAILED = 1e-9, 1e-4


def _gain(data: ModalData, riccati: Array) -> Array:
    """The optimal gain; in discrete time `riccati` is that of the next step."""
    reach = transpose(data.b) @ riccati
    if data.timeline.discrete:
        return solve(data.r + reach @ data.b, reach @ data.a + transpose(data.n))
    return solve(data.r, reach + transpose(data.n))


def _report(data: ModalData, error: Array) -> None:
    if data.directions.exact and (error > DOUBTFUL).any():
        worst = int(np.nanargmax(error))
        warn(
            f"The Riccati equation on {data.directions.describe(worst)} is ill-conditioned: it is "
            f"solved to a relative {error[worst]:.1e} only. Rescale the states, or give the input "
            "a firmer hold on the unstable modes.",
            AccuracyWarning,
        )


def matrix_steady_loop(data: ModalData) -> Loop:
    """The optimal loop on an infinite horizon."""
    a, _, q = data.reduced
    b = transpose(solve(np.linalg.cholesky(data.r), transpose(data.b)))
    riccati, error = algebraic_riccati(a, b, q, data.timeline.discrete)
    stuck = error > FAILED
    data = data.without(stuck, NotStabilizableError, UNSTABILIZABLE)
    _report(data, error)
    riccati[stuck] = 0
    return ConstantLoop(data, _gain(data, riccati), riccati)


class MatrixFiniteLoop(Loop):
    """The optimal loop on a finite horizon."""

    def __init__(self, data: ModalData) -> None:
        self.data = data
        self._stepper = Stepper(*data.reduced, data.timeline.discrete)
        if data.directions.exact:
            # An exact step has no residual, so compare two routes to the same solution.
            span = data.timeline.span
            detour = self.riccati(np.array([0, span // 3 if data.timeline.discrete else span / 3]))
            _report(data, size(detour[0] - self.cost) / size(self.cost))

    def _sweep(self, ticks: Array, stepper: Stepper) -> tuple[Array, list[Scaled]]:
        """Solutions at increasing ticks, and the transition from each tick to the next."""
        riccati, later = self.data.z, self.data.timeline.span
        solutions, steps = [], []
        for tick in ticks[::-1]:
            riccati, step = stepper.back(riccati, later - tick)
            solutions.append(riccati)
            steps.append(step)
            later = tick
        return np.stack(solutions[::-1]), steps[::-1]

    def riccati(self, ticks: Array) -> Array:
        distinct, position = np.unique(ticks, return_inverse=True)
        return self._sweep(distinct, self._stepper)[0][position]

    def gain(self, ticks: Array) -> Array:
        timeline = self.data.timeline
        if not timeline.discrete:
            return _gain(self.data, self.riccati(ticks))
        gains = _gain(self.data, self.riccati(np.minimum(ticks + 1, timeline.span)))
        gains[ticks == timeline.span] = 0  # no step is left for an input to act on
        return gains

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        stepper = self._stepper
        if keep_small:
            stepper = Stepper(*self.data.reduced, self.data.timeline.discrete, keep_small)
        return chained(self._sweep(np.r_[0, ticks], stepper)[1][:-1])

    @cached_property
    def cost(self) -> Array:
        return self.riccati(np.zeros(1))[0]
