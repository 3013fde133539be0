"""The small LQR problem on each direction, and what can be wrong with it."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import NotStabilizableError
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.directions import Directions
from ...support.timeline import Timeline
from ...support.tolerances import CANCELLED
from ...support.vocabulary import Vocabulary
from .stacks import difference, solve, symmetric_part, transpose


@dataclass(frozen=True, eq=False)
class LQStack:
    """Stacks of a, b, q, r, the cross term n and the terminal weight z, one a direction.

    Where `valid` is false they hold zeros and r = I, so that a batch can always be solved.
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
        g = symmetric_part(self.b @ solve(self.r, transpose(self.b)))
        if not self.n.any():
            return self.a, g, self.q
        offset = solve(self.r, transpose(self.n))
        q = symmetric_part(self.q - self.n @ offset)
        q[abs(q) <= CANCELLED * abs(transpose(offset)) @ abs(self.r) @ abs(offset)] = 0
        return difference(self.a, self.b @ offset), g, q

    def stage_cost(self, gain: Array) -> Array:
        """The weight on the state under u = -gain x."""
        cross = self.n @ gain
        return self.q - cross - transpose(cross) + transpose(gain) @ self.r @ gain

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
