"""An LQR problem on the whole network, given by its matrices."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..support.checks import Array
from ..support.diagnostics import Diagnostics
from ..support.matrices import NetworkMatrix, to_dense
from ..support.timeline import Timeline
from ..support.vocabulary import REGULATOR, Vocabulary

Matrix: TypeAlias = NetworkMatrix
# The record of a dense method that is exact but for round-off, which it does not estimate.
EXACT_DENSE = Diagnostics("dense", 0.0, 0)


@dataclass(frozen=True, eq=False)
class CoupledProblem:
    """Minimise ∫ xᵀq x + uᵀr u + 2 xᵀn u dt + x(T)ᵀz x(T) subject to dx/dt = a x + b u.

    In discrete time x⁺ = a x + b u, and the integral is a sum over steps. States are node-major,
    and `nodes` names the nodes for messages. q, r and z are symmetric.
    """

    a: Matrix
    b: Matrix
    q: Matrix
    r: Matrix
    n: Matrix
    z: Matrix
    timeline: Timeline
    nodes: Sequence[Hashable]
    words: Vocabulary = REGULATOR
    # A node's states, unless it is unknown which are of one kind; and for messages, the b that
    # inputs at all nodes would give.
    state_names: Sequence[str] = ()
    inputs_everywhere: Callable[[], Matrix] | None = None

    @property
    def n_states(self) -> int:
        """The states of the whole network."""
        return self.b.shape[0]

    @property
    def n_inputs(self) -> int:
        """The inputs of the whole network."""
        return self.b.shape[1]

    @property
    def dense_size(self) -> int:
        """The side of the largest dense matrix."""
        return max(self.n_states, self.n_inputs)

    @property
    def is_underactuated(self) -> bool:
        """Whether there are at most half as many inputs as states."""
        return 2 * self.n_inputs <= self.n_states

    @property
    def states_per_node(self) -> int:
        return self.n_states // len(self.nodes)

    @property
    def has_cross_term(self) -> bool:
        """False if n is known to be zero."""
        return not sparse.issparse(self.n) or bool(self.n.data.any())

    def label(self, index: int) -> Hashable:
        """A node's label, as a plain Python value for messages."""
        label = self.nodes[index]
        return label.item() if isinstance(label, np.generic) else label


class DenseMatrices(NamedTuple):
    """The matrices of a `CoupledProblem` as arrays."""

    a: Array
    b: Array
    q: Array
    r: Array
    n: Array
    z: Array

    @staticmethod
    def of(problem: CoupledProblem) -> "DenseMatrices":
        a, b, n = (to_dense(matrix) for matrix in (problem.a, problem.b, problem.n))
        q, r, z = (_symmetric(to_dense(matrix)) for matrix in (problem.q, problem.r, problem.z))
        return DenseMatrices(a, b, q, r, n, z)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
