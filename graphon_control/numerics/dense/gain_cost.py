"""The cost matrix of a constant gain K: ∫ xᵀM x dt along dx/dt = F x, or the sum along x⁺ = F x.

    F = a - b K,    M = q - n K - Kᵀnᵀ + Kᵀr K.

On an infinite horizon the cost is inf where the state excites a growing mode, or a costly one on
the stability boundary.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import matrix_balance

from ...support.checks import Array
from ...support.timeline import Timeline
from ...support.tolerances import EPS, HOLDS, MODE_NOISE, ROUND_OFF, USELESS
from ..grounding import grounding_of
from ..problem import DenseMatrices
from ..rounding import SAMPLES, SAMPLING_MARGIN, rounding_errors
from .costless import NOT_GROWING, Weighted, without_costless
from .lq_data import stage_cost
from .lyapunov import BartelsStewart, by_squaring, finite_gramian
from .riccati.equation import Equation
from .riccati.newton import Refinement
from .stability import Modes, growth
from .stacks import symmetric_part

# Round-off that is this small beside the slowest rate needs no closer look.
HARMLESS = 1e-11


def quadratic(matrix: Array, x: Array) -> Array:
    """xᵀ matrix x for each column; inf where it overflows."""
    values = np.einsum("ns,ns->s", x, matrix @ x)
    return np.where(np.isfinite(values), values.clip(0), np.where(x.any(axis=0), np.inf, 0.0))


class DenseCosts:
    """The cost `matrix` and its relative `error`.

    An infinite horizon takes a Lyapunov equation on the decaying modes, and a finite one doubling.
    Costless modes on the `harmless` sides of the stability boundary leave the cost finite.
    """

    def __init__(
        self,
        data: DenseMatrices,
        gain: Array,
        timeline: Timeline,
        states_per_node: int,
        harmless: tuple[int, ...] = NOT_GROWING,
    ) -> None:
        discrete = timeline.discrete
        size = len(data.a)
        # The cost is infinite unless `_lasting @ _balance @ x` vanishes.
        self._lasting = np.zeros((0, size))
        self.error = 0.0
        self._balance = sparse.eye_array(size, format="csr")
        if timeline.finite:
            loop = _closed_loop(data, gain, abs(gain), discrete)
            self.matrix = finite_gramian(loop.a, loop.q, timeline.span, discrete, data.z)
            return
        grounding = grounding_of(data.a, data.q, states_per_node)
        grounded = grounding.applied(data, discrete)
        gain_terms = abs(gain) @ grounding.expand
        loop = _closed_loop(grounded, grounding.gain(gain), gain_terms, discrete)
        units = matrix_balance(loop.a_terms, permute=False, separate=True)[1][0]
        loop = loop.in_units(units)
        # A computed gain is less exact than the plant's own entries.
        quotient = without_costless(loop, harmless, ROUND_OFF if gain.size else HOLDS)
        cost, lasting, self.error = _on_decaying_modes(quotient.reduced(loop))
        self._balance = sparse.diags_array(1 / units) @ grounding.contract
        self._lasting = lasting.T @ quotient.rows
        self.matrix = symmetric_part(self._balance.T @ quotient.lifted(cost) @ self._balance)

    @property
    def stable(self) -> bool:
        """Whether every state has a finite cost."""
        return not self._lasting.size

    def __call__(self, x: Array) -> Array:
        """The cost from each column of `x`."""
        scaled = self._balance @ x
        excited = np.linalg.norm(self._lasting @ scaled, axis=0)
        diverges = excited > MODE_NOISE * np.linalg.norm(scaled, axis=0)
        return np.where(diverges, np.inf, quadratic(self.matrix, x))


def _closed_loop(data: DenseMatrices, gain: Array, gain_terms: Array, discrete: bool) -> Weighted:
    """F and M. `gain_terms` bounds what was added up to the entries of K."""
    return Weighted(
        data.a - data.b @ gain,
        symmetric_part(stage_cost(data, gain)),
        abs(data.a) + abs(data.b) @ gain_terms,
        abs(data.q) + gain_terms.T @ abs(data.r) @ gain_terms,
        discrete,
    )


def _on_decaying_modes(loop: Weighted) -> tuple[Array, Array, float]:
    """The cost matrix on the decaying modes, their orthogonal complement, and its relative error.

    The Schur form is wrong by the round-off of the fastest rate, which in a stiff loop costs the
    slow modes their digits. Iterative refinement on the loop's own entries restores them. What the
    rounding of those entries does to a slow mode is sampled.
    """
    modes = Modes(loop.a, loop.discrete, loop.norm)
    if modes.sides.max(initial=-1) == 0 and (resolved := _if_barely_stable(loop, modes)):
        return resolved
    count = (modes.sides < 0).sum()
    triangle, basis = modes.ordered(modes.sides < 0)
    decaying, lasting = np.hsplit(basis, [count])
    if not count:
        return np.zeros_like(loop.q), lasting, 0.0
    solver = BartelsStewart(triangle[:count, :count], loop.discrete)

    def solve(weight: Array) -> Array:
        """The Lyapunov solution on the decaying modes."""
        return symmetric_part(decaying @ solver.solve(decaying.T @ weight @ decaying) @ decaying.T)

    refined = Refinement(
        _without_input(loop),
        solve(loop.q)[None],
        np.ones((1, len(loop.a))),
        loop.discrete,
        lambda _, weights, __: solve(weights[0, 0])[None, None],
        max_steps=4,
    )
    cost = refined.riccati[0]
    error = float(refined.last_step[0])
    slowest = -growth(modes.poles[modes.sides < 0], loop.discrete).max()
    if EPS * loop.norm > HARMLESS * slowest:
        rng = np.random.default_rng(0)
        # To first order, a change E of F adds left E and its transpose to the residual.
        left = loop.a.T @ cost if loop.discrete else cost
        errors = (rounding_errors(sparse.csr_array(loop.a), rng) for _ in range(SAMPLES))
        changes = (np.linalg.norm(solve(2 * symmetric_part(left @ each))) for each in errors)
        error += SAMPLING_MARGIN * float(max(changes) / (np.linalg.norm(cost) or 1))
    return cost, lasting, error


def _if_barely_stable(loop: Weighted, modes: Modes) -> tuple[Array, Array, float] | None:
    """The same, if every mode decays although some are too slow for a Schur form to tell.

    Squaring keeps the digits of slow states, and its error estimate says whether they suffice.
    """
    if not modes.seem_to_decay(loop.a, loop.a_terms):
        return None
    start = symmetric_part(by_squaring(loop.a[None], loop.q[None, None], loop.discrete)[0])
    units = np.ones((1, len(loop.a)))
    found = Refinement(_without_input(loop), start, units, loop.discrete, by_squaring).estimate()
    error = float(found.iteration_error[0] + found.sensitivity[0])
    return (found.riccati[0], loop.a[:, :0], error) if error < USELESS else None


def _without_input(loop: Weighted) -> Equation:
    """The Lyapunov equation, as a Riccati equation."""
    none = np.zeros((1, len(loop.a), 1))
    return Equation(loop.a[None], none, loop.q[None], loop.a_terms[None], none, abs(loop.q[None]))
