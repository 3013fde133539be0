"""The largest magnitude of an eigenvalue of a matrix that is not symmetric.

The eigenvalues are those of the strongly connected components. Leaving out the edges between them
removes the long chains that would make a zero eigenvalue as large as a root of the round-off.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs

from ..coupled.fill import factorisation_fits
from ..errors import ConvergenceError, InputError
from ..support.matrices import NetworkMatrix, to_dense
from .perron_root import perron_root

# All eigenvalues are computed up to the first size, and up to the second if ARPACK fails.
SMALL, MOST_DENSE = 200, 4000
# ARPACK's tolerance, a little above round-off, and its limit on restarts.
ARPACK_TOL, MOST_RESTARTS = 1e-13, 300
# A root that stands apart is found in these. One that takes longer is crowded, and may be false.
QUICK_RESTARTS = 10


def spectral_radius(matrix: NetworkMatrix) -> float:
    """The spectral radius, which must not be zero."""
    nonnegative = False
    if sparse.issparse(matrix):
        matrix = _within_components(matrix)
        if not matrix.nnz:
            raise InputError(
                'The network has no cycle, so its spectral radius is 0 and coupling="spectral" '
                'cannot divide by it. Use coupling="adjacency".'
            )
        nonnegative = matrix.data.min() >= 0
        for sums in (matrix.sum(axis=0), matrix.sum(axis=1)):
            # Equal sums are the Perron root. On a long ring ARPACK would not find it.
            if nonnegative and np.ptp(sums) <= ARPACK_TOL * sums.max():
                return float(sums.max())
    size = matrix.shape[0]
    estimate = _from_all_eigenvalues(matrix) if size <= SMALL else None
    if nonnegative:
        if size > SMALL and (radius := _from_arpack(matrix, True, QUICK_RESTARTS)):
            return radius
        if factorisation_fits(matrix) and (radius := perron_root(matrix, estimate)):
            return radius
    radius = estimate or _from_arpack(matrix, nonnegative, MOST_RESTARTS)
    if radius is None and size > MOST_DENSE:
        raise ConvergenceError(
            "The spectral radius was not found, since many eigenvalues lie close to it. "
            'Use coupling="adjacency", and divide W by a number of your choice.'
        )
    return _from_all_eigenvalues(matrix) if radius is None else radius


def _from_all_eigenvalues(matrix: NetworkMatrix) -> float:
    return float(abs(np.linalg.eigvals(to_dense(matrix))).max()) or 1.0


def _from_arpack(matrix: NetworkMatrix, nonnegative: bool, restarts: int) -> float | None:
    # The Perron root has the largest real part, while others may share its magnitude.
    count, which = (1, "LR") if nonnegative else (6, "LM")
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
