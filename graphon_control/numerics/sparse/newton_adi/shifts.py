"""The shifts σ of the ADI iteration, and solves with σ - M for a loop M = a - b K.

A shift is named by its rate: that of the real pole which it removes. Rates come from a fixed
geometric grid, so the sparse factors of σ - a serve every sweep and every gain, with b K as a
correction by Woodbury's formula. Where factors do not fit, GMRES solves from products alone.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, gmres

from ....errors import ConvergenceError
from ....support.checks import Array
from ....support.matrices import to_dense, transposed
from ....support.memory import fits_in_memory
from ....support.products import Product
from ....support.progress import Bar
from ...problem import CoupledProblem
from ..factorisation import FLOATS_PER_ENTRY, factorisation_fits, shifted_factors, woodbury_solver

# Rates are powers of this. A cycle shrinks each real mode in their range 17 times or more.
SHIFT_RATIO = 4.0
# In continuous time they are offset, so that they miss the round numbers that eigenvalues often
# are. Few bits keep the shifted diagonal exact.
SHIFT_OFFSET = 155 / 128


class ShiftedPlant:
    """The plant's products and shifted solves during one call. `direct` is whether factors fit.

    It counts each column as a product, and raises `ConvergenceError` past `most_products`.
    """

    def __init__(self, problem: CoupledProblem, bar: Bar, most_products: float) -> None:
        self.discrete = problem.timeline.discrete
        self.b = to_dense(problem.b)
        self.direct = factorisation_fits(problem.a, problem.states_per_node)
        self.products = 0
        self._most_products = most_products
        self._bar = bar
        self._a = problem.a
        self._factors = dict[float, SuperLU | None]()
        self._products = Product(problem.a), Product(transposed(problem.a))

    def rates(self, slowest: float, fastest: float) -> list[float]:
        """Rates from the grid that cover this range, the fastest first."""
        if self.discrete and not self.direct:
            return [1.0]  # plain steps, which need no solve
        offset = 1.0 if self.discrete else SHIFT_OFFSET
        low, high = np.round(np.log(np.array([slowest, fastest]) / offset) / np.log(SHIFT_RATIO))
        return (offset * SHIFT_RATIO ** np.arange(high, min(low, high) - 1, -1)).tolist()

    def shift(self, rate: float) -> float:
        """The mirror image of a pole that decays at this rate; inf for a sampled pole at 0."""
        if not self.discrete:
            return rate
        return (1 + rate) / (1 - rate) if rate != 1 else np.inf

    def rate_of(self, poles: Array) -> Array:
        """The rate whose shift suits each pole best."""
        return abs((1 - poles) / (1 + poles)) if self.discrete else abs(poles)

    def _count(self, columns: int) -> None:
        self.products += columns
        self._bar.update(columns)
        if self.products > self._most_products:
            raise ConvergenceError(f"The gain was not found in {self.products:,} products.")

    def times(self, gain: Array, x: Array, transposed: bool = False) -> Array:
        """M x, or Mᵀ x."""
        self._count(x.size // len(x))
        left, right = (gain.T, self.b.T) if transposed else (self.b, gain)
        return self._products[transposed](x) - left @ (right @ x)

    def solver(
        self, gain: Array, shift: float, transposed: bool = False
    ) -> Callable[[Array, float], Array]:
        """A function from x and a relative accuracy to (σ - M)⁻¹ x, or its transposed form."""
        factors = self._factorised(shift) if self.direct else None
        left, right = (gain.T, self.b.T) if transposed else (self.b, gain)
        trans = "T" if transposed else "N"
        solve = factors and woodbury_solver(partial(factors.solve, trans=trans), left, right)
        if solve is None:
            return partial(self._by_gmres, gain, shift, transposed)

        def counted(x: Array, _: float) -> Array:
            self._count(x.shape[1])
            return solve(x)

        return counted

    def _factorised(self, shift: float) -> SuperLU | None:
        """The factors of σ - a, which are kept while they fit. None if that is singular."""
        if shift not in self._factors:
            entries = sum(factors.nnz for factors in self._factors.values() if factors)
            if not fits_in_memory(FLOATS_PER_ENTRY * entries):
                self._factors.popitem()
            self._factors[shift] = shifted_factors(self._a, shift)
        return self._factors[shift]

    def _by_gmres(
        self,
        gain: Array,
        shift: float,
        transposed: bool,
        x: Array,
        accuracy: float,
        restart: int = 30,
        max_restarts: int = 40,
    ) -> Array:
        """(σ - M)⁻¹ x or its transposed form, a column at a time."""
        size = len(x)
        # Scaling by the diagonal evens out hubs and leaves.
        scale = shift + (abs(self._a.diagonal()) if sparse.issparse(self._a) else 0)

        def multiply(v: Array) -> Array:
            v = v / scale
            return shift * v - self.times(gain, v, transposed)

        operator = LinearOperator((size, size), multiply, dtype=float)
        y = np.empty_like(x)
        for column, right in enumerate(x.T):
            found, failed = gmres(
                operator, right, rtol=accuracy, restart=restart, maxiter=max_restarts
            )
            if failed:
                raise ConvergenceError("The plant is too stiff for products alone.")
            y[:, column] = found / scale
        return y
