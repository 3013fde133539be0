"""Apply a polynomial gain with products by W, each of which reaches one hop further."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ...modal.laws.law import PolynomialLaw
from ...spectral.operators import Operator
from ...support.checks import Array, require_memory


def _chebyshev_terms(law: PolynomialLaw, multiply: Callable[[Any], Any], x: Any) -> Iterator[Any]:
    """T₀x, T₁x, ... for the law's Chebyshev polynomials in W."""
    previous = None
    yield x
    for _ in range(law.degree):
        image = (multiply(x) - law.center * x) / law.radius
        previous, x = x, image if previous is None else 2 * image - previous
        yield x


def times_states(law: PolynomialLaw, tick: Array, operator: Operator, x: Array) -> Array:
    """The gain times states (n_nodes, n, S)."""

    def multiply(values: Array) -> Array:
        return operator.multiply(values.reshape(len(values), -1)).reshape(values.shape)

    terms = zip(law.coefficients(tick), _chebyshev_terms(law, multiply, x))
    return sum((np.einsum("mn,xns->xms", gain, term) for gain, term in terms), np.zeros(1))


def dense_gain(law: PolynomialLaw, tick: Array, operator: Operator) -> Array:
    """The gain as an array."""
    terms = _chebyshev_terms(law, operator.multiply, np.eye(operator.size))
    return sum(map(np.kron, terms, law.coefficients(tick)), np.zeros(1))


def sparse_gain(law: PolynomialLaw, tick: Array, network: sparse.csr_array) -> sparse.csr_array:
    """The gain as a CSR array, with entries only between nodes within `degree` hops."""
    gains, size = law.coefficients(tick), network.shape[0]

    def multiply(term: sparse.csr_array) -> sparse.csr_array:
        paths = np.diff(network.indptr).astype(float) @ np.diff(term.indptr)
        require_memory(
            6 * min(paths, size**2) * gains[0].size,
            f"The {law.degree}-hop gain matrix",
            "Use control(x), which needs no matrix, or fewer hops.",
        )
        return network @ term

    terms = _chebyshev_terms(law, multiply, sparse.eye_array(size, format="csr"))
    first, *others = (sparse.kron(term, gain, format="csr") for term, gain in zip(terms, gains))
    return sparse.csr_array(sum(others, first))
