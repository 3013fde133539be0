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
from ....support.checks import Array
from ....support.tolerances import EPS
from ...arnoldi import Arnoldi
from ..dynamics import Dynamics
from ..factorisation import Solver

# Longer bases allow longer steps, but their orthogonalisation soon costs more than the products.
MOST_SEGMENT_VECTORS = 30
# The error is judged by the change that the last few vectors made.
CHECK_EVERY = 3
# Segments share the tolerance; their errors decay with the state, so few add up.
SEGMENT_SHARE = 1e-3
# Shift-and-invert is tried after this many short segments, and must lengthen them by this factor.
SEGMENTS_BEFORE_SHIFT = 8
LEAST_LENGTHENING = 8
# The shift is between this and ten times this over the step, so one serves a decade of steps.
SHIFT_TIMES_STEP = 4.0
# Steps far longer than every time constant are taken until round-off reaches this.
MOST_ROUND_OFF = 1e-3
MOST_SEGMENTS = 5000


def transition(matrix: Array, duration: float, discrete: bool) -> Array:
    """exp(H duration), or that power of H.

    A segment needs dozens, and on one H of 30 rows SciPy takes a quarter of the time of `ramp`.
    """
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
    """The relative round-off in a transition, which is at least ε ‖H‖ length.

    Growth that is about linear in time, as an integrator's, multiplies it. Faster growth does not
    count, since a poor projection shows that too.
    """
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
    """The state is `basis.T @ y` and the input `inputs.T @ y`, where y follows `matrix`.

    y starts at `norm` times the first unit vector, and holds for `length` ticks.
    """

    basis: Array
    inputs: Array
    matrix: Array
    norm: float
    length: float
    discrete: bool

    def coordinates(self, elapsed: float) -> Array:
        """y, so many ticks into the segment."""
        return self.norm * transition(self.matrix, elapsed, self.discrete)[:, 0]


