"""Optimal loops for nodes with several states or inputs, and for discrete time."""

import numpy as np

from ....errors import AccuracyWarning, ConvergenceError, NotStabilizableError, warn
from ....support.caching import cached_property
from ....support.checks import Array
from ...rounding import SAMPLES
from ..balancing import outer
from ..loop import ConstantLoop, Loop, chained
from ..lq_data import LQStack
from ..stacks import Scaled, is_finite, size, solve, transpose
from ..unobservable import unobservable
from .algebraic import FIRST_ORDER, stabilising_solution
from .doubling import Recursion, Stepper
from .equation import Equation, relative_size
from .scalar import UNSTABILIZABLE

# A relative error above this gets a warning.
TOLERANCE = 1e-9
# A trial point with a relative error above this counts as invalid, so that no result rests on it.
UNUSABLE = 1e-2
# Past this size of G S, a sampled flow loses digits that the plain recursion keeps.
CHEAP_INPUT = 1e3
# One repeated solve may agree by chance, but hardly a thousand times too well.
CLEARLY_ACCURATE = TOLERANCE / 1000
# The error may exceed the largest of a few disagreements, so they are multiplied by this.
DISAGREEMENT_MARGIN = 5.0

NOT_SOLVED = (
    "No stabilising solution of the Riccati equation was found on {}, although no uncontrollable "
    "mode was found either. The equation is too ill-conditioned for double precision: rescale the "
    "states, add inputs, or use a finite horizon."
)


def _gain(data: LQStack, riccati: Array) -> Array:
    """The optimal gain; in discrete time `riccati` is that of the next step."""
    reach = transpose(data.b) @ riccati
    if data.timeline.discrete:
        return solve(data.r + reach @ data.b, reach @ data.a + transpose(data.n))
    return solve(data.r, reach + transpose(data.n))


def _matters(error: Array | float, influence: Array) -> Array:
    """Which errors to report. The others add up, in the 2-norm, to less than the tolerance."""
    return np.minimum(error, 1) * influence > TOLERANCE / np.sqrt(len(influence))


def _warning(data: LQStack, error: Array) -> str | None:
    """Names the largest error on a valid direction, if it is above the tolerance."""
    error = np.where(data.valid, error, 0)
    if not (error > TOLERANCE).any():
        return None
    worst = int(error.argmax())
    accuracy = f"can be trusted to a relative {error[worst]:.1e} only"
    return (
        f"The Riccati equation on {data.directions.describe(worst)} is ill-conditioned: its "
        f"solution {accuracy if error[worst] < np.inf else 'may have no correct digit'}. "
        f"{data.words.ill_conditioned_direction}"
    )


def _report(data: LQStack, error: Array) -> None:
    if message := _warning(data, error):
        warn(message, AccuracyWarning)


def matrix_steady_loop(data: LQStack) -> Loop:
    """The optimal loop on an infinite horizon, from the algebraic Riccati equation."""
    solution = stabilising_solution(Equation.normalised(data), data.timeline.discrete)
    riccati, error, unstabilisable = solution
    failed = ~is_finite(riccati) if data.directions.exact else error > UNUSABLE
    data = data.without(unstabilisable, NotStabilizableError, UNSTABILIZABLE)
    data = data.without(failed, ConvergenceError, NOT_SOLVED)
    # A trial point may lie in a gap of the spectrum, but not all of them do.
    if data.directions.exact or (error > TOLERANCE)[data.valid].all():
        _report(data, error)
    riccati[failed] = 0
    return MatrixSteadyLoop(data, riccati, error)


class MatrixSteadyLoop(ConstantLoop):
    """The loop of algebraic Riccati solutions with these estimated relative errors."""

    def __init__(self, data: LQStack, riccati: Array, error: Array) -> None:
        super().__init__(data, _gain(data, riccati), riccati)
        self._error = error

    def accuracy_warning(self, influence: Array) -> str | None:
        return _warning(self.data, np.where(_matters(self._error, influence), self._error, 0))


