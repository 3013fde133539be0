"""The cost model, in seconds; fitted to the benchmarks in `examples/`. Only ratios matter."""

from .operators import Operator

EIGH_PER_NODE_CUBED = 1.1e-10
# One entry of a node's block of V diag(f) Vᵀ, for each node cubed.
OUTER_PER_NODE_CUBED = 1.2e-11
DENSE_PER_ENTRY, SPARSE_PER_ENTRY = 3e-10, 2e-9
# Beside its product, a step works on each node and pays the interpreter.
LANCZOS_PER_NODE, LANCZOS_OVERHEAD = 6e-9, 1.5e-4
SERIES_PER_NODE, SERIES_OVERHEAD = 4e-9, 1e-5
# Columns that are multiplied together cost this share of their cost one by one.
BLOCK_SHARE = 0.25
TYPICAL_STEPS = 25
# An ODE solver calls a controller about this often.
TYPICAL_CALLS = 1000


def lanczos_step(operator: Operator) -> float:
    """One step on one column, with its share of the checks."""
    return _product(operator) + LANCZOS_PER_NODE * operator.size + LANCZOS_OVERHEAD


def series_step(operator: Operator) -> float:
    """One term of a Chebyshev series on one column."""
    return _product(operator) + SERIES_PER_NODE * operator.size + SERIES_OVERHEAD


def series_matrix(operator: Operator, terms: int, entries: int) -> float:
    """The dense matrix of a series with so many entries for each pair of nodes."""
    per_column = _product(operator) + SERIES_PER_NODE * operator.size * (1 + entries) / 2
    return BLOCK_SHARE * terms * operator.size * per_column


def eigh(operator: Operator) -> float:
    """The full eigendecomposition."""
    return EIGH_PER_NODE_CUBED * operator.size**3


def projection(operator: Operator, columns: float) -> float:
    """Eigenvectors are read once for all columns, which then cost little more."""
    return 2 * DENSE_PER_ENTRY * operator.size**2 * (1 + columns / 8)


def eigenvector_matrix(operator: Operator, entries: int) -> float:
    """The dense matrix of a function, from eigenpairs that are at hand."""
    return OUTER_PER_NODE_CUBED * entries * operator.size**3


def _product(operator: Operator) -> float:
    return (SPARSE_PER_ENTRY if operator.is_sparse else DENSE_PER_ENTRY) * operator.entries