class _KrylovSpace:
    """Arnoldi's process from x: on M, or with a `solve` on the inverse of the shifted M.

    With a `drive`, x ends in the two entries (c, s) of `SegmentBuilder.segment`, and s takes
    `rise_time` ticks to grow by c.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        x: Array,
        drive: Array | None,
        rise_time: float,
        shift: float,
        solve: Solver | None,
    ) -> None:
        self.arnoldi = Arnoldi(x, MOST_SEGMENT_VECTORS)
        self._dynamics = dynamics
        self._drive = drive
        self._rise_time = rise_time
        self._shift = shift
        self._solve = solve
        self._inputs: list[Array] = []

    def next_vector(self) -> Array:
        """The operator times the newest vector of the basis."""
        v = self.arnoldi.newest
        size = self._dynamics.size
        drive = self._drive
        if self._solve is not None:
            if drive is None:
                return self._solve(v)
            clock = np.array([v[-2], v[-1] + v[-2] / (self._shift * self._rise_time)]) / self._shift
            return np.r_[self._solve(v[:size] + drive @ clock), clock]
        moved, u = self._dynamics.apply(v[:size, None])
        self._inputs.append(u[:, 0])
        if drive is None:
            return moved[:, 0]
        clock = np.array([0, v[-2] / self._rise_time]) + self._dynamics.discrete * v[size:]
        return np.r_[moved[:, 0] + drive @ v[size:], clock]

    def projection(self, count: int) -> Array:
        """H, which stands for M on the first `count` vectors."""
        square = self.arnoldi.hessenberg[:count, :count]
        if self._solve is None:
            return square
        return (self._shift + self._dynamics.discrete) * np.eye(count) - np.linalg.pinv(square, 0)

    def error(self, count: int, length: float, allowed: float) -> float:
        """The relative error of `count` vectors over this length, as `_disagreement` gives it."""
        # A forced segment is read at its end only, and starts with a kink.
        earliest = length / 4 if self._solve is not None and self._drive is not None else 0.0
        fine = self.projection(count)
        coarse = self.projection(count - CHECK_EVERY)
        return _disagreement(fine, coarse, (earliest, length), self._dynamics.discrete, allowed)

    def segment(self, count: int, length: float) -> Segment:
        dynamics = self._dynamics
        basis = self.arnoldi.basis[:count]
        if self._solve is None:
            inputs = np.array(self._inputs)
        else:
            inputs = dynamics.apply(basis[:, : dynamics.size].T)[1].T
        norm = self.arnoldi.start_norm
        return Segment(basis, inputs, self.projection(count), norm, length, dynamics.discrete)


class SegmentBuilder:
    """Builds the segments of one trajectory.

    It adds up their `products` and relative `error`, and keeps the `length` that they reach. The
    builders of one system may share their `solvers`, which are by shift.
    """

    def __init__(self, dynamics: Dynamics, tol: float, most_products: float = np.inf) -> None:
        self.dynamics = dynamics
        self.products = 0
        self.error = 0.0
        self._most_products = most_products
        self._allowed = max(SEGMENT_SHARE * tol, 50 * EPS)
        self.solvers: dict[float, Solver | None] = {}
        self.length = np.inf
        self._rational = False
        self._segments = 0
        self._short_segments = 0
        self._shift_after = SEGMENTS_BEFORE_SHIFT

    def segment(self, x: Array, longest: float, drive: Array | None = None) -> Segment:
        """The next segment from the vector x, at most this long.

        With a `drive` of two columns, x has two more entries (c, s): drive @ (c, s) is added to
        the dynamics, c is constant, and s grows by c / longest in each tick.
        """
        if self._short_segments >= self._shift_after and longest > LEAST_LENGTHENING * self.length:
            self._rational = True
            self.length = LEAST_LENGTHENING * self.length
            self._short_segments = 0
            self._shift_after *= 4  # if this try fails, the next comes later
        segment = None
        if self._rational:
            wanted = min(longest, 4 * self.length)
            segment = self._build(x, wanted, drive, longest, rational=True)
            self._rational = segment is not None and segment.length >= wanted / LEAST_LENGTHENING
        if segment is None:
            segment = self._build(x, min(longest, 4 * self.length), drive, longest, rational=False)
        self._segments += segment is not None and segment.length < longest
        if segment is None or self._segments > MOST_SEGMENTS or self.products > self._most_products:
            raise ConvergenceError(
                f"The system could not be followed in {self.products:,} products: its time scales "
                "lie too far apart, or its state overflows. Ask for a shorter time."
            )
        if segment.length < longest:
            self.length = segment.length
            self._short_segments += not self._rational
        elif np.isfinite(self.length):
            self.length = max(self.length, segment.length)
        return segment

    def _solver(self, shift: float) -> Solver | None:
        """Solves with shift - M, or with shift + 1 - M in discrete time."""
        if shift not in self.solvers:
            for old in list(self.solvers)[:-1]:  # steps may waver between two decades
                del self.solvers[old]
            self.solvers[shift] = self.dynamics.shifted_solver(shift + self.dynamics.discrete)
        return self.solvers[shift]

    def _build(
        self, x: Array, wanted: float, drive: Array | None, rise_time: float, rational: bool
    ) -> Segment | None:
        """Add vectors until they cover the wanted length. If the basis fills first, shorten that.

        None if the state overflows, or no factors fit, or no useful length is covered.
        """
        discrete = self.dynamics.discrete
        shift = SHIFT_TIMES_STEP / 10 ** np.floor(np.log10(wanted)) if rational else 0.0
        solve = self._solver(shift) if rational else None
        if rational and solve is None:
            return None
        space = _KrylovSpace(self.dynamics, x, drive, rise_time, shift, solve)
        error = np.inf
        for count in range(1, MOST_SEGMENT_VECTORS + 1):
            self.products += 1
            v = space.next_vector()
            if not np.isfinite(np.linalg.norm(v)):
                return None
            if not space.arnoldi.extend(v):
                error = 0.0
            elif count % CHECK_EVERY == 0 and count > CHECK_EVERY:
                error = space.error(count, wanted, self._allowed)
            if error <= self._allowed:
                break
        matrix = space.projection(count)
        length = wanted
        while not error <= self._allowed:
            # No basis can remove the round-off of an exponential.
            allowed = max(self._allowed, _round_off(matrix, length, discrete))
            if (error := space.error(count, length, allowed)) <= allowed:
                break
            length = 0.7 * length
            if discrete:
                length = np.floor(length)
            elif not rational:
                # A polynomial follows exp(s H) no further than its degree squared over ‖H‖.
                length = min(length, count**2 / np.linalg.norm(matrix, 1))
            if length <= wanted * (1 / LEAST_LENGTHENING**2 if rational else EPS**2):
                return None
        self.error += error
        if not rational:
            self.error += _sensitivity(matrix, length, discrete)
        return space.segment(count, length)
