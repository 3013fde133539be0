"""The Lanczos recurrence, and what its coefficients say about the spectrum.

    β[j] v[j+1] = W v[j] - α[j] v[j] - β[j-1] v[j-1],    α[j] = v[j]ᵀ W v[j],    ‖v[j+1]‖ = 1.

W must be symmetric. There is no reorthogonalisation: approximations of f(W)x stay accurate
without it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError, eigh_tridiagonal

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.tolerances import EPS

# Orthogonal polynomials are capped here; by then a point is far outside the spectrum.
HUGE = 1e140
# A β below this is zero: the Krylov space is exhausted, and 1 / β² would overflow.
BREAKDOWN = 1e-150
# A Ritz value has converged if its residual is this small beside the spectral radius.
RITZ_CONVERGED = 1e-8


@dataclass(frozen=True, eq=False)
class Lanczos:
    """Independent recurrences, one a row, which share each product.

    A run never changes. Taking steps gives a new one, so threads may share a run, and an
    interrupt leaves it whole.

    Attributes
    ----------
    norms : of the start vectors, (rows,)
    vectors, previous : the last two Lanczos vectors, (rows, size)
    alphas, betas : an array (rows,) for each step; `betas` starts with one of zeros
    """

    norms: Array
    vectors: Array
    previous: Array
    alphas: tuple[Array, ...]
    betas: tuple[Array, ...]

    @staticmethod
    def start(rows: Array) -> "Lanczos":
        """A run of no steps from these vectors, (rows, size)."""
        norms = _norms(rows)
        vectors = rows / np.where(norms > 0, norms, 1)[:, None]
        return Lanczos(norms, vectors, vectors, (), (np.zeros(len(rows)),))

    @property
    def steps(self) -> int:
        return len(self.alphas)

    def advanced(self, multiply: Callable[[Array], Array], steps: int = 1) -> "Lanczos":
        """The run after so many more steps. `multiply` takes columns, and returns a new array."""
        previous = self.previous
        vectors = self.vectors
        alphas = list(self.alphas)
        betas = list(self.betas)
        for _ in range(steps):
            image = np.ascontiguousarray(multiply(vectors.T).T)
            scratch = previous * betas[-1][:, None]
            image -= scratch
            alphas.append(np.einsum("cn,cn->c", image, vectors))
            image -= np.multiply(vectors, alphas[-1][:, None], out=scratch)
            betas.append(_norms(image))
            image *= (1 / np.where(betas[-1] > BREAKDOWN, betas[-1], np.inf))[:, None]
            previous = vectors
            vectors = image
        return replace(
            self, vectors=vectors, previous=previous, alphas=tuple(alphas), betas=tuple(betas)
        )

    def tridiagonals(self, steps: int | None = None) -> list["Tridiagonal"]:
        """Each row's coefficients, cut short where its Krylov space is exhausted."""
        alphas = np.array(self.alphas[:steps]).T
        betas = np.array(self.betas[1:][:steps]).T
        result = []
        for alpha, beta in zip(alphas, betas):
            spent = np.flatnonzero(beta <= 4 * EPS * max(abs(alpha).max(), beta.max()))
            length = spent[0] + 1 if spent.size else len(alpha)
            result.append(Tridiagonal(alpha[:length], beta[:length], exhausted=bool(spent.size)))
        return result


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("cn,cn->c", rows, rows))


@dataclass(frozen=True, eq=False)
class Tridiagonal:
    """The coefficients of m steps. The last beta couples to the step not yet taken."""

    alpha: Array
    beta: Array
    exhausted: bool

    @cached_property
    def ritz(self) -> tuple[Array, Array]:
        """The Ritz values, increasing, and the eigenvectors of the tridiagonal matrix."""
        off = self.beta[:-1]
        try:
            return eigh_tridiagonal(self.alpha, off, check_finite=False)
        except LinAlgError:  # the fast driver can fail on tight clusters
            return np.linalg.eigh(np.diag(self.alpha) + np.diag(off, -1))

    @property
    def weights(self) -> Array:
        """The share of the start vector's energy that each Ritz value stands for."""
        return self.ritz[1][0] ** 2

    @property
    def residuals(self) -> Array:
        """An eigenvalue lies within this distance of each Ritz value."""
        return self.beta[-1] * abs(self.ritz[1][-1])

    @cached_property
    def extremes(self) -> Array:
        """The smallest and the largest Ritz value, which lie inside the spectrum's range."""
        if len(self.alpha) == 1:  # SciPy 1.12 cannot select from a 1 × 1 matrix
            return np.repeat(self.alpha, 2)
        ends = [(index, index) for index in (0, len(self.alpha) - 1)]
        return np.ravel([eigh_tridiagonal(self.alpha, self.beta[:-1], True, "i", i) for i in ends])

    def polynomials(self, points: Array) -> tuple[Array, Array]:
        """The m orthonormal polynomials at the points, and a bound on the mass at each.

        An eigenvalue at t holds at most 1 / Σ pⱼ(t)² of the start vector's energy (Christoffel).
        """
        m = len(self.alpha)
        values = np.zeros((m + 2, len(points)))
        values[0] = 1
        beta = np.maximum(self.beta, BREAKDOWN)
        for j in range(m):
            term = (points - self.alpha[j]) * values[j] - beta[j - 1] * values[j - 1]
            np.minimum(np.maximum(term / beta[j], -HUGE), HUGE, out=values[j + 1])
        total = np.einsum("jt,jt->t", values, values)
        return values[:m], np.where(total < HUGE**2, 1 / total, 0.0)

    def proven(self, flagged: Array, least_weight: float) -> float | None:
        """A flagged Ritz value that proves an eigenvalue is flagged too, if there is one.

        Either it has converged, or its neighbour is flagged as well: between any two Ritz values
        lies an eigenvalue.
        """
        values = self.ritz[0]
        flagged = flagged & (self.weights > least_weight)
        converged = self.residuals <= RITZ_CONVERGED * abs(values).max()
        paired = np.r_[False, flagged[:-1]] | np.r_[flagged[1:], False]
        for proof in (converged | self.exhausted, paired):
            found = values[flagged & proof]
            if found.size:
                return float(found[abs(found).argmax()])
        return None
