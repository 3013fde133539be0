"""Orthonormal combinations of decaying exponentials, and the adaptive choice of their poles.

These are the Takenaka-Malmquist functions. For shifts σₖ, the k-th has the Laplace transform

    √(2 Re σₖ) / (s + σₖ)  Π (s - σ̄ⱼ) / (s + σⱼ)    over j < k.

With equal shifts they are Laguerre's. Galerkin's method on them is the ADI iteration: of a
closed-loop mode with the pole λ, it leaves the share Π |λ + σ̄ⱼ| / |λ - σⱼ|. What it leaves of the
state is the remainder. So good shifts mirror the closed-loop poles. Those are estimated as Ritz
values from the last solution, and new shifts go where that share is largest, as by Penzl (2000).

Discrete time is mapped to continuous time by Cayley's transform, σ = (1 - λ) / (1 + λ).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.tolerances import EPS, TINY

FIRST_SHIFTS = 4
# Directions with less of the Gram matrix than this are its round-off.
GRAM_CUTOFF = 1e-14
# A new rate is at least this share of the slowest so far, since early Ritz values are rough.
SLOWEST_NEW_RATE = 0.01
# A Ritz value stands for the poles around it, so a shift placed on it leaves this share.
LEAST_SHARE_LEFT = 0.1
# A mode that no pole resolves is costless if its costate is this small beside that at the start.
COSTLESS_SHARE = 1e-3
# A Ritz value is off the boundary if it is this many times further from it than its own error.
CERTAINTY = 10.0
# Ritz values come from a Gram matrix, and so have no more than half of the digits.
LEAST_NOISE = 1e-7
# A remainder this much larger than a drift could make it has a growing mode in it.
GROWING_REMAINDER = 100.0


class RitzFit(NamedTuple):
    """Estimates of the closed loop's modes, from one solution.

    Attributes
    ----------
    poles, pole_errors, condition_numbers : the Ritz values, their errors to first order, and their
        sensitivity
    costless : which modes have hardly any costate
    remainder : the norm of the remainder
    unexplained : the norm of its part outside the span of these modes
    """

    poles: Array
    pole_errors: Array
    condition_numbers: Array
    costless: Array
    remainder: float
    unexplained: float


@dataclass(frozen=True)
class Exponentials:
    """`shifts` are the negated poles, in continuous time. A complex one stands for its pair.

    In discrete time the last shift is 1, a pure delay, whose coefficient is the remainder.
    """

    shifts: tuple[complex, ...]
    discrete: bool

    @staticmethod
    def first(rate: float, discrete: bool) -> "Exponentials":
        """The first basis: Laguerre's functions at the typical rate, or plain steps."""
        return Exponentials((1.0 if discrete else rate,) * FIRST_SHIFTS, discrete)

    @cached_property
    def size(self) -> int:
        """The number of functions."""
        return sum(2 if shift.imag else 1 for shift in self.shifts)

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """The derivative plus the jump at time 0, or the delay; and the values at time 0."""
        start: list[float] = []
        turns: list[float] = []
        for shift in self.shifts:
            start += [2 * shift.real**0.5, 0] if shift.imag else [(2 * shift.real) ** 0.5]
            turns += [abs(shift), 0] if shift.imag else [0]
        products = np.outer(start, start)
        rotation = np.diag(turns[:-1], 1)
        derivative = np.tril(products) - np.diag(products.diagonal()) / 2 + rotation - rotation.T
        if not self.discrete:
            return derivative, np.array(start)
        inverse = np.linalg.inv(np.eye(self.size) + derivative)
        return 2 * inverse - np.eye(self.size), np.sqrt(2) * inverse @ start

    def fit(self, x: Array, p: Array, x0: Array) -> RitzFit:
        """The Ritz values of the closed loop on the span of the state's coefficients.

        `x` and `p` are (rows, size), and `x0` (rows,) is the state where these functions begin. No
        product is needed, since the conditions tell what the loop does to each coefficient.
        """
        matrix, start = self.matrices
        # The loop M obeys M x = x @ motion + outer(remainder, inflow).
        if self.discrete:
            remainder = x[:, -1]
            gram = (x.T @ x)[:-1, :-1]
            motion = matrix[:-1, :-1]
            inflow = matrix[-1, :-1]
        else:
            remainder = x0 - x @ start
            gram = x.T @ x
            motion = -matrix
            inflow = -start
        used = slice(len(gram))
        units = np.sqrt(gram.diagonal() + EPS**2 * gram.diagonal().max()) + TINY
        # Divided in turn: the Gram matrix is zero while the iteration has not reached these times.
        energies, vectors = np.linalg.eigh(gram / units / units[:, None])
        kept = energies > GRAM_CUTOFF * energies[-1]
        # x @ whiten has orthonormal columns.
        whiten = vectors[:, kept] / np.sqrt(energies[kept]) / units[:, None]
        known = whiten.T @ (remainder @ x)[used]
        projected = (whiten.T @ gram @ motion + np.outer(known, inflow)) @ whiten
        poles, modes = np.linalg.eig(projected)
        condition_numbers = np.linalg.norm(np.linalg.inv(modes), axis=1)
        modes = whiten @ modes
        costate_gram = (p.T @ p)[used, used]
        costates = abs((modes.conj() * (costate_gram @ modes)).sum(axis=0))
        costless = costates * gram[0, 0] <= COSTLESS_SHARE**2 * costate_gram[0, 0]
        unexplained = remainder - x[:, used] @ (whiten @ known)
        sizes = [float(np.linalg.norm(part)) for part in (remainder, unexplained)]
        pole_errors = condition_numbers * sizes[1] * abs(inflow @ modes)
        return RitzFit(poles.astype(complex), pole_errors, condition_numbers, costless, *sizes)

    def shifts_of(self, poles: Array) -> Array:
        """The shift that removes each pole. The map is its own inverse."""
        return (1 - poles) / (1 + poles) if self.discrete else -poles

    def grows(self, fit: RitzFit, noise: float, fastest: float) -> bool:
        """Whether the remainder holds a growing mode, for coefficients this inexact.

        A costless drift is no such mode, though its Ritz values may stray across the boundary.
        Those that grow at a rate above `fastest` are ignored.
        """
        shifts = np.array(self.shifts, dtype=complex)
        noise = max(noise, LEAST_NOISE)
        pole_errors = fit.pole_errors + noise * fit.condition_numbers * (
            1 if self.discrete else abs(shifts).max()
        )
        growth = -self.decay_rates(fit.poles)
        if (fit.costless & (growth > CERTAINTY * pole_errors) & (growth < fastest)).any():
            return True
        # A drift grows linearly, and so by at most the time that these functions span, in units of
        # the fastest rate.
        duration = (2 * shifts.real / abs(shifts) ** 2).sum() * abs(shifts).max()
        return bool(fit.remainder > GROWING_REMAINDER * (1 + duration))

    def decay_rates(self, poles: Array) -> Array:
        """In each tick; negative for a pole that grows."""
        return -np.log(abs(poles) + EPS) if self.discrete else -poles.real

    @property
    def slowest_rate(self) -> float:
        """The least decay rate among these functions."""
        rates = self.decay_rates(self.shifts_of(np.array(self.shifts, dtype=complex)))
        return float(min(rates.min(), 1 if self.discrete else np.inf))

    def extended(self, fit: RitzFit, size: int) -> "Exponentials":
        """About `size` functions, with new poles where these functions do worst."""
        shifts = np.array(self.shifts, dtype=complex)
        floor = SLOWEST_NEW_RATE * self.slowest_rate
        rates = abs(self.decay_rates(fit.poles))
        # A costless mode on the boundary stays as it is, and no shift would shrink it.
        wanted = (fit.poles.imag >= 0) & ~(
            fit.costless & (rates < floor + CERTAINTY * fit.pole_errors)
        )
        poles = fit.poles[wanted]
        rates = np.maximum(rates[wanted], floor)
        poles = np.exp(1j * np.angle(poles) - rates) if self.discrete else 1j * poles.imag - rates
        points = self.shifts_of(poles) if len(poles) else shifts
        # A nearly real pair takes one real shift.
        points = np.where(abs(points.imag) < 0.1 * points.real, abs(points), points)
        scores = sum(_log_share_left(points, shift) for shift in self.shifts)
        added: list[complex] = []
        missing = size - self.size - self.discrete
        while missing > 0:
            shift = complex(points[np.argmax(scores)])
            added.append(shift)
            scores = scores + _log_share_left(points, shift)
            missing -= 2 if shift.imag else 1
        return Exponentials((*self.shifts, *added, *[1.0] * self.discrete), self.discrete)


def _share_left(points: Array, shift: complex) -> Array:
    """What a shift, with its conjugate, leaves of the modes whose own shifts are `points`."""
    factor = abs(points - shift) / abs(points + np.conj(shift))
    return factor * abs(points - np.conj(shift)) / abs(points + shift) if shift.imag else factor


def _log_share_left(points: Array, shift: complex) -> Array:
    return np.log(np.maximum(_share_left(points, shift), LEAST_SHARE_LEFT))
