"""The conditions of optimality of a window without limits, for a stack of small plants.

With the costates p, the unknowns x₀, (u₀, p₁, x₁), (u₁, p₂, x₂), ... obey

    x₀ = start,    (r + ρ) u + nᵀx + bᵀp⁺ = pull,    a x + b u - x⁺ = -force,
    (q + ρ) x + n u + aᵀp⁺ - p = pull,    and at the end (z + ρ) x - p = pull.

That is a banded matrix. One LU factorisation by LAPACK holds the whole stack, and each solve then
takes no loop in Python, as a Riccati sweep would. It is stable on unstable plants too.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...support.checks import Array
from ..dense.balancing import balancing, diagonal_roots
from ..dense.lq_data import LQStack
from ..dense.stacks import transpose


class Rows(NamedTuple):
    """Where the unknowns stand, for so many steps, states and inputs. The equations stand alike."""

    steps: int
    n: int
    m: int

    @property
    def size(self) -> int:
        return self.n + self.steps * (2 * self.n + self.m)

    @property
    def width(self) -> int:
        """How far the band reaches from the diagonal."""
        return 2 * self.n + self.m - 1

    @property
    def _by_step(self) -> Array:
        return np.arange(self.n, self.size).reshape(self.steps, -1)

    @property
    def inputs(self) -> Array:
        """(steps, m)."""
        return self._by_step[:, : self.m]

    @property
    def costates(self) -> Array:
        """(steps, n)."""
        return self._by_step[:, self.m : -self.n]

    @property
    def states(self) -> Array:
        """(steps + 1, n), from step 0."""
        return np.vstack([np.arange(self.n), self._by_step[:, -self.n :]])

    @property
    def signals(self) -> Array:
        """Each step's inputs and the states that follow, (steps, m + n)."""
        return np.hstack([self.inputs, self.states[1:]])


class Window:
    """The factors for the plants of `data`, with these final weights, and the ρ of each row."""

    def __init__(self, data: LQStack, final: Array, rows: Rows, added: Array) -> None:
        self.rows = rows
        self.is_valid = bool(data.valid.all())
        count = len(final)
        width = rows.width
        x, u, p = rows.states, rows.inputs, rows.costates
        # Pivots are chosen by size, which must not depend on the user's units.
        states = balancing(*data.reduced)
        self._units = units = np.empty((count, rows.size))
        units[:, x] = states[:, None]
        units[:, p] = 1 / states[:, None]
        units[:, u] = 1 / diagonal_roots(data.r)[:, None]
        self._scales = scales = units.copy()
        scales[:, x[0]] = 1 / states
        band = np.zeros((count, rows.size, 3 * width + 1))

        def put(equations: Array, unknowns: Array, block: Array) -> None:
            i, j = equations[:, :, None], unknowns[:, None]
            band[:, j, 2 * width + i - j] = block[:, None] * scales[:, i] * units[:, j]

        identity = np.eye(rows.n)[None]
        put(x[:1], x[:1], identity)
        put(u, u, data.r)
        put(u, p, transpose(data.b))
        put(p, u, data.b)
        put(p, x[:-1], data.a)
        put(p, x[1:], -identity)
        put(x[1:], p, -identity)
        put(x[1:-1], p[1:], transpose(data.a))
        put(x[1:-1], x[1:-1], data.q)
        put(x[-1:], x[-1:], final)
        if data.n.any():
            put(u, x[:-1], transpose(data.n))
            put(x[1:-1], u[1:], data.n)
        band[:, :, 2 * width] += added * scales * units
        stored = band.reshape(-1, band.shape[-1]).T
        self._factors, self._pivots, _ = lapack.dgbtrf(stored, width, width, overwrite_ab=True)

    def solve(self, given: Array, values: Array, wanted: Array) -> Array:
        """The unknowns (k, wanted, columns), if the equations `given` have these right sides."""
        count, size = self._units.shape
        width = self.rows.width
        right = np.zeros((values.shape[-1], count, size))
        right[..., given] = np.moveaxis(values, -1, 0) * self._scales[:, given]
        flat = right.reshape(len(right), -1).T
        found, _ = lapack.dgbtrs(self._factors, width, width, flat, self._pivots, overwrite_b=True)
        return np.moveaxis(
            found.T.reshape(right.shape)[..., wanted] * self._units[:, wanted], 0, -1
        )
