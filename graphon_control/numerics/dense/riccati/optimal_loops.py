"""The optimal loops on a stack of directions, for matrix nodes and for discrete time.

`algebraic` solves an infinite horizon and `differential` a finite one. Here their solutions become
loops, and their errors become warnings. Scalar nodes in continuous time have the closed forms of
`scalar`.
"""

import numpy as np

from ....errors import AccuracyWarning, ConvergenceError, NotStabilizableError, warn
from ....support.checks import Array
from ...rounding import SAMPLES
from ..loop import WARNED_ERROR, ConstantLoop, RiccatiLoop, chained, ill_conditioned, matters
from ..lq_data import LQStack, optimal_gain
from ..stacks import Scaled, is_finite
from ..unobservable import unobservable
from .algebraic import FIRST_ORDER, stabilising_solution
from .differential import DifferentialRiccati, finite_gains
from .equation import Equation, relative_size
from .scalar import UNSTABILIZABLE, ScalarFiniteLoop, scalar_steady_loop

# A trial point with a relative error above this counts as invalid, so that no result rests on it.
UNUSABLE = 1e-2
# One repeated solve may agree by chance, but hardly a thousand times too well.
CLEARLY_ACCURATE = WARNED_ERROR / 1000
# The error may exceed the largest of a few disagreements, so they are multiplied by this.
DISAGREEMENT_MARGIN = 5.0

NOT_SOLVED = (
    "No stabilising solution of the Riccati equation was found on {}, although no uncontrollable "
    "mode was found either. The equation is too ill-conditioned for double precision: rescale the "
    "states, add inputs, or use a finite horizon."
)


def optimal_loop(data: LQStack) -> RiccatiLoop:
    """The optimal loop of these problems."""
    if data.timeline.finite:
        return ScalarFiniteLoop(data) if data.scalar_continuous else MatrixFiniteLoop(data)
    return scalar_steady_loop(data) if data.scalar_continuous else matrix_steady_loop(data)


def matrix_steady_loop(data: LQStack) -> RiccatiLoop:
    """The optimal loop on an infinite horizon."""
    discrete = data.timeline.discrete
    riccati, error, unstabilisable = stabilising_solution(Equation.normalised(data), discrete)
    failed = ~is_finite(riccati) if data.directions.exact else error > UNUSABLE
    data = data.without(unstabilisable, NotStabilizableError, UNSTABILIZABLE)
    data = data.without(failed, ConvergenceError, NOT_SOLVED)
    # A trial point may lie in a gap of the spectrum, but not all of them do.
    if data.directions.exact or (error > WARNED_ERROR)[data.valid].all():
        _report(data, error)
    riccati[failed] = 0
    return ConstantLoop(data, optimal_gain(data, riccati, discrete), riccati, error)


def _report(data: LQStack, error: Array) -> None:
    if message := ill_conditioned(data, error):
        warn(message, AccuracyWarning)


class MatrixFiniteLoop(RiccatiLoop):
    """The optimal loop on a finite horizon."""

    def __init__(self, data: LQStack) -> None:
        self.data = data
        self._solution = DifferentialRiccati(Equation.normalised(data), data.z, data.timeline)
        if data.directions.exact:
            _report(data, self._error(data.valid))

    @property
    def cost(self) -> Array:
        return self._solution.initial

    def riccati(self, ticks: Array) -> Array:
        distinct, position = np.unique(ticks, return_inverse=True)
        if not distinct.any():
            return self.cost[None][position]
        solutions = [riccati for riccati, _ in self._solution.sweep(distinct)]
        return np.stack(solutions[::-1])[position]

    def gain(self, ticks: Array) -> Array:
        solutions = self.riccati(self._solution.gain_ticks(ticks))
        return finite_gains(self.data, self.data.timeline, ticks, solutions)

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        steps = [step for _, step in self._solution.sweep(np.r_[0, ticks], keep_small)]
        return chained(steps[::-1][:-1])

    def transition_and_gain(self, ticks: Array) -> tuple[Array, Array]:
        distinct, position = np.unique(np.r_[0, ticks], return_inverse=True)
        stages = list(self._solution.stages(distinct))[::-1]
        steps = [Scaled.identity(self.data.a), *(stage.transition for stage in stages[:-1])]
        solutions = np.stack([stages[i].for_gain for i in position[1:]])
        gains = finite_gains(self.data, self.data.timeline, ticks, solutions)
        return chained(steps).value()[position[1:]], gains

    def accuracy_warning(self, influence: Array) -> str | None:
        if self.data.b.shape[1:] == (1, 1):  # a scalar recursion has no terms that cancel
            return None
        error = self._error(matters(np.inf, influence))
        return ill_conditioned(self.data, np.where(matters(error, influence), error, 0))

    def _error(self, wanted: Array) -> Array:
        """The relative error of S(0) where wanted, from how far repeated solves disagree."""
        cost = self.cost
        # An overflow is reported with the result, and only if the state excites that direction.
        finite = np.flatnonzero(wanted & is_finite(cost))
        error = np.zeros(len(cost))
        for seed in range(1 + SAMPLES):
            index = np.flatnonzero(error > CLEARLY_ACCURATE) if seed else finite
            if index.size:
                change = self._solution.solved_again(index, seed, perturbed=True) - cost[index]
                error[index] = np.maximum(error[index], relative_size(change, cost[index]))
        # S vanishes on unobservable modes. Round-off on an unstable one grows until it is
        # stabilised, and then all repeated solves agree on the wrong solution.
        equation = self._solution.equation
        weight = (equation.q + self.data.z)[finite]
        hidden = unobservable(equation.a[finite], weight, self.data.timeline.discrete, side=1)
        on_hidden = relative_size(cost[finite] @ hidden, cost[finite])
        error[finite] = np.maximum(error[finite], on_hidden)
        error *= DISAGREEMENT_MARGIN
        return np.where(error < FIRST_ORDER, error, np.inf)
