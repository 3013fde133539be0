"""The diagonal of a large symmetric matrix M, from its products.

It is exact from the columns of the identity. Where those are too many it is the mean of z ∘ M z
over vectors z of random signs, whose error at each entry is the norm of the rest of its row over
the root of their number. For M = f(W), a quadratic in W is taken out first, since its diagonal is
known; what is left has far smaller rows.

Bekas, Kokiopoulou and Saad, "An estimator for the diagonal of a matrix", Applied Numerical
Mathematics 57, 2007.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ...support.checks import Array
from ...support.directions import Directions, ModalFunction
from ...support.progress import progress_bar
from ...support.sampling import signs
from ..choice import Shortcut, is_open
from .bases import NodeState
from .calculus import Calculus
from .operators import Operator
from .probe import FIRST_STEPS

PROBES = 64
# Products for probes need no more accuracy than this, since chance decides their error.
PROBE_TOL = 1e-7
# An eigendecomposition takes a few seconds at this size.
MOST_DECOMPOSED_NODES = 3000
# All columns are taken up to so many nodes times entries of a product: about half a minute.
MOST_EXACT_WORK = 2e8
# Columns are multiplied this many entries at a time.
ENTRIES_AT_A_TIME = 4_000_000


class Diagonal(NamedTuple):
    """A value for each node, and its standard error if it is an estimate."""

    values: Array
    standard_errors: Array | None = None


def diagonal_by_products(
    multiply: Callable[[Array], Array], nodes: int, width: int, exact: bool
) -> Diagonal:
    """The trace of each node's block of `width` rows."""
    size = nodes * width
    rng = np.random.default_rng(0)
    count = size if exact else PROBES
    batch = max(1, ENTRIES_AT_A_TIME // size)
    first_sample = None
    total = np.zeros(nodes)
    squares = np.zeros(nodes)
    with progress_bar("Measuring each node", " vectors", count) as bar:
        for first in range(0, count, batch):
            columns = min(batch, count - first)
            z = np.eye(size, columns, -first) if exact else signs(rng, (columns, size)).T
            samples = (z * multiply(z)).reshape(nodes, width, columns).sum(axis=1)
            # Squares about one sample do not cancel as those about zero would.
            first_sample = samples[:, :1] if first_sample is None else first_sample
            total += samples.sum(axis=1)
            squares += ((samples - first_sample) ** 2).sum(axis=1)
            bar.update(columns)
    if exact or first_sample is None:
        return Diagonal(total)
    mean = total / count
    variance = (squares / count - (mean - first_sample[:, 0]) ** 2).clip(0)
    return Diagonal(mean, np.sqrt(variance / (count - 1)))


def function_diagonal(calculus: Calculus, func: ModalFunction) -> Diagonal:
    """The diagonal of f(W), for one function with a number at each eigenvalue."""
    source = calculus.source
    settings = replace(calculus.settings, method="matrix-free")
    operator = source.operator
    assert operator
    if (operator.size <= MOST_DECOMPOSED_NODES and calculus.can_decompose) or operator.has_low_rank:
        pairs = source.eigenpairs
        on_basis, at_zero = (part.ravel() for part in pairs.spread(func(pairs.directions)))
        return Diagonal(pairs.basis.vectors**2 @ (on_basis - at_zero) + at_zero)
    work = operator.size * (operator.size + operator.entries)
    exact = work <= MOST_EXACT_WORK and is_open(Shortcut.UNIT_VECTORS)
    calculus = Calculus(source, settings if exact else replace(settings, tol=PROBE_TOL))
    calculus.validate(by_products=True)
    terms, known = _quadratic(operator, func) if not exact else (np.zeros(0), 0.0)

    def multiply(z: Array) -> Array:
        image = calculus.apply(func, NodeState(z[:, None]), None).values[:, 0, 0]
        if terms.size:
            image -= operator.multiply(terms[1] * z + terms[2] * operator.multiply(z))
        return image

    values, errors = diagonal_by_products(multiply, operator.size, 1, exact)
    return Diagonal(values + known, errors)


def span_diagonal(calculus: Calculus, func: ModalFunction) -> Diagonal:
    """Likewise on the joint span of several networks, outside which the function is f(0)."""
    span = calculus.source.eigenpairs
    vectors = span.basis.vectors
    at_zero = func(Directions(np.zeros(1), 0.0)).item() if span.null else 0.0
    if not vectors.size:
        return Diagonal(np.full(len(vectors), at_zero))
    images = span.apply(func, NodeState(vectors[:, None]), None)[:, 0, 0]
    return Diagonal(((images - at_zero * vectors) * vectors).sum(axis=1) + at_zero)


def squared_column_norms(matrix: Array) -> Array:
    """Of a dense or a sparse array."""
    return np.ravel((matrix * matrix).sum(axis=0))


def _quadratic(operator: Operator, func: ModalFunction) -> tuple[Array, Array | float]:
    """The quadratic nearest to f over the spectrum, and its diagonal less the constant term."""
    if not operator.has_entries:
        return np.zeros(0), 0.0
    run = operator.probe.after(FIRST_STEPS)
    points = run.ritz[0]
    weights = np.sqrt(run.weights)
    values = func(Directions(points, operator.resolution, exact=False)).ravel()
    valid = np.isfinite(values)
    powers = polynomial.polyvander(points / (scale := abs(points).max() or 1), 2)
    terms = np.linalg.lstsq(
        (weights[:, None] * powers)[valid], (weights * values)[valid], rcond=None
    )[0] / scale ** np.arange(3)
    matrix = operator.matrix()
    return terms, terms[1] * matrix.diagonal() + terms[2] * squared_column_norms(matrix)
