"""What a tracking controller of an infinite horizon aims at, and what staying there costs."""

from typing import NamedTuple

from ..engines.specification import Specification
from ..support.checks import Array


class Target(NamedTuple):
    """Flat vectors of the whole network. All but the input have entries for any integrators."""

    reference: Array
    load: Array
    steady_state: Array
    steady_input: Array

    def running_cost(self, problem: Specification) -> float:
        """The cost per node and unit time, or per step, in the steady state."""
        weights = problem.coupled
        x = self.steady_state - self.reference
        u = self.steady_input
        cost = x @ (weights.q @ x + 2 * (weights.n @ u)) + u @ (weights.r @ u)
        return max(float(cost), 0.0) / len(weights.nodes)
