"""Stacks of transfer matrices H(z) = c (z - a)⁻¹ b + d, where z is iω or exp(iω)."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.tolerances import TINY
from ..balancing import balancing, in_units
from ..stability import CLUSTER, Modes, growth
from ..stacks import size, solve, transpose
from ..triangular import eigenvalues, irreducible_blocks, triangular_order

# From this many states on, one Schur form is cheaper than a factorisation at each frequency.
SCHUR_STATES = 40
# A gain's error may move a costless pole this far from the boundary, beside the norm of a.
NEARLY_MARGINAL = 1e-9
# Modes whose part in H is this small beside its terms have none.
HIDDEN = 1e-9
# A step in frequency is this share of the distance to the nearest pole.
POLE_SHARE = 0.5
# Beyond this factor from all poles and from a loop's bandwidth, H no longer changes.
FAR = 1e4


@dataclass(frozen=True, eq=False)
class Transfer:
    """a is (k, n, n), b (k, n, m), c (k, p, n) and d (k, p, m)."""

    a: Array
    b: Array
    c: Array
    d: Array
    discrete: bool

    def __len__(self) -> int:
        return len(self.a)

    def __getitem__(self, index: Array | slice) -> "Transfer":
        return Transfer(self.a[index], self.b[index], self.c[index], self.d[index], self.discrete)

    @cached_property
    def poles(self) -> Array:
        """(k, n)."""
        return eigenvalues(self.a).astype(complex)

    def at(self, points: Array) -> Array:
        """The values (k, F, p, m) at complex points (k, F). They are not finite at a pole."""
        n = self.a.shape[-1]
        if len(self) == 1 and n >= SCHUR_STATES:
            return np.array([[self._by_schur(point) for point in points[0]]])
        shifted = points[..., None, None] * np.eye(n) - self.a[:, None]
        pushed = np.broadcast_to(self.b[:, None], (*points.shape, *self.b.shape[1:]))
        states = solve(shifted.reshape(-1, n, n), pushed.reshape(-1, *self.b.shape[1:]) + 0j)
        return self.c[:, None] @ states.reshape(pushed.shape) + self.d[:, None]

    @cached_property
    def _triangular(self) -> tuple[Array, Array, Array]:
        triangle, basis = linalg.rsf2csf(*linalg.schur(self.a[0]))
        return triangle, basis.conj().T @ self.b[0], self.c[0] @ basis

    def _by_schur(self, point: complex) -> Array:
        triangle, b, c = self._triangular
        shifted = point * np.eye(len(triangle)) - triangle
        if not shifted.diagonal().all():
            return np.full(self.d.shape[1:], np.inf)
        return c @ linalg.solve_triangular(shifted, b, check_finite=False) + self.d[0]

    def to_pole(self, frequency: float) -> float:
        """The distance to the nearest pole, in continuous time."""
        return float(abs(1j * frequency - self.poles).min())

    def frequency_grid(self) -> list[float]:
        """For one stable H in continuous time, frequencies between which it changes smoothly."""
        sizes = abs(self.poles)
        end = FAR * max(sizes.max(), abs(self.c @ self.b).max())
        grid = [sizes.min() / FAR]
        while grid[-1] < end:
            grid.append(grid[-1] + POLE_SHARE * self.to_pole(grid[-1]))
        return grid

    def balanced(self) -> "Transfer":
        """The same H, in units that even out the entries, and with a as triangular as can be.

        A Schur form keeps that shape, and with it the tiny and the huge entries of a platoon's H.
        """
        order = triangular_order(abs(self.a).max(axis=0))
        a = self.a[:, order[:, None], order]
        system = replace(self, a=a, b=self.b[:, order], c=self.c[..., order])
        system = system.in_units(balancing(a, 0 * a, 0 * a))
        # That leaves free the units of states that a does not link both ways.
        b, c = (each / np.maximum(size(each), TINY)[:, None, None] for each in (system.b, system.c))
        rate = np.where(size(system.a) > 0, size(system.a), 1)[:, None, None]
        return system.in_units(
            balancing(system.a, rate * b @ transpose(b), rate * transpose(c) @ c)
        )

    def in_units(self, units: Array) -> "Transfer":
        a = in_units(self.a, units)
        return replace(self, a=a, b=self.b / units[..., None], c=self.c * units[:, None])

    def continuous(self) -> "Transfer":
        """A stable H with the same values, at the frequencies tan(ω / 2) if it was discrete."""
        if not self.discrete:
            return self
        identity = np.eye(self.a.shape[-1])
        inverse = np.linalg.inv(self.a + identity)
        b = inverse @ self.b
        a = inverse @ (self.a - identity)
        return Transfer(a, 2 * b, self.c @ inverse, self.d - self.c @ b, False)

    def inner_loops(self) -> list["Transfer"]:
        """Stacks of the diagonal blocks of one square H, which together have its eigenvalues."""
        n = self.a.shape[-1]
        pattern = np.block([[self.a[0], self.b[0]], [self.c[0], self.d[0]]]) != 0
        loops = []
        for rows in irreducible_blocks(pattern):
            counts = (rows < n).sum(axis=1)
            for count in np.setdiff1d(counts, [0, rows.shape[1]]):
                states, inputs = np.hsplit(rows[counts == count], [count])
                sides = product((states, inputs - n), repeat=2)
                matrices = zip((self.a, self.b, self.c, self.d), sides)
                a, b, c, d = (each[0, i[:, :, None], j[:, None]] for each, (i, j) in matrices)
                loops.append(Transfer(a, b, c, d, self.discrete))
        return loops

    def reduced(self) -> "Reduced":
        """The same H, without the modes that last but have no part in it."""
        system = self.balanced()
        a, b, c = (each.copy() for each in (system.a, system.b, system.c))
        norms = size(a)[:, None]
        excess = growth(system.poles, self.discrete)
        lasts = np.zeros(len(self), dtype=bool)
        grows = np.zeros(len(self), dtype=bool)
        for i in np.flatnonzero((excess >= -CLUSTER * norms).any(axis=1)):
            modes = Modes(a[i], self.discrete)
            is_near = abs(growth(modes.poles, self.discrete)) <= NEARLY_MARGINAL * modes.norm
            grows[i] = ((modes.sides > 0) & ~is_near).any()
            lasting = modes.sides >= 0
            split = _without(modes, lasting | is_near, b[i], c[i])
            if split is None and (is_near & ~lasting).any():
                split = _without(modes, lasting, b[i], c[i])
            if split is not None:
                a[i], b[i], c[i] = split
            lasts[i] = split is None and lasting.any()
        return Reduced(replace(system, a=a, b=b, c=c), lasts, grows)


@dataclass(frozen=True, eq=False)
class Reduced:
    """A `system`, where some mode in its H `lasts`, and where a mode `grows`, be it hidden."""

    system: Transfer
    lasts: Array
    grows: Array


def _without(modes: Modes, chosen: Array, b: Array, c: Array) -> tuple[Array, Array, Array] | None:
    """a, b and c with the chosen modes cut off and decaying; None if none can be.

    In the Schur form [[T₁, T₁₂], [0, T₂]] they come first, and T₁ Y - Y T₂ = -T₁₂ parts them from
    the others. They have no part in H if their c₁ T₁ʲ b₁ all vanish.
    """
    count = int(chosen.sum())
    if not count:
        return None
    triangle, basis = modes.ordered(chosen)
    own, rest = triangle[:count, :count], triangle[count:, count:]
    mixing = np.zeros((count, len(rest)))
    if rest.size:
        mixing, scale, _ = linalg.lapack.dtrsyl(own, rest, -triangle[:count, count:], isgn=-1)
        mixing /= scale
    b_own, b_rest = np.vsplit(basis.T @ b, [count])
    c_own, c_rest = np.hsplit(c @ basis, [count])
    pushed = b_own - mixing @ b_rest
    terms = np.linalg.norm(c, 1) * np.linalg.norm(b, 1) * (1 + abs(mixing).max(initial=0))
    drift = (own - modes.discrete * np.eye(count)) / (modes.norm or 1)
    for _ in range(count):
        if abs(c_own @ pushed).max() > HIDDEN * terms:
            return None
        pushed = drift @ pushed
    decay = 0 if modes.discrete else abs(modes.poles[~chosen]).max(initial=0) or 1
    return (
        linalg.block_diag(-decay * np.eye(count), rest),
        np.vstack([0 * b_own, b_rest]),
        np.hstack([0 * c_own, c_own @ mixing + c_rest]),
    )
