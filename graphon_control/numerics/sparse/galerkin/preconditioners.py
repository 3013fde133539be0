"""Approximate inverses of the optimality conditions, by diagonalising them in time.

The time matrix is normal but for a term of low rank from the ends of the interval: skew, or in
discrete time orthogonal. The eigenvectors of that normal part act as a Fourier transform, under
which the conditions fall apart into one system for each frequency ω,

    [ e - f a        g     ] [x]
    [   -q      (e - f a)ᴴ ] [p],

with e ≈ iω and f = 1, or in discrete time e = 1 and f ≈ exp(iω). The preconditioners differ in
how they solve it. What the ends couple between frequencies is left to GMRES.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, polar, schur
from scipy.sparse.linalg import splu

from ....support.caching import cached_property
from ....support.checks import Array
from ...panels import in_time
from ..factorisation import FLOATS_PER_ENTRY, affordable_fill
from ..structure import node_blocks
from .conditions import Conditions, TrajectoryData
from .hamiltonian import SparseHamiltonian

# SuperLU leaves the diagonal only for a pivot this much smaller than its column, which limits fill.
# It is low since an integrator has only the frequency on its diagonal, and the lowest are tiny.
PIVOT_THRESHOLD = 1e-6
# A node without inputs is moved through its edges, by about this share of what moves the mean node.
INDIRECT_REACH = 0.01
# The conditions projected on the slow modes are inverted in about a second at this size.
MOST_COARSE_UNKNOWNS = 2000


class Preconditioner(ABC):
    """Call it on a vector of the conditions. A subclass solves the system of each frequency.

    The ends of the interval damp each frequency, and `damping` is the share of that which is kept.
    """

    damping: float
    applications = 0  # of the conditions, in each call

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        discrete = conditions.basis.discrete
        matrix = conditions.basis.time_matrix
        # In discrete time step 0 stays apart, since no input acts on it.
        normal = polar(matrix[1:, 1:])[0] if discrete else (matrix - matrix.T) / 2
        form, vectors = schur(normal)
        if discrete:
            normal, form = (block_diag(0, part) for part in (normal, form))
            vectors = block_diag(1, vectors)
        # Each 2 × 2 block of the real Schur form is a pair ±ω, for which one complex mode stands.
        paired = np.append(form.diagonal(-1) != 0, False)
        firsts = np.flatnonzero(~np.roll(paired, 1))
        modes = vectors[:, firsts] + 1j * np.roll(vectors, -1, axis=1)[:, firsts] * paired[firsts]
        # Real and imaginary parts alternate, so a real product with this reads as a complex array.
        self.transform = np.ascontiguousarray(modes).view(float)
        # The Rayleigh quotient of each mode: its eigenvalue, with some damping from the ends.
        mixed = (normal + self.damping * (matrix - normal)).T
        symbols = (modes.conj() * (mixed @ modes)).sum(axis=0) / (1 + paired[firsts])
        # For each frequency: e, f, and whether g acts.
        self.symbols = [
            (1, symbol, index > 0) if discrete else (symbol, 1, True)
            for index, symbol in enumerate(symbols)
        ]

    @abstractmethod
    def solve(self, right: Array) -> Array:
        """Solve for each frequency; both arrays are (2 states, batch, frequencies)."""

    def node_inverses(self) -> Iterator[Array]:
        """For each frequency, the inverse of each node's own system, (nodes, 2 n, 2 n)."""
        hamiltonian = self.conditions.hamiltonian
        size = hamiltonian.problem.states_per_node
        a, g, q = (node_blocks(block, size) for block in hamiltonian.near)
        for e, f, acts in self.symbols:
            forward = e * np.eye(size) - f * a
            adjoint = forward.conj().swapaxes(1, 2)
            yield _inverses(np.block([[forward, acts * g], [-q, adjoint]]))

    @cached_property
    def final_inverses(self) -> Array:
        """For each node, the inverse of the last equation's response to ν."""
        conditions = self.conditions
        hamiltonian = self.conditions.hamiltonian
        size = hamiltonian.problem.states_per_node
        shares = abs((conditions.basis.end @ self.transform).view(complex)) ** 2
        # How far ν moves each node's final state: its controllability Gramian, roughly.
        pairs = zip(shares, self.node_inverses())
        reach = -np.asarray(sum(share * inverse[:, :size, size:].real for share, inverse in pairs))
        typical = np.trace(reach.mean(axis=0)) / size or 1.0
        unreached = np.trace(reach, axis1=1, axis2=2) < INDIRECT_REACH * typical
        reach += typical * np.where(unreached, INDIRECT_REACH, 1e-8)[:, None, None] * np.eye(size)
        if conditions.data.target is not None:
            return np.linalg.inv(reach)
        if conditions.basis.tail:
            return np.linalg.inv(np.eye(size) + conditions.penalty * reach)
        return np.linalg.inv(np.eye(size) + node_blocks(hamiltonian.z.matrix, size) @ reach)

    def __call__(self, vector: Array) -> Array:
        """Transform, solve and transform back; then find ν from the final state that this gives."""
        conditions = self.conditions
        n_states, batch, size = conditions.shape
        both = vector[: 2 * n_states * batch * size].reshape(2 * n_states, batch, size)
        solved = self.solve(in_time(self.transform.T, both).view(complex))
        result = in_time(self.transform, solved.view(float))
        if not conditions.has_multiplier:
            return result.ravel()
        final = in_time(conditions.basis.end, result[:n_states])
        if conditions.data.target is None:
            final = conditions.final_weight(final)
        miss = (final - conditions.parts(vector)[2]).reshape(len(self.final_inverses), -1, batch)
        return np.concatenate([result.ravel(), (self.final_inverses @ miss).ravel()])


