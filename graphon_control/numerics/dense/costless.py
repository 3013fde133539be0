"""Split off the modes that a weight does not see, such as the common angle of a power grid.

They span the columns V with q V = 0 and a V = V M. The cost depends only on the state modulo V,

    y = x[kept] - X x[pivots],    where V is I on the pivots and X on the kept states,

and y evolves by itself. Unlike a rotation, this does not mix the round-off of fast states into
slow ones. States with no path to the cost are split off first, which takes no tolerance. Other
modes are found in a Schur form, whose errors follow the fastest rate, and then refined by
Gauss-Newton steps on both equations until they hold row by row.

This is for the one matrix of a whole network; `unobservable` does the same for stacks, by
projection. On a grid of 20 machines whose inertias span eight decades, the Riccati solution is
wrong by 5e-15 with this method, and by 5e-10 with that one.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ...support.checks import Array
from ...support.matrices import led_to
from ...support.tolerances import EPS, MODE_NOISE, ROUND_OFF
from .balancing import in_units, outer
from .stability import CLUSTER, Modes, growth

# Sides of the stability boundary, as in `Modes.sides`.
ON_BOUNDARY = (0,)
NOT_GROWING = (-1, 0)
ANYWHERE = (-1, 0, 1)
# The round-off of a row with more than so many entries grows with the root of their number.
LONG_ROW = 50
# A sum of products with such modes is zero if it is this small beside its terms.
CANCELLED_IN_MODES = 64 * EPS
# A cost or a loss this large beside its terms is not their round-off, even on thousands of states.
CLEARLY_SEEN = 1e-10
# Poles this close, beside the norm, share one factorisation.
SAME_POLE = 1e-11
# A slow pivot is preferred, as if no state were slower than this share of the fastest.
SLOWEST_PIVOT = 1e-4

# Takes orthonormal columns to a matrix that vanishes on their untouched combinations, scaled so
# that singular values below 1 are round-off.
Observation = Callable[[Array], Array]


class Weighted(NamedTuple):
    """Dynamics `a` and a weight `q`. The `_terms` bound what was added up to their entries."""

    a: Array
    q: Array
    a_terms: Array
    q_terms: Array
    discrete: bool

    @property
    def norm(self) -> float:
        """The 1-norm that sets the round-off of `a`."""
        return float(self.a_terms.sum(axis=0).max(initial=0))

    def in_units(self, units: Array) -> "Weighted":
        """For the state x / units."""
        a, a_terms = (in_units(x, units) for x in (self.a, self.a_terms))
        q, q_terms = (x * outer(units) for x in (self.q, self.q_terms))
        return Weighted(a, q, a_terms, q_terms, self.discrete)


class Quotient(NamedTuple):
    """y = rows @ x. `doubt` is the relative change of the data that would make it exact."""

    rows: sparse.csr_array
    kept: Array
    doubt: float = 0.0

    @staticmethod
    def identity(size: int) -> "Quotient":
        """With no mode split off."""
        return Quotient(sparse.eye_array(size, format="csr"), np.arange(size))

    @staticmethod
    def by(modes: Array, pivots: Array, doubt: float = 0.0) -> "Quotient":
        """For columns V that are I on the `pivots`."""
        kept = np.setdiff1d(np.arange(len(modes)), pivots)
        identity = sparse.eye_array(len(modes), format="csr")
        rows = identity[kept] - sparse.csr_array(modes[kept]) @ identity[pivots]
        return Quotient(rows, kept, doubt)

    def then(self, other: "Quotient") -> "Quotient":
        """This quotient, followed by one of its y."""
        doubt = max(self.doubt, other.doubt)
        return Quotient(other.rows @ self.rows, self.kept[other.kept], doubt)

    def image(self, columns: Array) -> Array:
        """rows @ columns, with what is only round-off set to zero."""
        image = self.rows @ columns
        return np.where(
            abs(image) > CANCELLED_IN_MODES * (abs(self.rows) @ abs(columns)), image, 0.0
        )

    def reduced(self, whole: Weighted) -> Weighted:
        """The dynamics and the weight of y."""
        square = np.ix_(self.kept, self.kept)
        return Weighted(
            self.image(whole.a[:, self.kept]),
            whole.q[square],
            abs(self.rows) @ whole.a_terms[:, self.kept],
            whole.q_terms[square],
            whole.discrete,
        )

    def lifted(self, form: Array) -> Array:
        """A quadratic form in y, as one in x."""
        return self.rows.T @ form @ self.rows


def without_costless(whole: Weighted, sides: tuple[int, ...], most_doubt: float) -> Quotient:
    """The state modulo the costless modes on these `sides` of the stability boundary.

    Modes that decay do no harm, and are split off only where the pattern shows them. Those that
    only the values show are split off if the quotient's `doubt` is within `most_doubt`.
    """
    by_pattern = _by_pattern(whole, sides)
    rest = by_pattern.reduced(whole)
    by_values = _by_values(rest, tuple(side for side in sides if side >= 0))
    return by_pattern.then(by_values) if by_values.doubt <= most_doubt else by_pattern


def find_unreachable(
    a: Array, b: Array, discrete: bool, norm: float
) -> tuple[complex, Array, bool] | None:
    """An eigenvalue that no input moves and that does not decay, its left vector, and if it grows.

    This is the test of Popov, Belevitch and Hautus, on one cluster of eigenvalues at a time.
    """
    lengths = np.linalg.norm(b, axis=0)
    inputs = b.T / np.where(lengths > 0, lengths, 1)[:, None]
    modes = Modes(a.T, discrete, norm)
    for side in (1, 0):
        for basis in _untouched(modes, lambda columns: inputs @ columns / MODE_NOISE, (side,)):
            values, vectors = np.linalg.eig(basis.T @ a.T @ basis)
            worst = np.argmax(growth(values, discrete))
            return complex(values[worst]), basis @ vectors[:, worst], bool(side)
    return None


def _by_pattern(whole: Weighted, sides: tuple[int, ...]) -> Quotient:
    """The modes among the states from which no path leads to a weighted one."""
    size = len(whole.a)
    unseen = np.flatnonzero(~led_to(sparse.csr_array(whole.a.T), abs(whole.q).sum(axis=0) > 0))
    if not unseen.size:
        return Quotient.identity(size)
    block = np.ix_(unseen, unseen)
    modes = Modes(whole.a[block], whole.discrete, float(whole.a_terms[block].sum(axis=0).max()))
    chosen = np.isin(modes.sides, sides)
    columns = np.zeros((size, chosen.sum()))
    if chosen.all():
        columns[unseen] = np.eye(len(unseen))
        return Quotient.by(columns, unseen)
    if not chosen.any():
        return Quotient.identity(size)
    columns[unseen] = modes.ordered(chosen)[1][:, : chosen.sum()]
    return Quotient.by(*_pivoted(columns, whole))


def _by_values(whole: Weighted, sides: tuple[int, ...], max_steps: int = 5) -> Quotient:
    """The modes that cancellation hides from the weight.

    Only modes that do not decay are looked for. Each Gauss-Newton step gains at least the digits
    that the Schur form had.
    """
    if _sees_everything(whole) or _dissipates(whole):
        return Quotient.identity(len(whole.a))
    modes = Modes(whole.a, whole.discrete, whole.norm)
    found = list(_untouched(modes, partial(_cost_over_noise, whole), sides))
    if not found:
        return Quotient.identity(len(whole.a))
    columns, pivots = _pivoted(np.hstack(found), whole)
    doubt = _backward_error(whole, columns, pivots)
    for _ in range(max_steps):
        if doubt <= EPS:
            break
        better = columns + _gauss_newton_step(whole, columns, pivots)
        smaller = _backward_error(whole, better, pivots)
        if not smaller < doubt / 2:
            break
        columns = better
        doubt = smaller
    if 1 not in sides:
        doubt = max(doubt, _mean_growth(whole, columns, pivots))
    return Quotient.by(columns, pivots, doubt)


def _sees_everything(whole: Weighted) -> bool:
    """Whether every state clearly has a cost, or moves at once to one that has.

    Then no mode is costless, which is shown at a tenth of the price of a Schur form.
    """
    floor = MODE_NOISE**2 * len(whole.q) * whole.q_terms.max(initial=0)
    margin = floor + CLEARLY_SEEN * whole.q_terms.diagonal()
    if _exceeds(whole.q, margin):
        return True
    drift = (whole.a - whole.discrete * np.eye(len(whole.a))) / (whole.norm or 1)
    terms = whole.a_terms / (whole.norm or 1)
    margin += CLEARLY_SEEN * (terms * (whole.q_terms @ terms)).sum(axis=0)
    return _exceeds(whole.q + drift.T @ whole.q @ drift, margin)


def _dissipates(whole: Weighted) -> bool:
    """Whether the length of every state clearly falls, as under diffusion, so that none lasts."""
    a = whole.a
    loss = np.eye(len(a)) - a.T @ a if whole.discrete else -(a + a.T)
    return _exceeds(loss, np.full(len(a), CLEARLY_SEEN * whole.norm))


def _exceeds(weight: Array, margin: Array) -> bool:
    """Whether the weight stays positive definite with this taken from its diagonal."""
    return not weight.size or linalg.lapack.dpotrf(weight - np.diag(margin))[1] == 0


def _untouched(modes: Modes, observe: Observation, sides: tuple[int, ...]) -> Iterator[Array]:
    """Orthonormal bases of the invariant subspaces on these sides that `observe` misses."""
    wanted = np.isin(modes.sides, sides)
    for cluster in _clusters(modes, wanted) if wanted.any() else ():
        count = cluster.sum()
        triangle, basis = modes.ordered(cluster)
        block = triangle[:count, :count]
        basis = basis[:, :count]
        hidden = _invariant_kernel(block, observe(basis), modes.norm)
        if hidden.size:
            inner = Modes(hidden.T @ block @ hidden, modes.discrete, modes.norm)
            nearest = abs(inner.poles[:, None] - modes.poles).argmin(axis=1)
            chosen = wanted[nearest] | np.isin(inner.sides, sides)
            if chosen.any():
                yield basis @ hidden @ inner.ordered(chosen)[1][:, : chosen.sum()]


def _clusters(modes: Modes, wanted: Array) -> Iterator[Array]:
    """Masks of neighbouring poles, closed under conjugation, that hold the wanted ones."""
    poles = modes.upper_poles
    close = abs(poles[wanted, None] - poles) <= CLUSTER * modes.norm
    count, labels = connected_components(close[:, wanted], directed=False)
    return (close[labels == label].any(axis=0) for label in range(count))


def _invariant_kernel(a: Array, observed: Array, norm: float) -> Array:
    """The largest subspace that `a` maps into itself and on which `observed` is round-off."""
    basis = np.eye(len(a))
    spread = np.linalg.norm(a - np.trace(a) / len(a) * basis, 1)
    while basis.size:
        _, levels, axes = np.linalg.svd(observed, full_matrices=len(observed) < basis.shape[1])
        rank = int((levels > 1).sum())
        if not rank:
            break
        basis = basis @ axes[rank:].T
        image = a @ basis
        # A kernel is only as accurate as the weakest level that was told from it.
        noise = 10 * ROUND_OFF * norm + spread * min(1 / levels[rank - 1], CLUSTER)
        observed = (image - basis @ (basis.T @ image)) / (noise or 1)
    return basis


def _cost_over_noise(whole: Weighted, basis: Array) -> Array:
    """The `Observation` of the weight: basisᵀ q basis, over its round-off."""
    terms = whole.q_terms
    local = (abs(basis).T @ terms @ abs(basis)).max()
    noise = 32 * EPS * local * np.sqrt(basis.shape[1]) + MODE_NOISE**2 * terms.max()
    return basis.T @ whole.q @ basis / (noise or 1)


def _pivoted(columns: Array, whole: Weighted) -> tuple[Array, Array]:
    """Columns with the same span that are I on some pivots, and those.

    A pivot's row of `a` is added to the others, so slow states are preferred.
    """
    speeds = whole.a_terms.sum(axis=1)
    preference = (speeds + (SLOWEST_PIVOT * speeds.max() or 1)) ** -0.5
    pivots = linalg.qr(columns.T * preference, mode="r", pivoting=True)[1][: columns.shape[1]]
    columns = np.linalg.solve(columns[pivots].T, columns.T).T
    columns[pivots] = np.eye(len(pivots))
    return columns, pivots


def _row_weights(whole: Weighted) -> Array:
    """One over the size of each row of `a`, and then of `q`."""
    sizes = np.r_[whole.a_terms.sum(axis=1), whole.q_terms.sum(axis=1)]
    return 1 / np.where(sizes > 0, sizes, np.inf)[:, None]


def _residuals(whole: Weighted, columns: Array, pivots: Array) -> tuple[Array, Array]:
    """a V - V M stacked on q V, and M."""
    moved = whole.a @ columns
    return np.vstack([moved - columns @ moved[pivots], whole.q @ columns]), moved[pivots]


def _backward_error(whole: Weighted, columns: Array, pivots: Array) -> float:
    """The largest residual of a row, beside its terms and its column of V."""
    residuals = _row_weights(whole) * _residuals(whole, columns, pivots)[0]
    lengths = np.count_nonzero(np.vstack([whole.a, whole.q]), axis=1)
    residuals /= np.sqrt(1 + lengths / LONG_ROW)[:, None]
    return float((abs(residuals).max(axis=0) / abs(columns).max(axis=0)).max())


def _gauss_newton_step(whole: Weighted, columns: Array, pivots: Array) -> Array:
    """The change of V, column by column in the Schur form of M, as in a Sylvester equation.

    The equation for `a` alone is singular where a costly mode has the same pole, as a speed has
    beside a position. With that for `q` it has full rank.
    """
    size = len(columns)
    weights = _row_weights(whole)
    kept = np.setdiff1d(np.arange(size), pivots)
    residuals, small = _residuals(whole, columns, pivots)
    triangle, basis = linalg.schur(small, output="complex")
    jacobian = np.vstack([whole.a - columns @ whole.a[pivots], whole.q])[:, kept]
    residuals = residuals @ basis
    change = np.zeros(columns.shape, dtype=complex)
    factorised_at = np.inf
    for column, pole in enumerate(np.diag(triangle)):
        if abs(pole - factorised_at) > SAME_POLE * whole.norm:
            shifted = jacobian - pole * np.eye(2 * size, size)[:, kept]
            inverse = np.linalg.pinv(weights * shifted, EPS)
            factorised_at = pole
        right = -residuals[:, column]
        right[:size] += change[:, :column] @ triangle[:column, column]
        change[kept, column] = inverse @ (weights[:, 0] * right)
    return (change @ basis.conj().T).real


def _mean_growth(whole: Weighted, columns: Array, pivots: Array) -> float:
    """How fast the modes grow, beside their terms. Round-off splits poles, but keeps their mean."""
    small = whole.a[pivots] @ columns
    total = np.linalg.slogdet(small)[1] if whole.discrete else np.trace(small)
    terms = whole.a_terms[pivots].sum(axis=1) @ abs(columns).max(axis=0)
    return max(float(total), 0.0) / (terms or 1)
