"""The closed loop of a spectral approximation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engines.decoupled.loop import DecoupledLoop
from ..errors import warn
from ..numerics.spectral.bases import State
from ..numerics.spectral.calculus import EXACT, Calculus
from ..numerics.spectral.chebyshev import Chebyshev
from ..numerics.spectral.operators import Operator
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, Result
from ..support.directions import ModalFunction
from .polynomial.law import PolynomialLaw
from .truncation import Truncation, explain_infinite_bound


@dataclass(frozen=True, eq=False)
class TruncatedLoop(DecoupledLoop):
    """The law is a polynomial, so on a network it takes exactly `hops` products and no tolerance.

    `calculus` is that of the whole network.
    """

    truncation: Truncation
    calculus: Calculus

    def _correction(self, law: PolynomialLaw, tick: Array) -> ModalFunction:
        """What the kept directions add to the law."""
        return lambda kept: self.problem.optimal(kept).gain(tick) - law.gain(kept.values, tick)

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        truncation = self.truncation
        operator = self.calculus.source.operator
        law = truncation.law
        if not (law and operator):
            return super().feedback(state, tick, where)
        x = state.at(None)
        feedback = _polynomials(law, operator).times(law.coefficients(tick), x)
        if truncation.rank:
            feedback += truncation.kept.apply(self._correction(law, tick), state, None)[:, 0]
        method = "matrix-free" if truncation.survey.unknown else "eig"
        products = law.degree * min(feedback[0].size, x[0].size)
        return Result(feedback, Diagnostics(method, 0.0, products))

    def gain(self, tick: Array) -> Result:
        truncation = self.truncation
        operator = self.calculus.source.operator
        law = truncation.law
        if not (law and operator):
            return super().gain(tick)
        gain = _polynomials(law, operator).dense(law.coefficients(tick))
        if truncation.rank:
            gain += truncation.kept.dense(self._correction(law, tick))
        return Result(gain, EXACT)

    def costs(self, state: State) -> Result:
        costs = super().costs(state)
        if np.isinf(costs.values).any():
            warn(explain_infinite_bound(self.truncation, self.calculus))
        return costs

    def pinned(self) -> "TruncatedLoop":
        return self  # its feedback has one path


def _polynomials(law: PolynomialLaw, operator: Operator) -> Chebyshev:
    return Chebyshev(operator, law.center, law.radius, may_copy=False)
