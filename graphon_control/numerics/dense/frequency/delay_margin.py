"""The least delay, common to all inputs, that destabilises each of a stack of stable loops.

Each is given by T = L (I + L)⁻¹, where L is the loop broken at the inputs. A delay τ puts a pole at
iω where an eigenvalue ℓ of L(iω) has ℓ exp(-iωτ) = -1. The eigenvalue of T is then ½ + iy, and

    ωτ = π + 2 arctan(2y).

So all crossings of the line Re t = ½ are needed. They are eigenvalues of a Kronecker sum (Chen, Gu
and Nett, "A new method for computing delay margins for stability of linear delay systems", 1995).
That has 2 n m rows, so a larger loop follows the eigenvalues of T over the frequency instead. On
300 loops of two states the first way takes 5 ms, and the second 2 s.
"""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ....support.checks import Array
from ....support.matrices import BATCH_ENTRIES
from ....support.progress import progress_bar
from .transfer import FAR, Transfer

LARGEST_KRONECKER_SUM = 400
# Eigenvalues this close to the line cross it together.
ON_LINE = 1e-7
# Over a band this narrow, beside the distance to the nearest pole, an eigenvalue moves along a
# straight line.
STRAIGHT = 1e-5
# A whole number of steps is sought over so many turns of each crossing's phase.
MOST_TURNS = 200


class Crossings(NamedTuple):
    """Their frequencies ω and phases ωτ, and how many pairs of poles then turn unstable.

    That count is negative where poles turn stable again. The last axis lists the crossings.
    """

    frequencies: Array
    phases: Array
    counts: Array

    @property
    def delays(self) -> Array:
        return np.where(self.counts != 0, self.phases / self.frequencies, np.inf)


