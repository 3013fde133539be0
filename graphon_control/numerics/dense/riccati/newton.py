"""Newton's method for algebraic Riccati equations, and estimates of a solution's error.

With F = A - BK the closed loop of an approximate solution S, the residual is

    Res = Q + KᵀK + FᵀS + SF,    or in discrete time    Res = Q + KᵀK + FᵀSF - S.

To first order the error of S solves the Lyapunov equation of F with the weight Res. A small
residual alone says little: a slow pole of F divides it by that pole's decay rate.

From any stabilising S, the iteration converges to the stabilising solution (Kleinman, IEEE Trans.
Automatic Control 13, 1968; in discrete time Hewer, same journal, 16, 1971).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ....support.tolerances import EPS
from ...rounding import SAMPLES
from ..balancing import outer
from ..compensated import Compensated
from ..lq_data import feedback
from ..lyapunov import LyapunovSolver
from ..stacks import (
    diagonal,
    is_finite,
    size,
    smallest_eigenvalue,
    solve,
    symmetric_part,
    transpose,
)
from .equation import PERTURBATION, Equation, relative_size

# A relative step this small ends the iteration: the next one would be lost in round-off.
NEGLIGIBLE_STEP = 1e-13
# Newton steps at least halve near a solution. Steps that keep failing to shrink by this factor
# are noise.
STALL_RATIO = 0.9
MOST_STALLS = 5
# The steps that remain add up to at most this multiple of the last one.
STEP_MARGIN = 1 / (1 - STALL_RATIO)
# After a step this small, and this far below the one before, the closed loop has hardly moved. The
# next step keeps it, and so needs no new Schur form.
SMALL_STEP = 1e-7
FAST_FALL = 1e-3
# A closed loop this many times larger than the equation's own rates is preconditioned.
HIGH_GAIN = 30.0


class Estimate(NamedTuple):
    """Solutions, and two relative errors: from the iteration, and from round-off in the data."""

    riccati: Array
    iteration_error: Array
    sensitivity: Array


def linearise(
    equation: Equation, riccati: Compensated, discrete: bool
) -> tuple[Compensated, Array]:
    """The closed loop and the residual, both computed in extended precision."""
    a, b, q = map(Compensated.of, equation[:3])
    image = riccati @ a
    gain = b.T @ riccati
    if discrete:  # in this form, an error in the gain changes the residual only to second order
        target = b.T @ image
        weight = gain @ b + Compensated.of(np.eye(equation.b.shape[-1])[None])
        gain = Compensated.of(solve(weight.high, target.high))
        saving = target.T @ gain + gain.T @ (target - weight @ gain)
        residual = q + a.T @ image - riccati - saving
    else:
        residual = q + image + image.T - gain.T @ gain
    return a - b @ gain, symmetric_part(residual.high)


def _preconditioned(
    equation: Equation, riccati: Array, closed: Compensated, discrete: bool
) -> tuple[Array, Array, Array]:
    """T⁻¹FT, T and T⁻¹, for a basis T in which F may be rounded without harm.

    A nearly uncontrollable mode needs a gain far larger than the poles it places. F is then highly
    non-normal, and rounding it ruins the Newton step. In a basis with TᵀST ≈ I it is dissipative.
    """
    identity = np.broadcast_to(np.eye(riccati.shape[-1]), riccati.shape)
    result = closed.high.copy()
    basis = identity.copy()
    inverse = identity.copy()
    rate = 1 if discrete else np.sqrt(size(equation.g) * size(equation.q))
    some = is_finite(result) & (size(result) > HIGH_GAIN * (size(equation.a) + rate))
    if some.any():
        levels, axes = np.linalg.eigh(riccati[some])
        scale = np.sqrt(abs(levels) + EPS * size(riccati[some])[:, None])[:, None]
        turn = Compensated.of(axes)
        back = (Compensated.of(2 * identity[some]) - turn.T @ turn) @ turn.T  # its exact inverse
        turned = back @ Compensated(closed.high[some], closed.low[some]) @ turn
        result[some] = transpose(scale) * turned.high / scale
        basis[some] = axes / scale
        inverse[some] = transpose(axes * scale)
    return result, basis, inverse


def error_bound(equation: Equation, riccati: Array, discrete: bool, wanted: float) -> Array:
    """A first-order bound on the relative error with no Lyapunov solve; inf if above `wanted`.

    S is the Lyapunov solution for the weight M = Q + KᵀK. If M and S are positive definite and
    ±Res ≤ δM with δ < 1, then F is stable, and the error lies between -δS and δS.
    """
    gain, closed = feedback(equation.a, equation.b, riccati, discrete)
    weight = equation.q + transpose(gain) @ gain
    image = riccati @ closed
    roots = np.sqrt(diagonal(weight))
    scale = outer(roots)
    # Only the row sums of the round-off are needed, so its terms are never multiplied out.
    column = 1 / roots[..., None]
    left = [transpose(abs(closed)), abs(riccati)] if discrete else [abs(riccati)]
    noise = equation.q_terms @ column
    for factors in [*left, equation.a_terms], [*left, equation.b_terms, abs(gain)]:
        noise += _chain(factors[::-1], column) + _chain(map(transpose, factors), column)
    change = transpose(closed) @ image - riccati if discrete else image + transpose(image)
    bound = abs(weight + change) @ column + PERTURBATION * noise
    excess = (bound * column).max(axis=(1, 2))
    matrices = np.stack([weight / scale, riccati / outer(np.sqrt(diagonal(riccati)))])
    matrices[~is_finite(matrices)] = 0
    # With a unit diagonal, no least eigenvalue is above 1.
    hopeful = excess <= wanted
    least_weight, least_cost = map(smallest_eigenvalue, matrices[:, hopeful])
    delta = np.full(len(excess), np.inf)
    is_definite = (least_weight > 0) & (least_cost > 0)
    delta[hopeful] = np.where(is_definite, excess[hopeful] / least_weight, np.inf)
    return np.where(delta <= wanted, delta, np.inf)


def _chain(factors: Iterable[Array], column: Array) -> Array:
    """The column, multiplied by each factor in turn."""
    for factor in factors:
        column = factor @ column
    return column


def _data_residuals(equation: Equation, riccati: Array, discrete: bool) -> Array:
    """How random round-off in the data changes the residual, to first order, (k, SAMPLES, n, n)."""
    gain, closed = feedback(equation.a, equation.b, riccati, discrete)
    left = transpose(closed) @ riccati if discrete else riccati
    changes = map(equation.perturbations, range(SAMPLES))
    return np.stack([q + 2 * symmetric_part(left @ (a - b @ gain)) for a, b, q in changes], axis=1)


def _relative_error(changes: Array, riccati: Array, units: Array) -> Array:
    """The largest of p changes (k, p, n, n), both for the state x / units and for the user's x."""
    riccati = riccati[:, None]
    scale = outer(units)[:, None]
    sizes = relative_size(changes, riccati), relative_size(changes / scale, riccati / scale)
    return np.maximum(*sizes).max(axis=1)