def _inverses(systems: Array) -> Array:
    """Of a stack of matrices. For 2 × 2 ones Cramer's rule is far faster than LAPACK."""
    if systems.shape[-1] > 2:
        return np.linalg.inv(systems)
    # NumPy 1.26 rounds a product of strided complex arrays by where in memory the result lands.
    (a, b), (c, d) = np.ascontiguousarray(systems.transpose(1, 2, 0))
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)


class NodeByNode(Preconditioner):
    """Block Jacobi: it leaves out the edges, and solves each node's own system."""

    damping = 1.0

    @staticmethod
    def floats(conditions: Conditions) -> float:
        """The memory that it takes."""
        problem = conditions.hamiltonian.problem
        return 4.0 * problem.states_per_node * problem.n_states * conditions.basis.size

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        problem = conditions.hamiltonian.problem
        size = 2 * problem.states_per_node
        self.inverses = np.empty((size, size, len(problem.nodes), len(self.symbols)), dtype=complex)
        for index, inverse in enumerate(self.node_inverses()):
            self.inverses[..., index] = inverse.transpose(1, 2, 0)

    def solve(self, right: Array) -> Array:
        size, _, n_nodes, _ = self.inverses.shape
        by_node = right.reshape(2, n_nodes, size // 2, *right.shape[1:])
        inverses = self.inverses.reshape(2, size // 2, 2, size // 2, n_nodes, -1)
        solved = np.einsum("aibjnk,bnjsk->anisk", inverses, by_node, order="C")
        return solved.reshape(right.shape)


class Factorised(Preconditioner):
    """Sparse LU factors at each frequency, which are exact however stiff the plant is."""

    damping = 0.01

    @staticmethod
    def fill(hamiltonian: SparseHamiltonian) -> float:
        """The entries in the factors for one frequency; inf if there would be too many."""
        if not all(map(sparse.issparse, hamiltonian.near)):
            return np.inf
        a, g, q = hamiltonian.near
        pattern = sparse.csr_array(sparse.bmat([[a, g], [q, a.T]]))
        by_node = np.arange(2 * hamiltonian.size).reshape(2, -1).T.ravel()
        block = 2 * hamiltonian.problem.states_per_node
        return affordable_fill(pattern[by_node][:, by_node], block)

    @staticmethod
    def floats(conditions: Conditions, fill: float) -> float:
        """The memory that it takes."""
        return FLOATS_PER_ENTRY * fill * conditions.basis.size / 2

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        a, g, q = conditions.hamiltonian.near
        one = sparse.identity(a.shape[0], format="csr")
        zero = sparse.csr_array(a.shape)
        self.factors = []
        for e, f, acts in self.symbols:
            forward = e * one - f * a
            blocks = [[forward, g if acts else zero], [-q, forward.conj().T]]
            system = sparse.csc_matrix(sparse.bmat(blocks), dtype=complex)
            try:
                options = {"SymmetricMode": True}
                self.factors.append(splu(system, "MMD_AT_PLUS_A", PIVOT_THRESHOLD, options=options))
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None

    def solve(self, right: Array) -> Array:
        solved = np.empty_like(right)
        for index, factors in enumerate(self.factors):
            solved[..., index] = factors.solve(right[..., index])
        return solved


class WithSlowModes(NodeByNode):
    """Node by node, and then exactly on the few slow modes that span the network.

    Consensus, or the leading mode of an epidemic, shows at no single node. It leaves an outlying
    eigenvalue for each function of time, and GMRES pays for each anew. So the conditions are
    projected on these modes and solved there outright, for the residual that is left.

    Tang, Nabben, Vuik and Erlangga, J. Sci. Comput. 39 (2009), where this is called A-DEF2.
    """

    applications = 1

    @staticmethod
    def applies(conditions: Conditions) -> bool:
        """Whether the plant has such modes, and few enough."""
        if conditions.data.target is not None:  # a few modes say little of the Gramian
            return False
        count = conditions.hamiltonian.slow_modes.shape[1]
        return 0 < count * (2 * conditions.basis.size + 1) <= MOST_COARSE_UNKNOWNS

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        self.modes = modes = conditions.hamiltonian.slow_modes
        data = TrajectoryData(np.zeros((modes.shape[1], 1)))
        small = replace(conditions, hamiltonian=conditions.hamiltonian.projected(modes), data=data)
        self.inverse = np.linalg.inv(np.column_stack(list(map(small.apply, np.eye(small.size)))))

    def __call__(self, vector: Array) -> Array:
        conditions = self.conditions
        modes = self.modes
        solved = super().__call__(vector)
        left = conditions.parts(vector - conditions.apply(solved))
        batch = conditions.shape[1]
        # The batch goes first, so that each state has one row for the small system.
        rows = [np.tensordot(modes, part, (0, 0)).swapaxes(0, 1) for part in left if part.size]
        steps = np.hstack([row.reshape(batch, -1) for row in rows]) @ self.inverse.T
        ends = np.cumsum([row[0].size for row in rows])
        for part, row, step in zip(conditions.parts(solved), rows, np.hsplit(steps, ends)):
            part += np.tensordot(modes, step.reshape(row.shape), (1, 1))
        return solved
