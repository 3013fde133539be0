"""The functions of time in which a trajectory is expanded, and how to add more.

    a finite horizon                       polynomials on panels (`numerics.panels`)
    an infinite one                        decaying `exponentials`
    an infinite one, read at given times   panels up to the last of those, then exponentials

Polynomials may jump between panels, and the time matrix holds each jump against the value that
comes from the left, as in the discontinuous Galerkin method. Coefficients are arrays
(states, batch, functions), so a matrix in time acts on the last axis.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ....support.caching import cached_property
from ....support.checks import Array
from ...panels import Panels, in_time, next_count
from .exponentials import Exponentials, RitzFit

# A costate this much smaller than the state is not resolved for its own sake.
LEAST_COSTATE = 1e-6
# Refinement aims at this share of the tolerance, so that one more level is enough to confirm it.
REFINEMENT_AIM = 0.03


class Shortfall(NamedTuple):
    """What a basis misses of a solution: the last terms on each panel, and the remainder."""

    panel_errors: Array
    fit: RitzFit | None

    def error(self, order: int) -> float:
        """The error that this suggests, in an answer of this `order` (see `Goal`).

        The remainder counts only as far as no known mode explains it. It counts squared, since it
        lies far in the future, and its effect on early times shrinks as much again.
        """
        later = self.fit.unexplained if self.fit else 0.0
        return float(max(self.panel_errors.max(initial=0) ** order, later**2))

    def error_if_costly(self, order: int) -> float:
        """The same, if all of the remainder counts."""
        return max(self.error(order), self.fit.remainder**2 if self.fit else 0.0)


@dataclass(frozen=True)
class TimeBasis:
    """Orthonormal functions: `panels` from time 0, then `tail` for all time after them."""

    panels: Panels | None
    tail: Exponentials | None
    discrete: bool

    @property
    def split(self) -> int:
        """The number of functions on the panels."""
        return self.panels.size if self.panels else 0

    @cached_property
    def size(self) -> int:
        return self.split + (self.tail.size if self.tail else 0)

    @cached_property
    def time_matrix(self) -> Array:
        """The derivative plus the jump at time 0, or in discrete time the delay."""
        if not self.tail:
            assert self.panels
            return self.panels.time_matrix()
        later, entry = self.tail.matrices
        if not self.panels:
            return later
        matrix = block_diag(self.panels.time_matrix(), later)
        link = np.outer(entry, self.panels.ends[1])
        matrix[self.split :, : self.split] = link if self.discrete else -link
        return matrix

    @cached_property
    def start(self) -> Array:
        """Each function at time 0."""
        if self.panels:
            return self.values(np.zeros(1))[0]
        assert self.tail
        return self.tail.matrices[1]

    @cached_property
    def end(self) -> Array:
        """The weights that give the final state, or the remainder; see `end_has_x0`.

        In continuous time the remainder is the state where the exponentials begin, less the value
        that they start with.
        """
        if self.discrete:
            return np.eye(1, self.size, self.size - 1)[0]
        return np.concatenate(
            [
                self.panels.ends[1] if self.panels else [],
                -self.tail.matrices[1] if self.tail else [],
            ]
        )

    @property
    def end_has_x0(self) -> bool:
        """Whether the initial state is to be added to what `end` gives."""
        return not (self.discrete or self.panels)

    def values(self, ticks: Array) -> Array:
        """Each function at ticks on the panels, (ticks, size)."""
        assert self.panels
        return np.pad(self.panels.values(ticks), ((0, 0), (0, self.size - self.split)))

    def carry(self, coefficients: Array, coarse: "TimeBasis", out: Array) -> None:
        """Write into `out`, which is zero, the same trajectory in this refinement of `coarse`."""
        if self.panels and coarse.panels:
            overlap = self.panels.overlap(coarse.panels)
            out[..., : self.split] = in_time(overlap.T, coefficients[..., : coarse.split])
        later = coefficients[..., coarse.split :]
        out[..., self.split : self.split + later.shape[-1]] = later

    def grows(self, shortfall: Shortfall, noise: float, fastest: float = np.inf) -> bool:
        """Whether the remainder holds a mode that grows, at a rate below `fastest`."""
        return bool(self.tail and shortfall.fit and self.tail.grows(shortfall.fit, noise, fastest))

    def shortfall(self, x: Array, p: Array, x0: Array) -> Shortfall:
        """What these functions miss of the coefficients x and p, for states x0 of norm 1."""
        x = x.reshape(-1, self.size)
        p = p.reshape(-1, self.size)
        entry = x0.ravel()
        errors = np.zeros(0)
        fit = None
        split = self.split
        if self.panels:
            errors, size = self.panels.errors(np.einsum("ij,ij->j", x, x))
            # In discrete time the input follows the next costate, which must fit the panels too.
            for costate in [p, p @ self.time_matrix] if self.discrete else [p]:
                energies = np.einsum("ij,ij->j", costate, costate)
                errors = np.maximum(errors, self.panels.errors(energies, LEAST_COSTATE * size)[0])
            entry = x[:, :split] @ self.panels.ends[1]
        if self.tail:
            fit = self.tail.fit(x[:, split:], p[:, split:], entry)
        return Shortfall(errors, fit)

    def refined(self, shortfall: Shortfall, tol: float, order: int, expected: float) -> "TimeBasis":
        """A basis that holds this one, with more functions where they are lacking.

        A costless remainder never shrinks, so it counts for no more than the `expected` error.
        """
        panels = self.panels
        tail = self.tail
        fit = shortfall.fit
        later = max(min(fit.remainder**2, expected), fit.unexplained**2) if fit else 0.0
        if panels:
            wanted = (REFINEMENT_AIM * tol) ** (1 / order)
            panels = panels.refined(
                shortfall.panel_errors, wanted, to_blame=later < REFINEMENT_AIM * tol
            )
        if tail and fit:
            tail = tail.extended(fit, next_count(tail.size, later, REFINEMENT_AIM * tol))
        return TimeBasis(panels, tail, self.discrete)
