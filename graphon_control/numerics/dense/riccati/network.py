"""The algebraic Riccati equation of a whole network, on dense matrices.

The states are grounded and balanced, and the costless modes that do not grow are split off. What
is left goes to the solver of `modal.riccati`, as a stack of one.
"""

from typing import NamedTuple

import numpy as np

from ....support.checks import EPS, Array, quiet
from ....support.diagnostics import USELESS
from ....support.matrices import to_dense
from ...grounding import grounding_of
from ...problem import CoupledProblem, DenseMatrices
from ...rounding import SAMPLING_MARGIN
from ...unreachable import unreachable_mode
from ..costless import HOLDS, NOT_GROWING, ON_BOUNDARY, Quotient, Weighted, without_costless
from ..schur_modes import find_unreachable
from ..stacks import symmetric_part
from .algebraic import balanced_solution
from .equation import Equation
from .unit_problem import UnitProblem

# The solver samples the effect of round-off at twenty times its size, since it must serve matrices
# of two entries. The many entries of a network average out, and five times is margin enough.
UNCERTAINTY = 0.25


class Solution(NamedTuple):
    """K and S at one time, and their estimated relative error."""

    gain: Array
    riccati: Array
    error: float


@quiet
def steady_solution(
    data: DenseMatrices, discrete: bool, problem: CoupledProblem | None = None
) -> Solution:
    """The infinite horizon. Given the `problem`, a mode out of reach is looked for and named."""
    grounding = grounding_of(data.a, data.q, problem.states_per_node if problem else 1)
    unit = UnitProblem.of(grounding.applied(data, discrete))
    whole = _weighted(unit, discrete)
    contract = grounding.contract
    quotient = without_costless(whole, NOT_GROWING, np.inf)
    riccati, error = _solved(unit, whole, quotient)
    if quotient.doubt > HOLDS:
        # The modes may have a faint cost after all, which would enter S by its root.
        doubtful = riccati, max(error, float(np.sqrt(quotient.doubt)))
        unreduced = _solved(unit, whole, without_costless(whole, NOT_GROWING, HOLDS))
        riccati, error = min(doubtful, unreduced, key=lambda found: found[1])
    # A mode that seems out of reach may be faintly within it, which only a solution proves.
    if problem and not error < USELESS:
        costly = quotient.reduced(whole)
        # What no node's input could reach comes first, since more of them would not help.
        spare = problem.words.more_nodes and problem.inputs_everywhere
        everywhere = [grounding.inputs(to_dense(spare())) / unit.units[:, None]] if spare else []
        for b in (*everywhere, unit.b):
            if fault := find_unreachable(costly.a, quotient.image(b), discrete, costly.norm):
                value, vector, grows = fault
                vector = contract.T @ (quotient.rows.T @ vector / unit.units)
                raise unreachable_mode(problem, value, vector, grows, costly.norm)
    gain = unit.gain(riccati, discrete) @ contract
    # The gain may be a small difference of the entries of S, and so have fewer digits.
    noise = EPS * np.random.default_rng(0).uniform(-1, 1, riccati.shape)
    moved = unit.gain(riccati + symmetric_part(noise) * riccati, discrete) @ contract - gain
    error += SAMPLING_MARGIN * float(np.linalg.norm(moved) / (np.linalg.norm(gain) or 1))
    return Solution(gain, symmetric_part(contract.T @ unit.riccati(riccati) @ contract), error)


def costly_states(data: DenseMatrices, discrete: bool, states_per_node: int) -> Array:
    """Independent rows that vanish on the costless modes of the boundary, and on no others."""
    grounding = grounding_of(data.a, data.q, states_per_node)
    unit = UnitProblem.of(grounding.applied(data, discrete))
    quotient = without_costless(_weighted(unit, discrete), ON_BOUNDARY, HOLDS)
    return quotient.rows.toarray() / unit.units @ grounding.contract


def _weighted(unit: UnitProblem, discrete: bool) -> Weighted:
    return Weighted(unit.a, unit.q, unit.a_terms, unit.q_terms, discrete)


def _solved(unit: UnitProblem, whole: Weighted, quotient: Quotient) -> tuple[Array, float]:
    """S in the balanced units, and its relative error, which is inf if none was found."""
    if not quotient.kept.size:
        return np.zeros_like(unit.a), 0.0
    costly = quotient.reduced(whole)
    units = unit.units[quotient.kept]
    matrices = costly.a[None], quotient.image(unit.b)[None], costly.q[None]
    equation = Equation(*matrices, *(UNCERTAINTY * abs(matrix) for matrix in matrices))
    (riccati,), (error,), _ = balanced_solution(equation, units[None], whole.discrete)
    if not np.isfinite(error):
        return np.zeros_like(unit.a), np.inf
    return quotient.lifted(riccati * np.outer(units, units)), float(error)