class Refinement:
    """Newton's method from `start`, for each equation until its steps stop shrinking.

    `riccati` holds the solutions, and `last_step` and `previous_step` the relative sizes of their
    last two steps. Where a closed loop is not asymptotically stable, these are `start` and inf.
    Without inputs the equation is a Lyapunov equation, and this is its iterative refinement.

    The equations are in the state x / `units`. Far from the solution a step only halves the error,
    so the default `max_steps` allows for a start 1e25 times too large.
    """

    def __init__(
        self,
        equation: Equation,
        start: Array,
        units: Array,
        discrete: bool,
        lyapunov: LyapunovSolver,
        max_steps: int = 90,
    ) -> None:
        self._equation = equation
        self._units = units
        self._discrete = discrete
        self._lyapunov = lyapunov
        self._loops = np.zeros((3, *start.shape))
        self.riccati = start.copy()
        # Rounding an iterate would bias the next one, by an amount that no step reveals.
        self._low = np.zeros_like(start)
        self.last_step = np.full(len(start), np.inf)
        self.previous_step = np.full(len(start), np.inf)
        stalls = np.zeros(len(start), int)
        active = np.flatnonzero(is_finite(start))
        for _ in range(max_steps):
            if not active.size:
                break
            before = self.last_step[active]
            step = self._step(active)
            # A step nearly as large as the solution is no sign of noise: the start was too large.
            stalls[active] += (step > STALL_RATIO * before) & (step < 1 / STEP_MARGIN)
            self.previous_step[active] = before
            self.last_step[active] = step
            active = active[
                (step < np.inf) & (step > NEGLIGIBLE_STEP) & (stalls[active] < MOST_STALLS)
            ]
        failed = np.isinf(self.last_step)
        self.riccati[failed] = start[failed]

    def _step(self, index: Array) -> Array:
        """Take one step on these equations, and return its relative sizes."""
        part = self._equation.select(index)
        riccati = Compensated(self.riccati[index], self._low[index])
        closed, residual = linearise(part, riccati, self._discrete)
        small = np.minimum(SMALL_STEP, FAST_FALL * self.previous_step[index])
        if (self.last_step[index] > small).any():
            self._loops[:, index] = _preconditioned(part, riccati.high, closed, self._discrete)
        step = self._solve(residual[:, None], index)
        moved = riccati + Compensated.of(step[:, 0])
        self.riccati[index] = moved.high
        self._low[index] = moved.low
        return _relative_error(step, riccati.high, self._units[index])

    def _solve(self, weights: Array, index: Array) -> Array:
        """The Lyapunov equations of the latest closed loops, for weights (k, p, n, n)."""
        closed, basis, inverse = self._loops[:, index]
        if (basis == np.eye(basis.shape[-1])).all():
            return symmetric_part(self._lyapunov(closed, weights, self._discrete))
        turned = transpose(basis)[:, None] @ weights @ basis[:, None]
        changes = self._lyapunov(closed, turned, self._discrete)
        return symmetric_part(transpose(inverse)[:, None] @ changes @ inverse[:, None])

    def estimate(self) -> Estimate:
        """The solutions with their errors, which takes a few more Lyapunov equations."""
        last = self.last_step
        # One step of noise may be small by chance.
        step = np.where(last > NEGLIGIBLE_STEP, np.maximum(last, self.previous_step), last)
        solved = step < np.inf
        riccati = self.riccati[solved]
        residuals = _data_residuals(self._equation.select(solved), riccati, self._discrete)
        sensitivity = np.full(len(step), np.inf)
        changes = self._solve(residuals, solved)
        sensitivity[solved] = _relative_error(changes, riccati, self._units[solved])
        return Estimate(self.riccati, STEP_MARGIN * step + EPS, sensitivity)
