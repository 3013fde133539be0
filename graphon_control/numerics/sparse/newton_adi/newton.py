"""Newton's method for the algebraic Riccati equation, on the gain alone.

From a gain K that stabilises, a step takes the cost matrix S of the loop a - b K, and sets

    K ← r⁻¹ (S b + n)ᵀ,    or K ← (r + bᵀS b)⁻¹ (aᵀS b + n)ᵀ.

That needs only S b, which one pair of ADI sweeps gives. If a step changes the gain by Δ, the next
S is less by the cost matrix of the weight Δᵀr Δ. The error estimate is a bound on that, plus the
error of the sweeps.

Kleinman, IEEE Trans. Automat. Control 13 (1968); Hewer, ibid. 16 (1971).
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ....errors import ConvergenceError
from ....support.checks import Array, quiet
from ....support.diagnostics import Diagnostics
from ....support.matrices import to_dense
from ....support.progress import progress_bar
from ....support.tolerances import USELESS
from ...dense.stacks import symmetric_part
from ...problem import CoupledProblem
from ..dynamics import Dynamics
from ..ritz_poles import has_growing_mode, ritz_poles
from .adi import AdiSweep, LastingModes
from .first_gain import BOUNDARY_RATE, FirstGain, projected_gains
from .shifts import ShiftedPlant

# From a poor start Newton's method first halves the error at each step.
MOST_KLEINMAN_STEPS = 40
# Early sweeps need only keep the gain stabilising.
ROUGHEST_SWEEP = 1e-4
# The bound on the next step rests on one random vector, which may come out small.
PROBE_SAFETY = 10
# A rough gain acts a little on a costless boundary mode, and each Newton step would only halve
# that. Leaving slow modes out of S b, if they add less than this share, removes it at once.
NEGLIGIBLE_SLOW_SHARE = 0.1
# If an error this small does not shrink, another start will do no better.
GOOD_START = 1e-6
# A random vector has a part of about 1 in each mode. If less than this is left of it, all decay.
PROBE_DECAYED = 1e-2
# The most products and solves for each column that is swept.
PRODUCTS_PER_COLUMN = 200_000


class WholeGain(NamedTuple):
    """The gain, how it was reached, and the shifts that suit its loop.

    `decays` is whether every mode of the loop was seen to decay. The error estimate does not cover
    the `lasting` ones.
    """

    gain: Array
    diagnostics: Diagnostics
    rates: list[float]
    decays: bool
    lasting: LastingModes = LastingModes.COSTLY


def gain_from(problem: CoupledProblem, s_b: Array) -> tuple[Array, Array]:
    """K from S b, and the weight that it inverts; in discrete time S is that of the next step."""
    weight = to_dense(problem.r)
    right = s_b
    if problem.timeline.discrete:
        weight = weight + symmetric_part(problem.b.T @ s_b)
        right = problem.a.T @ s_b
    return np.linalg.solve(weight, (right + to_dense(problem.n)).T), weight


@quiet
def whole_gain(problem: CoupledProblem, tol: float, most_products: float = np.inf) -> WholeGain:
    """The best gain found, whose error estimate is inf if none was."""
    best = WholeGain(np.zeros((0, 0)), Diagnostics("matrix-free", np.inf, 0), [], False)
    with progress_bar("Solving for the gain") as bar:
        budget = min(most_products, PRODUCTS_PER_COLUMN * (problem.n_inputs + 1))
        plant = ShiftedPlant(problem, bar, budget)
        # With a budget, the dense path is open. A projection on most states would only repeat it.
        largest = problem.n_states if np.isinf(most_products) else problem.n_states // 3
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            for start in _first_gains(problem, plant, largest):
                for found in _newton(problem, plant, start, tol):
                    best, sweep = found
                if best.diagnostics.error_estimate < max(tol, GOOD_START):
                    break
        error = best.diagnostics.error_estimate
        if error < USELESS:
            with suppress(ConvergenceError):
                best = best._replace(lasting=sweep.lasting_modes(max(tol, error)))
    return best._replace(diagnostics=Diagnostics("matrix-free", error, plant.products))


def _first_gains(problem: CoupledProblem, plant: ShiftedPlant, largest: int) -> Iterator[FirstGain]:
    """Projected gains, and after the first of them no gain at all, which suits a stable plant."""
    found = plant.rate_of(ritz_poles(Dynamics(problem.a, plant.discrete), refine=plant.direct))
    found = found[np.isfinite(found) & (found > BOUNDARY_RATE * np.median(found))]
    rates = plant.rates(found.min(), found.max()) if found.size else plant.rates(1, 1)
    projected = projected_gains(problem, plant, rates, largest)
    if first := next(projected, None):
        yield first
    yield FirstGain(np.zeros(plant.b.T.shape), rates)
    yield from projected


def _newton(
    problem: CoupledProblem, plant: ShiftedPlant, start: FirstGain, tol: float
) -> Iterator[tuple[WholeGain, AdiSweep]]:
    """Ever better gains, each with its sweep; none if the start does not stabilise."""
    gain, rates = start
    error = np.inf
    negligible = NEGLIGIBLE_SLOW_SHARE
    for _ in range(MOST_KLEINMAN_STEPS):
        # Each step squares the error, so only the last needs more than half of the digits.
        is_last = PROBE_SAFETY * error**2 < tol
        rough = min(max(error**2, np.sqrt(tol) / PROBE_SAFETY**2), ROUGHEST_SWEEP)
        accuracy = tol / 4 if is_last else rough
        sweep = AdiSweep(problem, plant, gain, rates)
        sweep.forward(plant.b, accuracy, negligible=negligible)
        if not sweep.error < 1:
            return
        s_b = sweep.backward()
        better, weight = gain_from(problem, s_b)
        next_change = sweep.norm_bound(np.linalg.cholesky(weight).T @ (better - gain))
        previous = error
        error = PROBE_SAFETY * next_change / (np.linalg.norm(s_b) or 1) + sweep.error
        gain = better
        decays = bool(np.linalg.norm(sweep.probe) < PROBE_DECAYED)
        stalled = is_last and previous < 2 * error and not sweep.left_out
        done = error <= tol or stalled or sweep.exhausted
        if sweep.left_out:  # a mode with a real cost comes back at this size, and is then kept
            negligible = sweep.left_out / PROBE_SAFETY
        else:
            rates = sweep.rates
        loop = Dynamics(problem.a, plant.discrete, problem.b, gain)
        if done and not decays and has_growing_mode(loop, sweep.probe):
            error = np.inf
        diagnostics = Diagnostics("matrix-free", float(error), 0)
        yield WholeGain(gain, diagnostics, rates, decays), sweep
        if done:
            return
