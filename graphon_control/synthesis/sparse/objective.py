"""The mean cost of a gain above the optimal one, and its gradient.

With Δ = K - K*, F = a - bK, r̄ = r (r + bᵀSb in discrete time) and initial covariance Σ,

    FᵀE + EF + Δᵀr̄Δ = 0,    FL + LFᵀ + Σ = 0,    J - J* = tr(EΣ),    ∇J = 2 (r̄Δ - bᵀE) L.

In discrete time the equations are FᵀEF - E and FLFᵀ - L, and bᵀE becomes bᵀEF. F must be stable.
One Schur form serves both equations. The gradient is that of static output feedback (Levine and
Athans, 1970).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.dense.lyapunov import BartelsStewart
from ...numerics.dense.stability import Modes, growth
from ...support.checks import Array

# A pole this near the stability boundary, beside the loop's norm, does not count as stable.
LEAST_DECAY = 1e-11


class Value(NamedTuple):
    """The excess cost, its gradient in K, and the Gramian L."""

    cost: float
    gradient: Array
    gramian: Array


@dataclass(frozen=True, eq=False)
class MeanExcess:
    """J - J* as a function of K, given K* = `optimal`, r̄ = `weight` and Σ = `covariance`.

    `kept`, if given, has orthonormal columns across the costless modes that K leaves alone. To
    find a stable gain, the poles may be moved inwards by `shift`, and |x|² charged at `penalty`.
    """

    a: Array
    b: Array
    optimal: Array
    weight: Array
    covariance: Array
    discrete: bool
    kept: Array | None = None
    shift: float = 0.0
    penalty: float = 0.0

    def _growth(self, modes: Modes) -> float:
        worst = growth(modes.poles, self.discrete).max(initial=-np.inf)
        return float(worst) + LEAST_DECAY * modes.norm

    def modes(self, gain: Array) -> Modes:
        """The closed loop's, on the kept states."""
        closed = self.a - self.b @ gain
        if self.kept is not None:
            closed = self.kept.T @ closed @ self.kept
        return Modes(closed, self.discrete)

    def growth(self, gain: Array) -> float:
        """How far the worst pole lies beyond the stability boundary, with a margin."""
        return self._growth(self.modes(gain))

    def __call__(self, gain: Array) -> Value | None:
        """None if the shifted loop is unstable."""
        if not np.isfinite(gain).all():
            return None
        modes = self.modes(gain)
        if not self._growth(modes) < self.shift:
            return None
        basis = modes.basis if self.kept is None else self.kept @ modes.basis
        identity = np.eye(basis.shape[1])
        error = (gain - self.optimal) @ basis
        pull = self.weight @ error
        covariance = basis.T @ self.covariance @ basis
        running = error.T @ pull + self.penalty * identity
        if self.discrete:
            closed = modes.triangle / (1 + self.shift)
        else:
            closed = modes.triangle - self.shift * identity
        solver = BartelsStewart(closed, self.discrete)
        excess = solver.solve(running)
        gramian = solver.solve(covariance, dual=True)
        effect = excess @ closed / (1 + self.shift) if self.discrete else excess
        spread = gramian @ basis.T
        gradient = 2 * (pull - self.b.T @ basis @ effect) @ spread
        cost = float(np.vdot(excess, covariance))
        return Value(cost, gradient, basis @ spread) if 0 <= cost < np.inf else None
