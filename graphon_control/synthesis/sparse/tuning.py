"""The gain with a given pattern that has the least mean cost.

    minimise tr(P(K) Σ) over the stabilising K that are zero off the pattern,

by SciPy's L-BFGS on the exact gradient, restarted in fresh coordinates every few dozen steps. The
problem is not convex, so the result is a local minimum.

If the optimal gain is unstable once it is cut down to the pattern, the plant's poles are shifted
inwards until it is stable. The gain is tuned, which moves the poles away from the shifted boundary,
and the shift is reduced. That is repeated until no shift is needed, or it cannot be reduced.

Costless modes on the stability boundary may either be left as the optimum leaves them, or be
stabilised. The cost has a kink between the two, so each is tuned and the cheaper is taken.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import minimize

from ...errors import AccuracyWarning, ConvergenceError, warn
from ...numerics.dense.balancing import in_units, outer
from ...numerics.dense.lq_data import excess_weight
from ...numerics.dense.riccati.equation import Equation
from ...numerics.dense.riccati.network import costly_states
from ...numerics.dense.stability import growth
from ...numerics.problem import CoupledProblem, DenseMatrices
from ...support.checks import Array, quiet
from ...support.matrices import led_to
from ...support.progress import progress_bar
from ...support.tolerances import EPS
from .objective import MeanExcess, Value
from .pattern import Pattern

# Tuning ends when a Gauss-Newton step would gain less than this share of the mean cost.
LEAST_SAVING = 1e-8
# A result that is further than this share from a minimum, by that measure, gets a warning.
WARNED_SAVING = 1e-4
STEPS_PER_RUN = 25
MOST_RESTARTS = 40
# A trial gain that is unstable counts as this many times the cost at the start of the run.
UNSTABLE_COST = 3.0
# Every state is excited at least at this share, so that no mode can slip towards instability free.
LEAST_EXCITATION = 1e-10
# The first shift exceeds the growth rate by this share of it, and of the optimal loop's decay rate.
FIRST_MARGIN = 0.3
# After each few steps, the distance from the worst pole to the shifted boundary shrinks by this.
SHRINK = 0.3
STEPS_PER_SHIFT = 8
MOST_POLE_SHIFTS = 200
# A distance this small beside the first one means that the poles can be moved no further.
LEAST_MARGIN = 1e-6
# While shifting, |x|² is charged at this share of the start's mean weight Δᵀr̄Δ on a state.
PENALTY = 0.1
# Costless modes are stabilised only if that saves this share of the mean cost.
WORTH_STABILISING = 1e-4


class Tuned(NamedTuple):
    """A gain, its mean cost above the optimal one, and what another step might still save."""

    gain: Array
    excess: float
    remaining: float


@quiet
def tune_gain(
    problem: CoupledProblem,
    mask: Array,
    covariance: Array,
    optimal: Array,
    riccati: Array,
    starts: Sequence[Array] = (),
) -> Array:
    """The best gain found that is zero off the boolean `mask`, given the optimal K and S.

    It starts from the optimal gain cut down to the pattern, or the cheapest of `starts`.
    """
    if not optimal[~mask].any():
        return optimal.copy()
    data = DenseMatrices.of(problem)
    discrete = problem.timeline.discrete
    # A state that nothing excites and that the optimum ignores would get a gain of round-off.
    is_excited = led_to(sparse.csr_array(data.a), abs(np.c_[covariance, data.b]).sum(axis=1) > 0)
    mask = mask & (is_excited | optimal.any(axis=0))
    _, (units,) = Equation.normalised(data).balanced()
    least_cost = float(np.vdot(riccati, covariance))
    covariance = covariance / outer(units)
    objective = MeanExcess(
        in_units(data.a, units),
        data.b / units[:, None],
        optimal * units,
        excess_weight(data, riccati, discrete),
        covariance + LEAST_EXCITATION * covariance.max() * np.eye(len(units)),
        discrete,
    )
    costly = costly_states(data, discrete, problem.states_per_node) * units
    kept = np.linalg.qr(costly.T)[0] if len(costly) < len(units) else None
    # On a costless state the optimal gain is r⁻¹nᵀ, without the Riccati solver's round-off.
    free_gain = np.linalg.solve(data.r, data.n.T) * units
    gains = [gain * units for gain in (optimal, *starts)]
    best = None
    with progress_bar("Tuning the sparse gain", " evaluations") as bar:
        for variant, pattern in _variants(objective, mask, kept, free_gain):
            search = _Search(pattern, least_cost, bar)
            start = search.stable_start(variant, [pattern.gain(gain[mask]) for gain in gains])
            if start is None:
                continue
            found = search.descend(variant, start, STEPS_PER_RUN, MOST_RESTARTS)
            margin = WORTH_STABILISING * (least_cost + best.excess) if best else 0.0
            if not best or found.excess < best.excess - margin:
                best = found
                gains = [found.gain, *gains]
    if best is None:
        raise no_stable_gain()
    if best.remaining > WARNED_SAVING * (least_cost + best.excess):
        warn(
            "The sparse gain is stable, but its tuning stopped short of a minimum: another step "
            f"might save a relative {best.remaining / (least_cost + best.excess):.0e} of the mean "
            "cost. The minimum may lie at the edge of stability. Allow more links, or use a "
            "covariance that excites every state.",
            AccuracyWarning,
        )
    return best.gain / units


def no_stable_gain() -> ConvergenceError:
    """The error for a pattern on which the search found no stable gain."""
    return ConvergenceError(
        "No gain with these links was found that stabilises the plant, and there may be none. "
        "Allow more hops or more links, so that every unstable mode is seen by a node whose input "
        "reaches it."
    )


def _variants(
    objective: MeanExcess, mask: Array, kept: Array | None, free_gain: Array
) -> Iterator[tuple[MeanExcess, Pattern]]:
    """With the costless boundary modes left alone, if there are any; then with all modes stable."""
    if kept is not None:
        costless = null_space(kept.T) if kept.size else np.eye(len(kept))
        pattern = Pattern(mask, free_gain, costless)
        if pattern.is_feasible:
            yield replace(objective, kept=kept), pattern
    yield objective, Pattern(mask, free_gain, np.zeros((mask.shape[1], 0)))


class _Search:
    """Descent on one pattern. `least_cost` is the optimal mean cost, which sets the tolerance."""

    def __init__(self, pattern: Pattern, least_cost: float, bar: Any) -> None:
        self._pattern = pattern
        self._least_cost = least_cost
        self._bar = bar

    def stable_start(self, objective: MeanExcess, gains: Sequence[Array]) -> Array | None:
        """The cheapest of these gains if one is stable, or else one found by shifting."""
        costs = [value.cost if (value := objective(gain)) else np.inf for gain in gains]
        if min(costs) < np.inf:
            return gains[int(np.argmin(costs))]
        gain = gains[0]
        worst = objective.growth(gain)
        error = gain - objective.optimal
        optimum = objective.modes(objective.optimal)
        decay = abs(growth(optimum.poles, objective.discrete)).mean()
        margin = first_margin = FIRST_MARGIN * (abs(worst) + decay)
        wasted = np.vdot(error, objective.weight @ error) / len(objective.a)
        shifted = replace(objective, covariance=np.eye(len(objective.a)), penalty=PENALTY * wasted)
        for _ in range(MOST_POLE_SHIFTS):
            if not margin > LEAST_MARGIN * first_margin:
                break
            shifted = replace(shifted, shift=worst + margin)
            gain = self.descend(shifted, gain, STEPS_PER_SHIFT, 1).gain
            worst = objective.growth(gain)
            if worst < 0 and objective(gain):
                return gain
            margin = SHRINK * (shifted.shift - worst)
        return None

    def descend(self, objective: MeanExcess, gain: Array, steps: int, runs: int) -> Tuned:
        """Up to `runs` runs of so many L-BFGS steps, from a stable gain."""
        value = objective(gain)
        remaining = 0.0
        if value is None:
            return Tuned(gain, np.inf, remaining)
        for _ in range(runs):
            before = value.cost
            scale = self._least_cost + value.cost
            gain, value, remaining = self._run(objective, gain, value, steps, LEAST_SAVING * scale)
            if remaining <= LEAST_SAVING * scale or before - value.cost <= LEAST_SAVING * scale:
                break
        return Tuned(gain, value.cost, remaining)

    def _run(
        self, objective: MeanExcess, start: Array, first: Value, steps: int, enough: float
    ) -> tuple[Array, Value, float]:
        """The best gain met, its value, and the saving that a Gauss-Newton step predicts there."""
        pattern = self._pattern
        mask = pattern.mask
        axes = pattern.coordinates(first.gramian, objective.weight)

        def slope(value: Value) -> Array:
            return axes.T @ pattern.along(value.gradient[mask])

        def saving(value: Value) -> float:
            return float(np.sum(slope(value) ** 2)) / 2

        if saving(first) <= enough:
            return start, first, saving(first)
        # L-BFGS first tries a step of length 1. Make that the Gauss-Newton step, or a shorter one
        # where that would predict a negative cost.
        length = np.sqrt(2 * saving(first)) * min(1, first.cost / (2 * saving(first)))
        best_gain = start
        best = first

        def evaluate(y: Array) -> tuple[float, Array]:
            """The cost and its gradient in the coordinates, both relative to the first cost."""
            nonlocal best_gain, best
            self._bar.update()
            gain = pattern.gain(start[mask] + length * (axes @ y)) if y.any() else start
            value = objective(gain) if y.any() else first
            if value is None or value.cost > UNSTABLE_COST * first.cost:
                return UNSTABLE_COST, np.zeros_like(y)
            if value.cost < best.cost:
                best_gain = gain
                best = value
            return value.cost / first.cost, length / first.cost * slope(value)

        def stop_if_settled(intermediate_result: Any) -> None:
            if saving(best) <= enough:
                raise StopIteration

        options = {"maxiter": steps, "maxcor": steps, "ftol": EPS, "gtol": 0}
        origin = np.zeros(axes.shape[1])
        minimize(
            evaluate, origin, jac=True, method="L-BFGS-B", callback=stop_if_settled, options=options
        )
        return best_gain, best, saving(best)
