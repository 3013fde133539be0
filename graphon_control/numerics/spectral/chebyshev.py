"""f(W)x as a stored Chebyshev series in a symmetric W, with a bound on each entry's error.

    f(W) ≈ p(W) = Σ Tₖ(Z) ⊗ cₖ,    with Z = (W - center) / radius and Tₖ₊₁ = 2Z Tₖ - Tₖ₋₁,
    ‖f(W)x - p(W)x‖ ≤ max |f - p| ‖x‖,    max |f - p| ≤ the sum of the |cₖ| left out.

The maximum is over an interval that holds the spectrum. So f must be smooth on all of it, gaps
included; otherwise there is no expansion, and Lanczos runs adapt to where the eigenvalues lie.

`ChebyshevGrid` samples f and finds the cₖ, node matrices stacked as (terms, p, n), lowest degree
first. `Expansion` holds them and chooses the degree for each state. `Chebyshev` sums the series.

Trefethen, "Approximation Theory and Approximation Practice", SIAM, 2013, chapters 4 and 8.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse
from scipy.fft import dct

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, Result
from ...support.directions import Directions, Domain, ModalFunction, snapped
from ...support.products import THREADED_ENTRIES
from ...support.progress import progress_bar
from ...support.threads import map_in_threads
from ...support.tolerances import EPS, TINY
from .operators import Operator

# A block of columns has about this many entries, so that the recurrence stays in the cache.
BLOCK_ENTRIES = 80_000
FEWEST_COLUMNS = 8
# After so many Lanczos steps the enclosure of the spectrum is at most a tenth too wide.
INTERVAL_STEPS = 60
FIRST_DEGREE = 32
MOST_DEGREE = 1024
# The terms that a grid cannot show, and their aliases, are within this many times its last quarter.
UNSEEN_TERMS = 4
# The tolerance is relative to ‖f(W)x‖, which for some states is well below the typical |f| ‖x‖.
# A grid must serve states for which it is this many times below. Others go to a Lanczos run.
HEADROOM = 30
# The first degree that is tried serves those for which it is this many times below.
FIRST_HEADROOM = 1.25
# Components of sizes outside this range would have squares that overflow or underflow.
SMALLEST = 1e-100
LARGEST = 1e100
# The relative error of a dense matrix, if round-off allows: about that of an eigendecomposition.
DENSE_TOL = 1e-14


class _Renumbered(NamedTuple):
    """A matrix on the nodes in this `order`, in which they have these `places`."""

    matrix: sparse.csr_array
    order: Array
    places: Array


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """The polynomials of one operator on one interval.

    `may_copy` allows a shifted copy of the matrix, which pays only over many terms.
    """

    operator: Operator
    center: float
    radius: float
    may_copy: bool = True

    @cached_property
    def _doubled_matrix(self) -> sparse.csr_array | None:
        """2Z, where a copy is small. It saves three passes over the nodes in each step."""
        operator = self.operator
        is_small = operator.is_sparse and operator.entries <= THREADED_ENTRIES
        if not (self.may_copy and operator.has_entries and is_small):
            return None
        shifted = operator.matrix() - self.center * sparse.eye_array(operator.size)
        return sparse.csr_array(shifted * (2 / self.radius))

    @cached_property
    def _by_degree(self) -> "_Renumbered | None":
        """That copy, with the nodes in the order of their degree.

        A processor then foresees where each row ends. On a power grid, whose rows are short and
        uneven, a product takes a third of the time.
        """
        matrix = self._doubled_matrix
        if matrix is None:
            return None
        order = np.argsort(np.diff(matrix.indptr), kind="stable")
        places = np.argsort(order)
        rows = matrix[order]
        # The entries of a row keep their order, and so a product keeps its bits.
        entries = rows.data, places[rows.indices].astype(rows.indices.dtype), rows.indptr
        return _Renumbered(sparse.csr_array(entries, shape=matrix.shape), order, places)

    def _doubled(self, x: Array) -> Array:
        """2Z times columns."""
        if self._doubled_matrix is not None:
            return self._doubled_matrix @ x
        image = self.operator.multiply(x)
        image -= self.center * x
        image *= 2 / self.radius
        return image

    def times(self, coefficients: Array, x: Array) -> Array:
        """The series times states (n_nodes, n, batch). A term takes min(p, n) × S products."""
        _, p, n = coefficients.shape
        if p > n:
            return self._on_components(coefficients, x)
        if self._by_degree is None:
            return _on_outputs(self._doubled, coefficients, x)
        matrix, order, places = self._by_degree
        return _on_outputs(matrix.__matmul__, coefficients, x.take(order, 0)).take(places, 0)

    def _on_components(self, coefficients: Array, x: Array) -> Array:
        """The forward recurrence on the n components of the states, where those are the fewer."""
        total = np.zeros((coefficients.shape[1], len(x), x.shape[2]))
        with progress_bar("Applying the network", total=len(coefficients)) as bar:
            for coefficient, image in zip(coefficients, self.images(x.reshape(len(x), -1))):
                components = np.ascontiguousarray(image.reshape(x.shape).swapaxes(0, 1))
                total += np.einsum("pn,nxs->pxs", coefficient, components)
                bar.update()
        return np.ascontiguousarray(total.swapaxes(0, 1))

    def dense(self, coefficients: Array) -> Array:
        """The node-major matrix of the series, from blocks of columns of the identity."""
        size = self.operator.size
        _, p, n = coefficients.shape
        width = max(BLOCK_ENTRIES // size, FEWEST_COLUMNS) if self.operator.is_sparse else size
        result = np.empty((size, p, size, n))

        def fill(first: int) -> None:
            columns = np.eye(size, min(width, size - first), -first)
            # Tₖ is symmetric, so its columns are rows too, and those are contiguous in the result.
            result[first : first + width] = self._on(coefficients, columns).transpose(3, 0, 2, 1)
            bar.update(columns.shape[1])

        with progress_bar("Forming the matrix", " nodes", size) as bar:
            map_in_threads(fill, range(0, size, width))
        return result.reshape(size * p, size * n)

    def _on(self, coefficients: Array, columns: Array) -> Array:
        """Each entry's series times the columns, (p, n, n_nodes, batch). One recurrence serves."""
        images = self.images(columns)
        total = np.multiply.outer(coefficients[0], next(images))
        term = np.empty_like(total)
        for coefficient, image in zip(coefficients[1:], images):
            total += np.multiply.outer(coefficient, image, out=term)
        return total

    def images(self, columns: Array) -> Iterator[Array]:
        """T₀, T₁, ... times the columns. Each takes its product only when it is asked for."""
        previous = None
        current = columns
        while True:
            yield current
            image = self._doubled(current)
            if previous is None:
                image /= 2
            else:
                image -= previous
            previous = current
            current = image


