"""Proofs that no plan keeps the hard limits.

A proof weighs the limited signals by some y. If P solves the window for the pulls y, every plan z
has |yᵀ(z - free)| ≤ √(yᵀP y) ‖z - free‖. So where no input moves yᵀz, and the limits keep it away
from that of the free plan, they conflict.

Banjac, Goulart, Stellato and Boyd, "Infeasibility detection in the alternating direction method of
multipliers for convex optimization", 2019.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from ...support.caching import cached_property
from ...support.checks import Array
from .network_window import Solve
from .problem import Bounds, Infeasible

# The limits are infeasible if a plan that kept them would be this many times larger than all so
# far.
OUT_OF_REACH = 1e3
# With a ρ so many times the natural one, the inputs stay where they are.
FROZEN = 1e16
# All violations are tried as a proof, and then those above these shares of the worst.
SHARES = (0, 0.5, 1)


class Feasibility:
    """Over the columns of a `Splitting`. `solver` gives the window with any ρ."""

    def __init__(
        self,
        free: Array,
        bounds: Bounds,
        is_input: Array,
        natural: Array,
        solver: Callable[[Array], Solve],
    ) -> None:
        self._free = free
        self._bounds = bounds
        self._is_hard_state = np.isinf(bounds.prices) & ~is_input
        self._frozen = FROZEN * natural * is_input
        self._solver = solver
        self.products = 0

    def check(self, residual: Array, excess: Array, root: Array, solve: Solve, size: float) -> None:
        """Raise `Infeasible` if a residual proves it. `solve` is that of ρ = `root`²."""
        if not self._is_hard_state.any():
            return
        conflict = residual * (residual * excess > 0) * np.isinf(self._bounds.prices)
        if norm(conflict) ** 2 >= norm(residual) ** 2 / 2:
            self._check_settled(conflict, root, solve, size)
        violations = conflict * self._is_hard_state
        if self._frozen.any() and violations.any():
            for share in SHARES:
                worst = abs(violations) >= share * abs(violations).max()
                self._check_reach(violations * worst * root, size)

    def _check_settled(self, conflict: Array, root: Array, solve: Solve, size: float) -> None:
        """Where limits conflict, the residual settles on a proof."""
        gap = float(norm(conflict)) ** 2
        allowed = (gap / (OUT_OF_REACH * size)) ** 2
        moved, products = solve(conflict * root, allowed / np.sqrt(gap))
        self.products += products
        if abs(np.vdot(conflict * root, moved)) <= allowed:
            raise Infeasible(conflict)

    @cached_property
    def _with_frozen_inputs(self) -> Solve:
        return self._solver(self._frozen)

    def _check_reach(self, on_states: Array, size: float) -> None:
        """That can take thousands of steps. But any weights on the states may give a proof sooner.

        The inputs are weighed by the pulls that hold them still.
        """
        moved, products = self._with_frozen_inputs(on_states, None)
        self.products += products
        weights = on_states - self._frozen * moved
        low, high, _ = self._bounds
        beyond = self._free - np.where(weights > 0, high, low)
        gap = np.sum(weights * beyond, where=weights != 0)
        if gap > OUT_OF_REACH * size * np.sqrt(abs(np.vdot(weights, moved))):
            raise Infeasible(on_states)
