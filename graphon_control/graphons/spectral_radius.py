"""The largest magnitude of an eigenvalue of a matrix that is not symmetric.

The eigenvalues are those of the strongly connected components. Leaving out the edges between them
removes the long chains that would make a zero eigenvalue as large as a root of the round-off.

Without negative entries the radius is the Perron root. That is read off equal row sums, found by a
short run of ARPACK, or proven by `perron_root`. What is left takes a long run, or all eigenvalues.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs

from ..errors import AccuracyWarning, ConvergenceError, InputError, warn
from ..numerics.choice import Path, is_open
from ..numerics.sparse.factorisation import factorisation_fits
from ..support.matrices import NetworkMatrix, to_dense
from ..support.products import ProductOperator
from ..support.tolerances import ARPACK_TOL
from .perron_root import perron_root

# All eigenvalues are computed up to the first size, and up to the second if ARPACK fails.
QUICK_EIGVALS = 200
MOST_EIGVALS = 4000
# ARPACK's limit on restarts.
EIGS_RESTARTS = 300
# A root that stands apart is found in these. One that takes longer is crowded, and may be false.
QUICK_RESTARTS = 10
# Products spent on looking for a cycle: about as many as those restarts take.
LONGEST_WALK = 200
# Two runs on a well-conditioned eigenvalue agree to this, which leaves room above their tolerance.
RUNS_AGREE = 1e-10


def spectral_radius(matrix: sparse.csr_array | ProductOperator) -> float:
    """The spectral radius, which must not be zero."""
    return _from_entries(matrix) if sparse.issparse(matrix) else _from_products(matrix)


def _from_entries(matrix: sparse.csr_array) -> float:
    matrix = _within_components(matrix)
    if not matrix.nnz:
        raise _no_cycle()
    size = matrix.shape[0]
    nonnegative = matrix.data.min() >= 0
    if nonnegative and (radius := _equal_sums(matrix)):
        return radius
    estimate = _from_all_eigenvalues(matrix) if size <= QUICK_EIGVALS else None
    if nonnegative:
        if size > QUICK_EIGVALS and (radius := _from_arpack(matrix, True, QUICK_RESTARTS)):
            return radius
        if factorisation_fits(matrix) and (radius := perron_root(matrix, estimate)):
            return radius
    radius = estimate or _from_arpack(matrix, nonnegative, EIGS_RESTARTS)
    if radius is None and size > MOST_EIGVALS:
        raise _not_found()
    return _from_all_eigenvalues(matrix) if radius is None else radius


def _from_products(matrix: ProductOperator) -> float:
    size = matrix.shape[0]
    nonnegative = matrix.is_nonnegative
    if size > QUICK_EIGVALS:
        if nonnegative and (radius := _equal_sums(matrix)):
            return radius
        if nonnegative and _walks_end(matrix):
            raise _no_cycle()
        if radius := _from_arpack(matrix, nonnegative, QUICK_RESTARTS):
            return radius
    if size <= MOST_EIGVALS and is_open(Path.DENSE):
        return _from_entries(sparse.csr_array(to_dense(matrix)))
    radius = _from_arpack(matrix, nonnegative, EIGS_RESTARTS)
    if radius is None:
        raise _not_found()
    # An eigenvalue that round-off has made comes out differently from the transpose.
    second = _from_arpack(matrix.T, nonnegative, EIGS_RESTARTS)
    if second is None or abs(second - radius) > RUNS_AGREE * radius:
        warn(
            f"The spectral radius {radius:.12g} may be far off, since products with the transpose "
            'do not confirm it. Use coupling="adjacency", and divide W by a number of your choice.',
            AccuracyWarning,
        )
    return radius


def _equal_sums(matrix: NetworkMatrix) -> float | None:
    """Equal row or column sums are the Perron root. On a long ring ARPACK would not find it."""
    for side in (matrix.T, matrix):
        sums = side @ np.ones(side.shape[0])
        if np.ptp(sums) <= ARPACK_TOL * sums.max():
            return float(sums.max())
    return None


def _not_found() -> ConvergenceError:
    return ConvergenceError(
        "The spectral radius was not found, since many eigenvalues lie close to it. "
        'Use coupling="adjacency", and divide W by a number of your choice.'
    )


def _no_cycle() -> InputError:
    return InputError(
        'The network has no cycle, so its spectral radius is 0 and coupling="spectral" cannot '
        'divide by it. Use coupling="adjacency".'
    )


def _walks_end(matrix: ProductOperator) -> bool:
    """Whether products show that a matrix without negative entries has no cycle."""
    walks_on = np.ones(matrix.shape[0], bool)
    for _ in range(LONGEST_WALK):
        before = walks_on
        walks_on = matrix @ walks_on.astype(float) > 0
        if np.array_equal(before, walks_on):
            break
    return not walks_on.any()


def _from_all_eigenvalues(matrix: NetworkMatrix) -> float:
    return float(abs(np.linalg.eigvals(to_dense(matrix))).max()) or 1.0


def _from_arpack(matrix: NetworkMatrix, nonnegative: bool, restarts: int) -> float | None:
    """The radius, or None if so many restarts do not find it."""
    # The Perron root has the largest real part, while others may share its magnitude.
    which = "LR" if nonnegative else "LM"
    count = 1 if nonnegative or restarts == QUICK_RESTARTS else 6
    start = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    limits = {"tol": ARPACK_TOL, "maxiter": restarts, "return_eigenvectors": False}
    try:
        return float(abs(eigs(matrix, count, which=which, v0=start, **limits)).max())
    except ArpackError:
        return None


def _within_components(matrix: sparse.csr_array) -> sparse.csr_array:
    """The nodes and edges that lie on a cycle."""
    component = connected_components(matrix, connection="strong")[1]
    inside = matrix.copy()
    inside.data *= np.repeat(component, np.diff(matrix.indptr)) == component[matrix.indices]
    inside.eliminate_zeros()
    on_cycle = np.flatnonzero(np.diff(inside.indptr))
    return inside if len(on_cycle) == len(component) else inside[on_cycle][:, on_cycle]
