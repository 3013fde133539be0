"""Linear-quadratic problems on dense matrices, and the formulas that every solver of them shares.

    minimise ∫ xᵀq x + 2 xᵀn u + uᵀr u dt + x(T)ᵀz x(T)    subject to    dx/dt = a x + b u,

or the same with a sum, and x⁺ = a x + b u. The functions take single matrices or stacks.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import NotStabilizableError
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.directions import Directions
from ...support.timeline import Timeline
from ...support.tolerances import CANCELLED
from ...support.vocabulary import Vocabulary
from ..problem import DenseMatrices
from .balancing import diagonal_roots, outer
from .stacks import diagonal, is_diagonal, solve, symmetric_part, transpose


@dataclass(frozen=True, eq=False)
class LQStack:
    """One problem for each direction: stacks (k, ., .) of a, b, q, r, n and z.

    Where `valid` is false they hold zeros and r = I, so that the stack can always be solved.
    """

    directions: Directions
    timeline: Timeline
    a: Array
    b: Array
    q: Array
    r: Array
    n: Array
    z: Array
    valid: Array
    words: Vocabulary

    @property
    def scalar_continuous(self) -> bool:
        """Whether closed forms apply."""
        return self.b.shape[1:] == (1, 1) and not self.timeline.discrete

    @cached_property
    def reduced(self) -> tuple[Array, Array, Array]:
        """(a, g, q) of the equivalent problem with no cross term, where g = b r⁻¹ bᵀ."""
        a, q = without_cross_term(self)
        return a, symmetric_part(self.b @ solve_definite(self.r, transpose(self.b))), q

    def stage_cost(self, gain: Array) -> Array:
        """The weight on the state under u = -gain x."""
        return stage_cost(self, gain)

    def without(self, faulty: Array, error: type[Exception], message: str) -> "LQStack":
        """Raise for the first faulty direction; if these are trial points, mark them invalid."""
        if not faulty.any():
            return self
        if self.directions.exact:
            where = self.directions.describe(int(faulty.argmax()))
            if error is NotStabilizableError:
                raise NotStabilizableError(message.format(where), where)
            raise error(message.format(where))
        keep = ~faulty[:, None, None]
        a, b, q, n, z = (np.where(keep, x, 0.0) for x in (self.a, self.b, self.q, self.n, self.z))
        r = np.where(keep, self.r, np.eye(self.r.shape[-1]))
        return replace(self, a=a, b=b, q=q, r=r, n=n, z=z, valid=self.valid & ~faulty)


LQMatrices = LQStack | DenseMatrices


def stage_cost(data: LQMatrices, gain: Array) -> Array:
    """q - nK - Kᵀnᵀ + KᵀrK, the weight on the state under u = -Kx."""
    cross = data.n @ gain
    return data.q - cross - transpose(cross) + transpose(gain) @ data.r @ gain


def without_cross_term(data: LQMatrices) -> tuple[Array, Array]:
    """a - b r⁻¹nᵀ and q - n r⁻¹nᵀ, for the input u + r⁻¹nᵀx. Entries that cancel become zero."""
    if not data.n.any():
        return data.a, data.q
    offset = solve_definite(data.r, transpose(data.n))
    a = data.a - data.b @ offset
    q = symmetric_part(data.q - data.n @ offset)
    offset = abs(offset)
    a[abs(a) <= CANCELLED * (abs(data.a) + abs(data.b) @ offset)] = 0
    q[abs(q) <= CANCELLED * (abs(data.q) + transpose(offset) @ abs(data.r) @ offset)] = 0
    return a, q


def optimal_gain(data: LQMatrices, riccati: Array, discrete: bool) -> Array:
    """K = r⁻¹(bᵀS + nᵀ); in discrete time (r + bᵀSb)⁻¹(bᵀSa + nᵀ), with S of the next step."""
    reach = transpose(data.b) @ riccati
    if discrete:
        return solve_definite(data.r + reach @ data.b, reach @ data.a + transpose(data.n))
    return solve_definite(data.r, reach + transpose(data.n))


def feedback(a: Array, b: Array, riccati: Array, discrete: bool) -> tuple[Array, Array]:
    """That gain for r = I and n = 0, as the Riccati solvers have them, and the loop a - bK."""
    gain = transpose(b) @ riccati
    if discrete:
        gain = solve(np.eye(b.shape[-1]) + gain @ b, gain @ a)
    return gain, a - b @ gain


def excess_weight(data: LQMatrices, riccati: Array, discrete: bool) -> Array:
    """r̄ = r, or r + bᵀSb in discrete time. An input that misses the optimum by v costs vᵀr̄v."""
    return data.r + transpose(data.b) @ riccati @ data.b if discrete else data.r


def solve_definite(weight: Array, right: Array) -> Array:
    """weight⁻¹ right. The weight is scaled first, so that the inputs' units choose no pivot."""
    if weight.shape[-1] == 1 or is_diagonal(weight):
        return right / diagonal(weight)[..., None]
    scale = diagonal_roots(weight)
    return solve(weight / outer(scale), right / scale[..., None]) / scale[..., None]
