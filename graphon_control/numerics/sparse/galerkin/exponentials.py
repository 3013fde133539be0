"""Orthonormal combinations of decaying exponentials, for all time to come.

These are the Takenaka-Malmquist functions; with equal poles they are Laguerre's. Their
coefficients obey a recursion in which a mode λ shrinks by Π |λ - μ| / |λ + μ̄| over the poles μ,
as in the ADI iteration. What the recursion leaves of the state is the remainder. New poles are
chosen among Ritz values of the closed loop, as by Penzl (2000). Discrete time is mapped to
continuous time by Cayley's transform.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....support.caching import cached_property
from ....support.checks import EPS, TINY, Array

FIRST_COUNT = 4
# Directions with less of the Gram matrix than this are its round-off.
GRAM_CUTOFF = 1e-14
# A new pole is at most this much slower than the slowest so far, since early Ritz values are rough.
SLOWEST_RATIO = 0.01
# A Ritz value stands for the poles around it, so a pole placed on it leaves this share.
LEAST_FACTOR = 0.1
# A mode that no pole resolves is costless if its costate is this small beside that at the start.
COSTLESS_SHARE = 1e-3
# A Ritz value is off the boundary if it is this many times further from it than its own error.
CERTAINTY = 10.0
# Ritz values come from a Gram matrix, and so have no more than half of the digits.
LEAST_NOISE = 1e-7
# A remainder this much larger than a drift could make it has a growing mode in it.
GROWTH = 100.0


class RitzFit(NamedTuple):
    """The modes that explain the coefficients, and the remainder with the part they do not.

    `doubts` are the errors of the poles, to first order, and `conditions` their condition numbers.
    """

    poles: Array
    doubts: Array
    conditions: Array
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
        return Exponentials((1.0 if discrete else rate,) * FIRST_COUNT, discrete)

    @cached_property
    def size(self) -> int:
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
        """Ritz values of the closed loop, from coefficients (rows, size) and the first state."""
        matrix, start = self.matrices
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
        whiten = vectors[:, kept] / np.sqrt(energies[kept]) / units[:, None]
        known = whiten.T @ (remainder @ x)[used]
        projected = (whiten.T @ gram @ motion + np.outer(known, inflow)) @ whiten
        poles, modes = np.linalg.eig(projected)
        conditions = np.linalg.norm(np.linalg.inv(modes), axis=1)
        modes = whiten @ modes
        costate_gram = (p.T @ p)[used, used]
        costates = abs((modes.conj() * (costate_gram @ modes)).sum(axis=0))
        costless = costates * gram[0, 0] <= COSTLESS_SHARE**2 * costate_gram[0, 0]
        unexplained = remainder - x[:, used] @ (whiten @ known)
        sizes = [float(np.linalg.norm(part)) for part in (remainder, unexplained)]
        doubts = conditions * sizes[1] * abs(inflow @ modes)
        return RitzFit(poles.astype(complex), doubts, conditions, costless, *sizes)

    def shifts_of(self, poles: Array) -> Array:
        return (1 - poles) / (1 + poles) if self.discrete else -poles

    def grows(self, fit: RitzFit, noise: float, fastest: float) -> bool:
        """Whether the remainder holds a growing mode, for coefficients this inexact.

        A costless drift is no such mode, though its Ritz values may stray across the boundary.
        Those that grow at a rate above `fastest` are ignored.
        """
        shifts = np.array(self.shifts, dtype=complex)
        noise = max(noise, LEAST_NOISE)
        doubts = fit.doubts + noise * fit.conditions * (1 if self.discrete else abs(shifts).max())
        growth = -self.decay_rates(fit.poles)
        if (fit.costless & (growth > CERTAINTY * doubts) & (growth < fastest)).any():
            return True
        # A drift covers no more than the time that these functions span.
        duration = (2 * shifts.real / abs(shifts) ** 2).sum() * abs(shifts).max()
        return bool(fit.remainder > GROWTH * (1 + duration))

    def decay_rates(self, poles: Array) -> Array:
        return -np.log(abs(poles) + EPS) if self.discrete else -poles.real

    @property
    def slowest_rate(self) -> float:
        rates = self.decay_rates(self.shifts_of(np.array(self.shifts, dtype=complex)))
        return float(min(rates.min(), 1 if self.discrete else np.inf))

    def extended(self, fit: RitzFit, size: int) -> "Exponentials":
        """About `size` functions, with new poles where these functions do worst."""
        shifts = np.array(self.shifts, dtype=complex)
        floor = SLOWEST_RATIO * self.slowest_rate
        rates = abs(self.decay_rates(fit.poles))
        wanted = (fit.poles.imag >= 0) & ~(fit.costless & (rates < floor + CERTAINTY * fit.doubts))
        poles = fit.poles[wanted]
        rates = np.maximum(rates[wanted], floor)
        poles = np.exp(1j * np.angle(poles) - rates) if self.discrete else 1j * poles.imag - rates
        points = self.shifts_of(poles) if len(poles) else shifts
        points = np.where(abs(points.imag) < 0.1 * points.real, abs(points), points)
        scores = sum(_log_factor(points, shift) for shift in self.shifts)
        added: list[complex] = []
        missing = size - self.size - self.discrete
        while missing > 0:
            shift = complex(points[np.argmax(scores)])
            added.append(shift)
            scores = scores + _log_factor(points, shift)
            missing -= 2 if shift.imag else 1
        return Exponentials((*self.shifts, *added, *[1.0] * self.discrete), self.discrete)


def _factor(points: Array, shift: complex) -> Array:
    factor = abs(points - shift) / abs(points + np.conj(shift))
    return factor * abs(points - np.conj(shift)) / abs(points + shift) if shift.imag else factor


def _log_factor(points: Array, shift: complex) -> Array:
    return np.log(np.maximum(_factor(points, shift), LEAST_FACTOR))
