"""The Riccati equation of a whole network, on dense matrices, as a balanced stack of one.

A finite horizon goes to `differential` as it is. On an infinite one, the states are grounded, and
the costless modes that do not grow are split off. What is left goes to `algebraic`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....support.checks import Array, quiet
from ....support.matrices import to_dense
from ....support.timeline import Timeline
from ....support.tolerances import EPS, HOLDS, USELESS
from ...grounding import Grounding, grounding_of
from ...problem import CoupledProblem, DenseMatrices
from ...rounding import SAMPLING_MARGIN
from ...unreachable import unreachable_mode
from ..balancing import outer
from ..costless import (
    NOT_GROWING,
    ON_BOUNDARY,
    Quotient,
    Weighted,
    find_unreachable,
    without_costless,
)
from ..lq_data import optimal_gain
from ..stacks import symmetric_part
from .algebraic import balanced_solution
from .differential import DifferentialRiccati, Stage, finite_gains
from .equation import Equation

# The solver samples the effect of round-off at twenty times its size, since it must serve matrices
# of two entries. The many entries of a network average out, and five times is margin enough.
UNCERTAINTY = 0.25


class NetworkSolution(NamedTuple):
    """K and S at one time, and their estimated relative error."""

    gain: Array
    riccati: Array
    error: float


class FiniteHorizon:
    """The optimal loop on a finite horizon. Arguments and results have the problem's own units."""

    def __init__(self, data: DenseMatrices, timeline: Timeline) -> None:
        self._data = data
        self._timeline = timeline
        equation, (self._units,) = Equation.normalised(data).balanced()
        final = data.z[None] * outer(self._units)
        self._solution = DifferentialRiccati(equation, final, timeline, keep_steps=False)

    def start(self) -> NetworkSolution:
        """The solution at time 0. Its error is how far a solve in other units disagrees."""
        now = np.zeros(1)
        stage = next(self._solution.stages(now))
        again = self._solution.solved_again(np.arange(1), seed=0, perturbed=False)
        error = np.linalg.norm(again - stage.riccati) / (np.linalg.norm(stage.riccati) or 1)
        return NetworkSolution(self._gain(now, stage), self._riccati(stage), float(error))

    def at(self, tick: Array) -> tuple[Array, Array]:
        """K and S at one tick."""
        stage = next(self._solution.stages(tick))
        return self._gain(tick, stage), self._riccati(stage)

    def motion(self, x: Array, ticks: Array) -> Iterator[tuple[Array, Array]]:
        """The states and the inputs at each of these distinct ticks, from `x` at the first."""
        steps = [
            (self._gain(tick, stage), stage.transition.value()[0])
            for tick, stage in zip(ticks[::-1, None], self._solution.stages(ticks))
        ]
        units = self._units[:, None]
        for gain, transition in steps[::-1]:
            yield x, -gain @ x
            x = units * (transition @ (x / units))

    def _gain(self, tick: Array, stage: Stage) -> Array:
        solutions = stage.for_gain / outer(self._units)
        return finite_gains(self._data, self._timeline, tick, solutions)[0]

    def _riccati(self, stage: Stage) -> Array:
        return stage.riccati[0] / outer(self._units)


@quiet
def steady_solution(
    data: DenseMatrices, discrete: bool, problem: CoupledProblem | None = None
) -> NetworkSolution:
    """The infinite horizon. Given the `problem`, a mode out of reach is looked for and named."""
    grounding = grounding_of(data.a, data.q, problem.states_per_node if problem else 1)
    grounded = grounding.applied(data, discrete)
    equation, (units,) = Equation.normalised(grounded).balanced()
    whole = _weighted(equation, discrete)
    b = equation.b[0]
    contract = grounding.contract
    quotient = without_costless(whole, NOT_GROWING, np.inf)
    riccati, error = _solved(whole, b, units, quotient)
    if quotient.doubt > HOLDS:
        # The modes may have a faint cost after all, which would enter S by its root.
        doubtful = riccati, max(error, float(np.sqrt(quotient.doubt)))
        unreduced = _solved(whole, b, units, without_costless(whole, NOT_GROWING, HOLDS))
        riccati, error = min(doubtful, unreduced, key=lambda found: found[1])
    # A mode that seems out of reach may be faintly within it, which only a solution proves.
    if problem and not error < USELESS:
        _require_reach(problem, grounding, units, quotient, quotient.reduced(whole), b)
    riccati = riccati / outer(units)
    gain = optimal_gain(grounded, riccati, discrete) @ contract
    # The gain may be a small difference of the entries of S, and so have fewer digits.
    noise = EPS * np.random.default_rng(0).uniform(-1, 1, riccati.shape)
    rounded = riccati + symmetric_part(noise) * riccati
    moved = optimal_gain(grounded, rounded, discrete) @ contract - gain
    error += SAMPLING_MARGIN * float(np.linalg.norm(moved) / (np.linalg.norm(gain) or 1))
    return NetworkSolution(gain, symmetric_part(contract.T @ riccati @ contract), error)


def _require_reach(
    problem: CoupledProblem,
    grounding: Grounding,
    units: Array,
    quotient: Quotient,
    costly: Weighted,
    b: Array,
) -> None:
    """Raise for a mode of `costly` that does not decay, if the balanced inputs `b` miss it."""
    inputs = [b]
    if problem.words.more_nodes and problem.inputs_everywhere:
        # What no node's input could reach comes first, since more of them would not help.
        inputs.insert(0, grounding.inputs(to_dense(problem.inputs_everywhere())) / units[:, None])
    for each in inputs:
        if fault := find_unreachable(costly.a, quotient.image(each), costly.discrete, costly.norm):
            value, vector, grows = fault
            vector = grounding.contract.T @ (quotient.rows.T @ vector / units)
            raise unreachable_mode(problem, value, vector, grows, costly.norm)


def costly_states(data: DenseMatrices, discrete: bool, states_per_node: int) -> Array:
    """Independent rows that vanish on the costless modes of the boundary, and on no others."""
    grounding = grounding_of(data.a, data.q, states_per_node)
    equation, (units,) = Equation.normalised(grounding.applied(data, discrete)).balanced()
    quotient = without_costless(_weighted(equation, discrete), ON_BOUNDARY, HOLDS)
    return quotient.rows.toarray() / units @ grounding.contract


def _weighted(equation: Equation, discrete: bool) -> Weighted:
    """The dynamics and the weight of a stack of one."""
    return Weighted(
        equation.a[0], equation.q[0], equation.a_terms[0], equation.q_terms[0], discrete
    )


def _solved(whole: Weighted, b: Array, units: Array, quotient: Quotient) -> tuple[Array, float]:
    """S in the balanced units, and its relative error, which is inf if none was found."""
    if not quotient.kept.size:
        return np.zeros_like(whole.a), 0.0
    costly = quotient.reduced(whole)
    units = units[quotient.kept]
    matrices = costly.a[None], quotient.image(b)[None], costly.q[None]
    equation = Equation(*matrices, *(UNCERTAINTY * abs(matrix) for matrix in matrices))
    (riccati,), (error,), _ = balanced_solution(equation, units[None], whole.discrete)
    if not np.isfinite(error):
        return np.zeros_like(whole.a), np.inf
    return quotient.lifted(riccati * outer(units)), float(error)
