"""A trajectory of a large linear system, as a chain of small systems on Krylov spaces.

    x(start + s) ≈ V exp(s H) y,    or V Hˢ y in discrete time.

V spans powers of M times the state. Where those allow only short steps, and a sparse factorisation
fits, it spans powers of (σ - M)⁻¹, whose steps do not shrink with stiffness.

Saad, SIAM J. Numer. Anal. 29 (1992); van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27 (2006).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ....errors import ConvergenceError
from ....support.checks import EPS, Array
from ...arnoldi import Arnoldi
from ..dynamics import Dynamics
from ..factorisation import Solver

# Longer bases allow longer steps, but their orthogonalisation soon costs more than the products.
MOST_VECTORS = 30
# The error is judged by the change that the last few vectors made.
CHECK_EVERY = 3
# Segments share the tolerance; their errors decay with the state, so few add up.
SHARE_OF_TOL = 1e-3
# A factorisation is tried once this many segments have passed, and must lengthen them this much.
PATIENCE = 8
LEAP = 8
# The shift is between this and ten times this over the step, so one serves a decade of steps.
SHIFT_TIMES_STEP = 4.0
# Steps far longer than every time constant are taken until round-off reaches this.
MOST_ROUND_OFF = 1e-3
MOST_SEGMENTS = 5000


def transition(matrix: Array, duration: float, discrete: bool) -> Array:
    """What a dense system does to its state over this many ticks."""
    return np.linalg.matrix_power(matrix, round(duration)) if discrete else expm(matrix * duration)


def _disagreement(
    fine: Array, coarse: Array, times: tuple[float, float], discrete: bool, allowed: float
) -> float:
    """How far two projections differ between these times, or the first excess over `allowed`.

    Both could end on a state that has wrongly decayed, so they are compared on every time scale.
    """
    time = times[1]
    worst = 0.0
    earliest = max(times[0], min(time, 1 if discrete else 1 / (np.linalg.norm(fine, 1) or 1)))
    while time >= earliest and worst <= allowed:
        first, second = (transition(matrix, time, discrete)[:, 0] for matrix in (fine, coarse))
        scale = max(1.0, float(np.linalg.norm(first)))
        difference = first - np.pad(second, (0, len(first) - len(second)))
        worst = np.maximum(worst, np.linalg.norm(difference) / scale)
        time = time / 4
    return float(worst)


def _round_off(matrix: Array, length: float, discrete: bool) -> float:
    """The relative round-off in a transition. Drift magnifies it; faster growth is no excuse."""
    reach = np.linalg.norm(matrix, 1) * length
    growth = np.linalg.norm(transition(matrix, length, discrete), 1)
    return float(min(EPS * reach * (growth if 1 < growth < 10 * reach else 1), MOST_ROUND_OFF))


def _sensitivity(matrix: Array, length: float, discrete: bool) -> float:
    """What errors like those of Arnoldi's process do to the end of a segment.

    That is little, unless the gain is far larger than the poles that it places.
    """
    errors = EPS * abs(matrix).max() * np.random.default_rng(0).normal(size=matrix.shape)
    end, other = (transition(m, length, discrete)[:, 0] for m in (matrix, matrix + errors))
    change = np.linalg.norm(other - end) / max(1.0, float(np.linalg.norm(end)))
    return float(np.nan_to_num(change, nan=1.0))


class Segment(NamedTuple):
    """The state is `basis.T @ y` and the input `inputs.T @ y`, where y follows `matrix`."""

    basis: Array
    inputs: Array
    matrix: Array
    norm: float
    length: float
    discrete: bool

    def coordinates(self, elapsed: float) -> Array:
        return self.norm * transition(self.matrix, elapsed, self.discrete)[:, 0]


class SegmentBuilder:
    """Builds the segments of one trajectory, and keeps its step length and tallies."""

    def __init__(self, dynamics: Dynamics, tol: float, most_products: float = np.inf) -> None:
        self.dynamics = dynamics
        self.products = 0
        self.error = 0.0
        self._most_products = most_products
        self._allowed = max(SHARE_OF_TOL * tol, 50 * EPS)
        self.solvers: dict[float, Solver | None] = {}
        self.length = np.inf
        self._rational = False
        self._count = 0
        self._short = 0
        self._patience = PATIENCE

    def segment(self, x: Array, longest: float, drive: Array | None = None) -> Segment:
        """The next segment from the vector x, at most this long.

        With a `drive` of two columns, x has two more entries (c, s): drive @ (c, s) is added to
        the dynamics, c is constant, and s grows by c / longest in each tick.
        """
        if self._short >= self._patience and longest > LEAP * self.length:
            self._rational = True
            self.length = LEAP * self.length
            self._short = 0
            self._patience = 4 * self._patience
        segment = None
        if self._rational:
            wanted = min(longest, 4 * self.length)
            segment = self._build(x, wanted, drive, longest, rational=True)
            self._rational = segment is not None and segment.length >= wanted / LEAP
        if segment is None:
            segment = self._build(x, min(longest, 4 * self.length), drive, longest, rational=False)
        self._count += segment is not None and segment.length < longest
        if segment is None or self._count > MOST_SEGMENTS or self.products > self._most_products:
            raise ConvergenceError(
                f"The system could not be followed in {self.products:,} products: its time scales "
                "lie too far apart, or its state overflows. Ask for a shorter time."
            )
        if segment.length < longest:
            self.length = segment.length
            self._short += not self._rational
        elif np.isfinite(self.length):
            self.length = max(self.length, segment.length)
        return segment

    def _solver(self, shift: float) -> Solver | None:
        if shift not in self.solvers:
            for old in list(self.solvers)[:-1]:  # steps may waver between two decades
                del self.solvers[old]
            self.solvers[shift] = self.dynamics.shifted_solver(shift + self.dynamics.discrete)
        return self.solvers[shift]

    def _build(
        self, x: Array, wanted: float, drive: Array | None, ramp: float, rational: bool
    ) -> Segment | None:
        """Arnoldi's process, until it covers the wanted length or the basis is full."""
        dynamics = self.dynamics
        size = self.dynamics.size
        discrete = self.dynamics.discrete
        shift = SHIFT_TIMES_STEP / 10 ** np.floor(np.log10(wanted)) if rational else 0.0
        solve = self._solver(shift) if rational else None
        if rational and solve is None:
            return None
        arnoldi = Arnoldi(x, MOST_VECTORS)
        inputs = []

        def image(v: Array) -> Array:
            if solve is not None:
                if drive is None:
                    return solve(v)
                clock = np.array([v[-2], v[-1] + v[-2] / (shift * ramp)]) / shift
                return np.r_[solve(v[:size] + drive @ clock), clock]
            moved, u = dynamics.apply(v[:size, None])
            inputs.append(u[:, 0])
            if drive is None:
                return moved[:, 0]
            clock = np.array([0, v[-2] / ramp]) + discrete * v[size:]
            return np.r_[moved[:, 0] + drive @ v[size:], clock]

        def reduced(count: int) -> Array:
            square = arnoldi.hessenberg[:count, :count]
            if not rational:
                return square
            return (shift + discrete) * np.eye(count) - np.linalg.pinv(square, 0)

        def error_over(count: int, length: float, allowed: float) -> float:
            # A forced segment is read at its end only, and starts with a kink.
            earliest = length / 4 if rational and drive is not None else 0.0
            fine = reduced(count)
            coarse = reduced(count - CHECK_EVERY)
            return _disagreement(fine, coarse, (earliest, length), discrete, allowed)

        error = np.inf
        for count in range(1, MOST_VECTORS + 1):
            self.products += 1
            v = image(arnoldi.newest)
            if not np.isfinite(np.linalg.norm(v)):
                return None
            if not arnoldi.extend(v):
                error = 0.0
            elif count % CHECK_EVERY == 0 and count > CHECK_EVERY:
                error = error_over(count, wanted, self._allowed)
            if error <= self._allowed:
                break
        length = wanted
        speed = np.linalg.norm(reduced(count), 1)
        while not error <= self._allowed:
            # No basis can remove the round-off of an exponential.
            allowed = max(self._allowed, _round_off(reduced(count), length, discrete))
            if (error := error_over(count, length, allowed)) <= allowed:
                break
            length = (
                np.floor(0.7 * length)
                if discrete
                else min(0.7 * length, np.inf if rational else count**2 / speed)
            )
            if length <= wanted * (1 / LEAP**2 if rational else EPS**2):
                return None
        self.error += error
        if not rational:
            self.error += _sensitivity(reduced(count), length, discrete)
        basis = arnoldi.basis[:count]
        if rational:
            inputs = list(dynamics.apply(basis[:, :size].T)[1].T)
        norm = arnoldi.start_norm
        return Segment(basis, np.array(inputs), reduced(count), norm, length, discrete)