def _on_outputs(doubled: Callable[[Array], Array], coefficients: Array, x: Array) -> Array:
    """Clenshaw's recurrence on the p components of the results, where those are the fewer."""
    size, _, count = x.shape
    p = coefficients.shape[1]
    terms = _terms(coefficients[::-1], x)
    current = next(terms)
    previous = np.zeros(1)
    with progress_bar("Applying the network", total=len(coefficients) - 1) as bar:
        for step, term in enumerate(terms, 2):
            image = doubled(current)
            if step == len(coefficients):
                image /= 2
            image -= previous
            image += term
            previous = current
            current = image
            bar.update()
    return current.reshape(size, p, count)


def _terms(coefficients: Array, x: Array) -> Iterator[Array]:
    """Each coefficient times the states, as columns (n_nodes, p × S)."""
    size, n, count = x.shape
    p = coefficients.shape[1]
    components = np.ascontiguousarray(x.swapaxes(0, 1)).reshape(n, -1)
    together = max(1, BLOCK_ENTRIES // (size * p * count))
    for first in range(0, len(coefficients), together):
        # A matrix product would start BLAS threads, which slow the sparse products down.
        block = np.einsum("kpn,nx->kpx", coefficients[first : first + together], components)
        yield from block.reshape(-1, p, size, count).swapaxes(1, 2).reshape(-1, size, p * count)


@dataclass(frozen=True, eq=False)
class ChebyshevGrid:
    """Chebyshev points for a degree, and the marks where a function may be sharp between them."""

    polynomials: Chebyshev
    degree: int
    marks: Array

    @staticmethod
    def around(operator: Operator, domain: Domain) -> "ChebyshevGrid":
        """The coarsest grid on an interval that holds the spectrum."""
        enclosure = operator.probe.enclosure(operator.probe.after(INTERVAL_STEPS))
        low, high = np.clip(enclosure, *operator.bounds)
        radius = max((high - low) / 2, operator.resolution) or 1.0
        marks = domain.critical_points
        polynomials = Chebyshev(operator, (low + high) / 2, radius)
        return ChebyshevGrid(polynomials, FIRST_DEGREE, marks[(marks > low) & (marks < high)])

    @cached_property
    def finer(self) -> "ChebyshevGrid":
        return ChebyshevGrid(self.polynomials, 2 * self.degree, self.marks)

    @cached_property
    def directions(self) -> Directions:
        """The points and the marks. While these live, a problem keeps its solutions on them."""
        center = self.polynomials.center
        radius = self.polynomials.radius
        points = center + radius * np.cos(np.linspace(0, np.pi, self.degree + 1))
        bounds = self.polynomials.operator.bounds
        resolution = self.polynomials.operator.resolution
        values = snapped(np.r_[points, self.marks], bounds, resolution)
        return Directions(values, resolution, exact=False, recurring=True)

    @cached_property
    def _at_marks(self) -> Array:
        """Each polynomial at each mark, (marks, degree + 1)."""
        local = (self.marks - self.polynomials.center) / self.polynomials.radius
        return chebvander(local, self.degree)

    @cached_property
    def _on_spectrum(self) -> Array:
        """Each polynomial at each Ritz value, times that value's share of the spectrum."""
        stage = self.polynomials.operator.probe.after(INTERVAL_STEPS)
        local = (stage.ritz[0] - self.polynomials.center) / self.polynomials.radius
        return stage.weights[:, None] * chebvander(local, self.degree)

    def expand(self, func: ModalFunction, tol: float, most: int) -> "Expansion | None":
        """The series of one function, on this grid or a finer one of at most this degree."""
        values = func(self.directions)[0]
        if not np.isfinite(values).all():
            return None
        on_grid = values[: self.degree + 1]
        on_marks = values[self.degree + 1 :]
        coefficients = dct(on_grid, 1, axis=0) / self.degree
        coefficients[:: self.degree] /= 2
        # sums[d] bounds the terms from degree d on, and `floor` what no degree on this grid mends.
        sums = np.cumsum(abs(coefficients[::-1]), axis=0)[::-1]
        misfit = abs(np.einsum("mk,kpn->mpn", self._at_marks, coefficients) - on_marks)
        floor = UNSEEN_TERMS * (sums[-self.degree // 4] + EPS * sums[0])
        floor += misfit.max(axis=0, initial=0)
        # With hubs, most eigenvalues lie in a small part of the interval, where f may be weak.
        # The mean of |f| falls below its root mean square where a few of them decide the result.
        typical = self._on_spectrum @ coefficients.reshape(self.degree + 1, -1)
        typical = abs(typical).sum(axis=0).reshape(floor.shape)
        sizes = np.minimum(abs(on_grid).mean(axis=0), typical)
        if (HEADROOM * floor <= tol * sizes.max(axis=1, keepdims=True)).all():
            return Expansion(self, coefficients, sums[1:] + floor, sizes, tol)
        return self.finer.expand(func, tol, most) if self.degree < most else None


@dataclass(frozen=True, eq=False)
class Expansion:
    """The series of one function.

    Attributes
    ----------
    coefficients : (terms, p, n)
    errors : a bound on each entry's error if the series is cut after each degree, (degrees, p, n)
    sizes : each entry's typical size over the spectrum, (p, n)
    """

    grid: ChebyshevGrid
    coefficients: Array
    errors: Array
    sizes: Array
    tol: float

    @cached_property
    def typical_degree(self) -> int:
        """The degree for a state whose components are alike in size."""
        return self._degree(self.errors.sum(axis=2), self.sizes.sum(axis=1) / FIRST_HEADROOM)

    def _degree(self, errors: Array, sizes: Array) -> int:
        """The lowest that keeps all errors within `tol` of these sizes, or else the highest."""
        too_large = (errors > self.tol * sizes).reshape(len(errors), -1).any(axis=1)
        return min(int(too_large.sum()), len(errors) - 1)

    def times(self, x: Array) -> Result | None:
        """(n_nodes, p, batch) from (n_nodes, n, batch), if each output is within `tol` of its norm.

        The bits depend on the states alone.
        """
        norms = _norms(x)
        if not SMALLEST < norms.min() <= norms.max() < LARGEST and _has_extreme(x, norms):
            return None
        errors = self.errors @ norms
        products = 0
        degree = self.typical_degree
        if len(norms) > 1:  # the components' sizes decide which entries matter
            degree = self._degree(errors, self.sizes @ norms / FIRST_HEADROOM)
        for _ in range(2):  # the first result shows the norm that the second must be held to
            values = self.grid.polynomials.times(self.coefficients[: degree + 1], x)
            sizes = _norms(values)
            products = products + degree * min(values[0].size, x[0].size)
            error = float((errors[degree] / np.maximum(sizes, TINY)).max())
            if error <= self.tol and sizes.max() < np.inf:
                return Result(values, Diagnostics("matrix-free", error, products))
            degree = self._degree(errors, (sizes - errors[degree]) / 2)
            if not (errors[degree] <= self.tol * sizes).all():
                break
        return None

    @cached_property
    def dense_degree(self) -> int:
        """The degree beyond which a matrix gains no digit."""
        allowed = np.maximum(DENSE_TOL * self.sizes, 2 * self.errors[-1])
        return self._degree(self.errors, allowed / self.tol)

    def dense(self) -> Result | None:
        """The node-major matrix, if each output's rows are within `tol` of their norm."""
        degree = self.dense_degree
        size = self.grid.polynomials.operator.size
        matrix = self.grid.polynomials.dense(self.coefficients[: degree + 1])
        rows = matrix.reshape(size, len(self.sizes), -1)
        sizes = np.sqrt(np.einsum("xpy,xpy->p", rows, rows) / size)
        error = float((self.errors[degree].sum(axis=1) / np.maximum(sizes, TINY)).max())
        if not (error <= self.tol and sizes.max() < np.inf):
            return None
        return Result(matrix, Diagnostics("matrix-free", error, degree * size))


def _has_extreme(x: Array, norms: Array) -> bool:
    """Whether some component is not zero, and too large or too small for its norm to be right."""
    return bool(x[:, (norms < SMALLEST) | (norms > LARGEST)].any())


def _norms(values: Array) -> Array:
    """Over the nodes, for each component and state."""
    rows = np.ascontiguousarray(values.reshape(len(values), -1).T)
    return np.sqrt(np.einsum("cx,cx->c", rows, rows)).reshape(values.shape[1:])