def delay_margin(loop: Transfer) -> Array:
    """The margins (k,) in ticks, which are whole in discrete time. inf if no delay destabilises."""
    system = loop.continuous()
    side = 2 * system.b[0].size
    if side <= LARGEST_KRONECKER_SUM:
        step = max(BATCH_ENTRIES // side**2, 1)
        found = [_by_kronecker(system[i : i + step]) for i in range(0, len(system), step)]
        if not loop.discrete:
            return np.concatenate([each.delays.min(axis=1) for each in found])
        crossings = [Crossings(*one) for each in found for one in zip(*each)]
    else:
        crossings = [_by_sweep(system[i : i + 1], loop.discrete) for i in range(len(system))]
    if not loop.discrete:
        return np.array([each.delays.min(initial=np.inf) for each in crossings])
    return np.array(list(map(_least_steps, crossings, _beyond(np.linalg.eigvals(system.d)))))


def _beyond(values: Array) -> Array:
    """How many eigenvalues of L lie outside the unit circle, given those of T."""
    return (values.real > 0.5).sum(axis=-1)


def _phase(values: Array) -> Array:
    return np.pi + 2 * np.arctan(2 * values.imag)


def _by_kronecker(system: Transfer) -> Crossings:
    """At a crossing, I - T(s) ⊗ I - I ⊗ T(-s) is singular. Its other zeros get a count of 0."""
    identity = np.eye(system.d.shape[-1])[None]
    a, b, c, d = system.a, system.b, system.c, system.d
    first = [np.kron(each, identity) for each in (a, b, c, d)]
    second = [np.kron(identity, each) for each in (-a, b, -c, d)]
    apart = np.block([[first[0], 0 * first[0]], [0 * first[0], second[0]]])
    inputs = np.concatenate([first[1], second[1]], axis=1)
    outputs = np.concatenate([first[2], second[2]], axis=2)
    through = np.linalg.pinv(np.eye(identity.size) - first[3] - second[3])
    roots = np.linalg.eigvals(apart + inputs @ through @ outputs)
    # Zeros come in mirrored pairs, so the upper half holds all frequencies.
    frequencies = np.sort(roots.imag, axis=1)[:, roots.shape[1] // 2 :]
    # A mode that is cut off leaves real zeros, at which nothing crosses.
    frequencies = np.maximum(frequencies, abs(system.poles).min(axis=1, keepdims=True) / FAR**2)
    edges = np.hstack([frequencies[:, :1] / 2, frequencies, 2 * frequencies[:, -1:]])
    between = np.linalg.eigvals(system.at(0.5j * (edges[:, 1:] + edges[:, :-1])))
    values = np.linalg.eigvals(system.at(1j * frequencies))
    distances = abs(values.real - 0.5)
    crosses = distances <= distances.min(axis=-1, keepdims=True) + ON_LINE
    phases = np.where(crosses, _phase(values), np.inf).min(axis=-1)
    return Crossings(frequencies, phases, -np.diff(_beyond(between), axis=1))


def _by_sweep(system: Transfer, all_of_them: bool) -> Crossings:
    """The crossings of one loop; or else only the one of the least delay."""
    found = []
    for crossing in _Sweep(system).in_order():
        found.append(crossing)
        if not all_of_them:
            break
    return Crossings(*np.reshape(found, (-1, 3)).T)


class _Sweep:
    """Halves the band of frequencies that may hold the least delay, until that band is straight."""

    def __init__(self, system: Transfer) -> None:
        self._system = system
        self._bands: list[tuple[float, int, float, float, Array, Array]] = []
        self._serial = count()

    def in_order(self) -> Iterator[tuple[float, float, int]]:
        """The frequency, the phase and the count of each crossing, by increasing delay."""
        grid = self._system.frequency_grid()
        with progress_bar("Finding the delay margin", " frequencies") as bar:
            before = self._values(grid[0])
            for low, high in zip(grid, grid[1:]):
                after = self._values(high)
                self._add(low, high, before, after)
                before = after
                bar.update()
            while self._bands:
                *_, low, high, before, after = heapq.heappop(self._bands)
                if high - low <= STRAIGHT * self._system.to_pole(low):
                    yield from _straight_crossings(low, high, before, after)
                    continue
                middle = (low + high) / 2
                values = self._values(middle)
                self._add(low, middle, before, values)
                self._add(middle, high, values, after)
                bar.update()

    def _values(self, frequency: float) -> Array:
        return np.linalg.eigvals(self._system.at(np.array([[1j * frequency]]))[0, 0])

    def _add(self, low: float, high: float, before: Array, after: Array) -> None:
        """Keep the band if an eigenvalue passes near enough to the line to have crossed it."""
        after = after[linear_sum_assignment(abs(before[:, None] - after) ** 2)[1]]
        moves = abs(after - before)
        near = abs(before.real - 0.5) + abs(after.real - 0.5) <= 2 * moves
        if near.any():
            lowest = (np.minimum(before.imag, after.imag) - moves)[near].min()
            delay = float(_phase(1j * lowest)) / high
            heapq.heappush(self._bands, (delay, next(self._serial), low, high, before, after))


def _straight_crossings(
    low: float, high: float, before: Array, after: Array
) -> Iterator[tuple[float, float, int]]:
    crosses = (before.real > 0.5) != (after.real > 0.5)
    before, after = before[crosses], after[crosses]
    shares = (0.5 - before.real) / (after - before).real
    frequencies = low + shares * (high - low)
    phases = _phase(before + shares * (after - before))
    for i in np.argsort(phases / frequencies):
        yield frequencies[i], phases[i], 1 if before[i].real > 0.5 else -1


def _least_steps(crossings: Crossings, at_nyquist: int) -> float:
    """The least whole delay that leaves poles outside the unit circle.

    Each crossing moves its poles once in every turn of its phase. Each step of delay also adds one
    for each eigenvalue of L(-1) outside the circle, of which there are `at_nyquist`.
    """
    frequencies, phases, counts = (each[crossings.counts != 0] for each in crossings)
    angles = 2 * np.arctan(frequencies)
    turns = 2 * np.pi * np.arange(MOST_TURNS)[:, None]
    steps = np.union1d(np.floor((phases + turns) / angles) + 1, np.arange(1, MOST_TURNS))
    passed = np.ceil((np.outer(steps, angles) - phases) / (2 * np.pi))
    unstable = 2 * passed @ counts + steps * at_nyquist
    return float(steps[unstable > 0].min(initial=np.inf))