class MatrixFiniteLoop(Loop):
    """The optimal loop on a finite horizon. With R = I, no cross term and S(T) = Qf,

        -S' = AᵀS + SA - SBBᵀS + Q,    or    S(t) = Q + AᵀS(t + 1)(I + BBᵀS(t + 1))⁻¹A.

    Q and Qf are positive semidefinite. The plant need not be stabilisable or detectable.
    """

    def __init__(self, data: LQStack) -> None:
        self.data = data
        self._equation = Equation.normalised(data)
        self._recursive = data.timeline.discrete and self._has_cheap_input(data.z)
        self._stepper = self._new_stepper(*self._equation[:3])
        if data.timeline.discrete and not self._recursive and self._has_cheap_input(self.cost):
            del self.cost
            self._recursive = True
            self._stepper = self._new_stepper(*self._equation[:3])
        if data.directions.exact:
            _report(data, self._error(data.valid))

    def accuracy_warning(self, influence: Array) -> str | None:
        if self.data.b.shape[1:] == (1, 1):  # a scalar recursion has no terms that cancel
            return None
        error = self._error(_matters(np.inf, influence))
        return _warning(self.data, np.where(_matters(error, influence), error, 0))

    def _has_cheap_input(self, riccati: Array) -> bool:
        weights = size(riccati) + size(self._equation.q)
        return not (size(self._equation.g) * weights < CHEAP_INPUT).all()

    def _new_stepper(self, a: Array, b: Array, q: Array, keep_small: bool = False) -> Stepper:
        if self._recursive:
            return Recursion(a, b, q)
        return Stepper(a, b @ transpose(b), q, self.data.timeline.discrete, keep_small)

    def _error(self, wanted: Array) -> Array:
        """The relative error of S(0) where wanted. An exact step has no residual to show it."""
        # An overflow is reported with the result, and only if the state excites that direction.
        finite = np.flatnonzero(wanted & is_finite(self.cost))
        error = np.zeros(len(self.cost))
        for seed in range(1 + SAMPLES):
            index = np.flatnonzero(error > CLEARLY_ACCURATE) if seed else finite
            if index.size:
                error[index] = np.maximum(error[index], self._disagreement(index, seed))
        # S vanishes on unobservable modes. Round-off on an unstable one grows until it is
        # stabilised, and then all repeated solves agree on the wrong solution.
        a = self._equation.a[finite]
        weight = (self._equation.q + self.data.z)[finite]
        cost = self.cost[finite]
        hidden = unobservable(a, weight, self.data.timeline.discrete, 1)
        error[finite] = np.maximum(error[finite], relative_size(cost @ hidden, cost))
        error *= DISAGREEMENT_MARGIN
        return np.where(error < FIRST_ORDER, error, np.inf)

    def _disagreement(self, index: Array, seed: int) -> Array:
        """Solve again with perturbed data and in other units, which changes every rounding."""
        part = self._equation.select(index)
        cost = self.cost[index]
        units = np.random.default_rng(seed).uniform(1, 2, (1, cost.shape[-1]))
        perturbed = Equation.given(*map(np.add, part[:3], part.perturbations(seed)))
        stepper = self._new_stepper(*perturbed.in_units(units)[:3])
        again = stepper.back(self.data.z[index] * outer(units), self.data.timeline.span)[0]
        return relative_size(again / outer(units) - cost, cost)

    def _sweep(self, ticks: Array, stepper: Stepper) -> tuple[Array, list[Scaled]]:
        """Solutions at increasing ticks, and the transition from each tick to the next."""
        riccati = self.data.z
        later = self.data.timeline.span
        solutions = []
        steps = []
        for tick in ticks[::-1]:
            riccati, step = stepper.back(riccati, later - tick)
            solutions.append(riccati)
            steps.append(step)
            later = tick
        return np.stack(solutions[::-1]), steps[::-1]

    def riccati(self, ticks: Array) -> Array:
        distinct, position = np.unique(ticks, return_inverse=True)
        solutions = self._sweep(distinct, self._stepper)[0] if distinct.any() else self.cost[None]
        return solutions[position]

    def _gain_ticks(self, ticks: Array) -> Array:
        """The times whose Riccati solutions give the gains at `ticks`."""
        timeline = self.data.timeline
        return np.minimum(ticks + 1, timeline.span) if timeline.discrete else ticks

    def _gains(self, ticks: Array, solutions: Array) -> Array:
        gains = _gain(self.data, solutions)
        if self.data.timeline.discrete:
            gains[ticks == self.data.timeline.span] = 0  # no step is left for an input to act on
        return gains

    def gain(self, ticks: Array) -> Array:
        return self._gains(ticks, self.riccati(self._gain_ticks(ticks)))

    def transition(self, ticks: Array, keep_small: bool = False) -> Scaled:
        stepper = self._new_stepper(*self._equation[:3], True) if keep_small else self._stepper
        return chained(self._sweep(np.r_[0, ticks], stepper)[1][:-1])

    def transition_and_gain(self, ticks: Array) -> tuple[Array, Array]:
        gain_ticks = self._gain_ticks(ticks)
        stops = np.union1d(ticks, gain_ticks)
        solutions, steps = self._sweep(np.r_[0, stops], self._stepper)
        transitions = chained(steps[:-1]).value()[np.searchsorted(stops, ticks)]
        return transitions, self._gains(ticks, solutions[1 + np.searchsorted(stops, gain_ticks)])

    @cached_property
    def cost(self) -> Array:
        return self._stepper.back(self.data.z, self.data.timeline.span)[0]
