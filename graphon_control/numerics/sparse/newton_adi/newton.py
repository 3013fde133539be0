"""The whole optimal gain of a large plant with a few inputs, on an infinite horizon.

    K = r⁻¹ (S b + n)ᵀ,    or K = (r + bᵀS b)⁻¹ (aᵀS b + n)ᵀ.

K needs only S b. A projection gives a gain that stabilises. Newton's method then takes S as the
cost matrix of the latest gain, and S b from a pair of sweeps; q may have any rank. The error
estimate bounds the step that would come next, and adds what the last sweeps left out.

Kleinman, IEEE Trans. Automat. Control 13 (1968); Hewer, ibid. 16 (1971).
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ....errors import ConvergenceError
from ....support.checks import Array, quiet
from ....support.diagnostics import USELESS, Diagnostics
from ....support.matrices import to_dense
from ....support.progress import progress_bar
from ...dense.stacks import symmetric_part
from ...problem import CoupledProblem
from ..dynamics import Dynamics
from ..ritz_poles import has_growing_mode, ritz_poles
from .adi import AdiSweep, LastingModes
from .first_gain import BOUNDARY, Start, starts
from .shifts import ShiftedPlant

# From a poor start Newton's method first halves the error at each step.
NEWTON_STEPS = 40
# Early sweeps need only keep the gain stabilising.
ROUGHEST_SWEEP = 1e-4
# The bound on the next step rests on one random vector, which may come out small.
MARGIN = 10
# A rough gain leaves a trace on a costless boundary mode, which Newton's steps would only halve.
# Sweeps that leave out a slow mode of less than this share remove the trace at once.
TRACE = 0.1
# If an error this small does not shrink, another start will do no better.
STALLED = 1e-6
# Each mode has a share of about 1 in a random vector. If less than this is left, all decay.
DECAYED = 1e-2
# Products and solves with one vector, for each input.
MOST_PRODUCTS = 200_000


class WholeGain(NamedTuple):
    """The gain, how it was reached, and the shifts that suit its loop.

    `decays` is whether every mode of the loop was seen to decay. The error estimate does not cover
    the modes of the `rest`.
    """

    gain: Array
    diagnostics: Diagnostics
    rates: list[float]
    decays: bool
    lasting: LastingModes = LastingModes.COSTLY


def gain_from(problem: CoupledProblem, reach: Array) -> tuple[Array, Array]:
    """K from S b, and the weight that it inverts; in discrete time S is that of the next step."""
    weight = to_dense(problem.r)
    if problem.timeline.discrete:
        weight = weight + symmetric_part(problem.b.T @ reach)
        reach = problem.a.T @ reach
    return np.linalg.solve(weight, (reach + to_dense(problem.n)).T), weight


@quiet
def whole_gain(problem: CoupledProblem, tol: float, most_products: float = np.inf) -> WholeGain:
    """The best gain found, whose error estimate is inf if none was."""
    best = WholeGain(np.zeros((0, 0)), Diagnostics("matrix-free", np.inf, 0), [], False)
    with progress_bar("Solving for the gain") as bar:
        budget = min(most_products, MOST_PRODUCTS * (problem.n_inputs + 1))
        plant = ShiftedPlant(problem, bar, budget)
        # A budget stands for the dense path, which a projection on most states would only repeat.
        largest = problem.n_states if np.isinf(most_products) else problem.n_states // 3
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            for start in _starts(problem, plant, largest):
                for found in _newton(problem, plant, start, tol):
                    best, sweep = found
                if best.diagnostics.error_estimate < max(tol, STALLED):
                    break
        error = best.diagnostics.error_estimate
        if error < USELESS:
            with suppress(ConvergenceError):
                best = best._replace(lasting=sweep.lasting_modes(max(tol, error)))
    return best._replace(diagnostics=Diagnostics("matrix-free", error, plant.products))


def _starts(problem: CoupledProblem, plant: ShiftedPlant, largest: int) -> Iterator[Start]:
    """Projected gains, and after the first of them no gain at all, which suits a stable plant."""
    found = plant.rate_of(ritz_poles(Dynamics(problem.a, plant.discrete), refine=plant.direct))
    found = found[np.isfinite(found) & (found > BOUNDARY * np.median(found))]
    rates = plant.rates(found.min(), found.max()) if found.size else plant.rates(1, 1)
    projected = starts(problem, plant, rates, largest)
    if first := next(projected, None):
        yield first
    yield Start(np.zeros(plant.b.T.shape), rates)
    yield from projected


def _newton(
    problem: CoupledProblem, plant: ShiftedPlant, start: Start, tol: float
) -> Iterator[tuple[WholeGain, AdiSweep]]:
    """Ever better gains, each with its sweep; none if the start does not stabilise."""
    gain, rates = start
    error = np.inf
    negligible = TRACE
    for _ in range(NEWTON_STEPS):
        # Each step squares the error, so only the last needs more than half of the digits.
        last = MARGIN * error**2 < tol
        accuracy = tol / 4 if last else min(max(error**2, np.sqrt(tol) / MARGIN**2), ROUGHEST_SWEEP)
        sweep = AdiSweep(problem, plant, gain, rates)
        sweep.forward(plant.b, accuracy, negligible=negligible)
        if not sweep.error < 1:
            return
        reach = sweep.backward()
        better, weight = gain_from(problem, reach)
        # The next step would subtract the cost of the weight Δᵀ r Δ, where Δ is this step.
        following = sweep.bound(np.linalg.cholesky(weight).T @ (better - gain))
        previous = error
        error = MARGIN * following / (np.linalg.norm(reach) or 1) + sweep.error
        gain = better
        decays = bool(np.linalg.norm(sweep.probe) < DECAYED)
        stalled = last and previous < 2 * error and not sweep.left_out
        done = error <= tol or stalled or sweep.exhausted
        if sweep.left_out:  # if the mode is no mere trace, it will be back at the same size
            negligible = sweep.left_out / MARGIN
        else:
            rates = sweep.rates
        loop = Dynamics(problem.a, plant.discrete, problem.b, gain)
        if done and not decays and has_growing_mode(loop, sweep.probe):
            error = np.inf
        diagnostics = Diagnostics("matrix-free", float(error), 0)
        yield WholeGain(gain, diagnostics, rates, decays), sweep
        if done:
            return
