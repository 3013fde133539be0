"""Anderson's acceleration of a fixed-point iteration s ← s + r(s).

The next point is the mix of the latest steps whose residual would be least if r were linear. Walker
and Ni, "Anderson acceleration for fixed-point iterations", 2011. SciPy's version cannot be stepped
or restarted by its caller.
"""

import numpy as np

from ...support.checks import Array

# Keeps the least squares solvable once the residuals become dependent.
RIDGE = 1e-10


class Anderson:
    """Remembers so many steps, for points of this size."""

    def __init__(self, size: int, memory: int) -> None:
        self._moves = np.empty((memory, size))
        self._changes = np.empty((memory, size))
        self._gram = np.zeros((memory, memory))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    @property
    def mixes(self) -> bool:
        """Whether the latest point was more than a plain step."""
        return self._count > 0

    def after(self, point: Array, residual: Array) -> Array:
        """The next point to try."""
        plain = (point + residual).ravel()
        residual = residual.ravel()
        last = self._last
        self._last = plain, residual
        if last is None:
            return plain.reshape(point.shape)
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        np.subtract(plain, last[0], out=self._moves[slot])
        np.subtract(residual, last[1], out=self._changes[slot])
        changes = self._changes[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used]
        ridge = RIDGE * (gram.diagonal() + residual @ residual) + np.finfo(float).tiny
        weights = np.linalg.solve(gram + np.diag(ridge), changes @ residual)
        return (plain - weights @ self._moves[:used]).reshape(point.shape)
