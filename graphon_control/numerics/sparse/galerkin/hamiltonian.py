"""Hamilton's equations for the state x and the costate p, with the input eliminated.

With u = -r⁻¹(bᵀp + nᵀx),

    dx/dt = a x - g p,    -dp/dt = aᵀp + q x,    or    x⁺ = a x - g p⁺,    p = aᵀp⁺ + q x,

where a, g and q stand for a - b r⁻¹nᵀ, b r⁻¹bᵀ and q - n r⁻¹nᵀ.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.matrices import transposed
from ....support.products import Product
from ...problem import CoupledProblem, Matrix
from ..power_method import growth_factors
from ..ritz_poles import growing_modes, leading_modes
from ..structure import alike, inverses, is_diagonal, is_zero, random_signs

# A left and a right mode that differ by less than this count as one.
SAME_MODE = 1e-3
# Ritz vectors are rough, so one with less than this share of the typical weight may be costless.
COSTLESS_RITZ_WEIGHT = 1e-6


class HamiltonianBlocks(NamedTuple):
    """The matrices a, g and q above."""

    a: Matrix
    g: Matrix
    q: Matrix


class SparseHamiltonian:
    """The blocks, in a unit of cost that makes the costate about as large as the state.

    Attributes
    ----------
    a, a_transposed, g, q, z : products with the blocks, and with the final weight
    exact : the blocks as matrices. They are operators if r⁻¹ is not sparse.
    near : the same with a sparse matrix near r⁻¹, for preconditioners
    cost_unit : the true costate over the one that the blocks describe
    rate : a typical rate of the closed loop
    typical_weight : the size of q
    """

    def __init__(self, problem: CoupledProblem) -> None:
        self.problem = problem
        self.discrete = problem.timeline.discrete
        self.size = problem.n_states
        self.inverse_r, near_inverse = inverses(problem.r)
        self.b_transposed = transposed(problem.b)
        exact = self._blocks(self.inverse_r)
        a, g, q = exact
        near = exact if near_inverse is self.inverse_r else self._blocks(near_inverse)

        probe = random_signs(self.size)
        size_a, size_g, size_q = (_rms(block @ probe) for block in exact)
        self.rate = float(np.hypot(size_a, np.sqrt(size_g * size_q))) or 1 / min(self.span, 1e300)
        if not (size_a or size_g * size_q or problem.timeline.finite):
            self.rate = 1.0
        duration = 1.0 if self.discrete else min(1 / self.rate, self.span)
        # The costate of a unit state is about the lesser of two costs: of leaving it alone for a
        # time constant, and of steering it to rest in that time.
        from_weights = size_q * duration + _rms(problem.z @ probe) * problem.timeline.finite
        from_inputs = 1 / (size_g * duration) if size_g else np.inf
        self.cost_unit = min(from_weights or np.inf, from_inputs)
        if self.cost_unit == np.inf:
            self.cost_unit = 1.0
        # What it costs to bring a unit state to rest at the typical rate.
        self.steering_cost = from_inputs / self.cost_unit if size_g else 1.0

        unit = self.cost_unit
        self.typical_weight = size_q / unit or 1.0
        self.exact = HamiltonianBlocks(a, g * unit, q / unit)
        self.near = (
            self.exact if near is exact else HamiltonianBlocks(near.a, near.g * unit, near.q / unit)
        )
        self.a = Product(self.exact.a)
        self.g = Product(self.exact.g)
        self.q = Product(self.exact.q)
        self.a_transposed = Product(transposed(a))
        self.z = Product(problem.z / unit)

    @property
    def span(self) -> float:
        """The horizon in ticks."""
        return self.problem.timeline.span

    def _blocks(self, inverse_r: Matrix) -> HamiltonianBlocks:
        problem = self.problem
        b, inverse, b_transposed = alike(problem.b, inverse_r, self.b_transposed)
        g = b @ inverse @ b_transposed
        if is_zero(problem.n):
            return HamiltonianBlocks(problem.a, g, problem.q)
        a, b, q, n, inverse = alike(problem.a, problem.b, problem.q, problem.n, inverse_r)
        direct = inverse @ transposed(n)
        return HamiltonianBlocks(a - b @ direct, g, q - n @ direct)

    def inputs(self, x: Array, p: Array) -> Array:
        """The optimal input for each state and (in discrete time, next) costate."""
        force = self.cost_unit * (self.b_transposed @ p.reshape(self.size, -1))
        if not is_zero(self.problem.n):
            force += self.problem.n.T @ x.reshape(self.size, -1)
        return -(self.inverse_r @ force).reshape(-1, *p.shape[1:])

    @cached_property
    def input_scale(self) -> float:
        """The size of the input for a typical state and costate of size 1."""
        probe = random_signs(self.size)
        return float(np.linalg.norm(self.inputs(probe, probe[::-1])) / np.sqrt(self.size))

    @cached_property
    def fastest_rate(self) -> float:
        """About the largest modulus of a closed-loop pole, in continuous time."""

        def twice(pair: Array) -> Array:
            """Poles come in pairs ±λ, which the square of the Hamiltonian matrix joins."""
            x, p = pair
            for _ in range(2):
                x, p = self.a(x) - self.g(p), -self.q(x) - self.a_transposed(p)
            return np.array([x, p])

        start = np.array([random_signs(self.size), np.zeros(self.size)])
        # Few steps will do, since the panels need the rate only within a factor of two.
        growth = np.trim_zeros(growth_factors(twice, start, steps=3))
        return max(self.rate, float(np.sqrt(growth[-1]))) if growth.size else self.rate

    @cached_property
    def slow_modes(self) -> Array:
        """Orthonormal columns that span the right and left modes of a that stand out as slow."""
        sides = [leading_modes(a, self.size, self.discrete) for a in (self.a, self.a_transposed)]
        modes = np.hstack(sides)
        return linalg.orth(modes, SAME_MODE) if modes.size else modes

    @cached_property
    def has_costless_growth(self) -> bool:
        """Whether a is seen to have a growing mode on which q vanishes."""
        if is_diagonal(self.exact.q) and self.exact.q.diagonal().all():
            return False
        modes = growing_modes(self.a, self.size, self.discrete)
        if not modes.size:
            return False
        costs = sum((part * self.q(part)).sum(axis=0) for part in (modes.real, modes.imag))
        return bool(np.min(costs) <= COSTLESS_RITZ_WEIGHT * self.typical_weight)

    def projected(self, columns: Array) -> "SparseHamiltonian":
        """A copy whose products act on the coordinates in these orthonormal columns."""
        small = copy.copy(self)
        small.a, small.a_transposed, small.g, small.q, small.z = (
            Product(sparse.csr_array(columns.T @ times(columns)))
            for times in (self.a, self.a_transposed, self.g, self.q, self.z)
        )
        return small

    @property
    def entries(self) -> int:
        """The entries that one product with the sparse Hamiltonian visits."""
        a, g, q = self.near
        return 2 * (a.nnz + self.size) + g.nnz + q.nnz


def _rms(vector: Array) -> float:
    """The root mean square."""
    return float(np.linalg.norm(vector) / np.sqrt(len(vector)))
