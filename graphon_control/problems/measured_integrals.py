"""Integral action on the measurements: the matrix N with N y = C x for y = C_y x."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..engines.specification import Specification
from ..errors import InputError
from ..plant.expression import term_of
from ..plant.terms import Term
from ..plant.whole import Whole
from ..support.matrices import agree, diagonal_blocks, product, rows_by_size, to_dense, transposed
from ..support.memory import require_memory
from .estimation import Estimator

# Products that agree to this share are the same. The Gram matrix of C_y squares its round-off.
SAME = 1e-8


def from_measurements(problem: Specification, estimator: Estimator) -> Term:
    """N = C C_y⁺, which is refused unless the sensors measure all that the integrators take in."""
    c = problem.integral_action
    if c is None:
        raise InputError(
            'integrate="measurement" needs a controller with integrators. Design it with '
            "integral_action=, or leave integrate out."
        )
    ports = problem.plant.ports
    sensors = estimator.sensors
    shape = sensors.layout.width, ports.own.width
    measured = sensors.given.matrix(estimator.plant.frame, shape)
    polynomial = sensors.given.polynomial
    term: Term
    if polynomial is not None and not sensors.given.has_w and not isinstance(c, Whole):
        node = polynomial.coefficients[0]
        term = ports.product(
            c, term_of(np.linalg.pinv(node if node.ndim else node * np.eye(*shape)))
        )
    else:
        matrix = product(problem.integrated, _pseudo_inverse(measured))
        term = Whole(lambda: matrix)
    if not agree(problem.integrated, product(ports.matrix(term), measured), SAME):
        raise InputError(
            'integrate="measurement" needs sensors for all that integral_action takes in, and '
            "these miss some of it. Add rows to the filter's C or nodes to measured=, or integrate "
            "only what is measured."
        )
    return term


def _pseudo_inverse(matrix: sparse.csr_array) -> sparse.csr_array:
    """Cᵀ (C Cᵀ)⁺, by the groups of measurements that share a state."""
    if not sparse.issparse(matrix):
        require_memory(4 * np.prod(matrix.shape), "Inverting C", 'Use integrate="estimate".')
        matrix = sparse.csr_array(to_dense(matrix))
    lengths = np.sqrt((matrix * matrix).sum(axis=1))
    scaling = sparse.diags_array(1 / np.where(lengths > 0, lengths, 1), format="csr")
    unit_rows = scaling @ matrix
    gram = unit_rows @ transposed(unit_rows)
    count, labels = connected_components(gram, directed=False)
    require_memory(4 * np.bincount(labels).max() ** 2, "Inverting C", 'Use integrate="estimate".')
    inverse = sparse.csr_array(gram.shape)
    for rows in rows_by_size(labels, np.ones(count, dtype=bool)):
        for batch, blocks in diagonal_blocks(gram, rows):
            places = np.broadcast_arrays(batch[:, :, None], batch[:, None])
            entries = np.linalg.pinv(blocks, hermitian=True).ravel()
            inverse += sparse.csr_array((entries, [each.ravel() for each in places]), gram.shape)
    return transposed(unit_rows) @ inverse @ scaling
