"""A polynomial gain as a sparse matrix. Each product by W reaches one hop further."""

import numpy as np
from scipy import sparse

from ...support.checks import Array
from ...support.memory import require_memory
from .law import PolynomialLaw


def sparse_gain(law: PolynomialLaw, tick: Array, network: sparse.csr_array) -> sparse.csr_array:
    """K = Σⱼ Tⱼ((W - center) / radius) ⊗ Cⱼ, which joins nodes within `degree` hops only.

    The Chebyshev polynomials follow from the recurrence Tⱼ₊₁ = 2 X Tⱼ - Tⱼ₋₁.
    """
    gains = law.coefficients(tick)
    size = network.shape[0]
    previous = None
    term = sparse.eye_array(size, format="csr")
    total = sparse.kron(term, gains[0], format="csr")
    for gain in gains[1:]:
        # The two-step paths bound the entries of the next term.
        paths = np.diff(network.indptr).astype(float) @ np.diff(term.indptr)
        require_memory(
            6 * min(paths, size**2) * gain.size,
            f"The {law.degree}-hop gain matrix",
            "Use control(x), which needs no matrix, or fewer hops.",
        )
        image = (network @ term - law.center * term) / law.radius
        following = image if previous is None else 2 * image - previous
        previous = term
        term = following
        total = total + sparse.kron(term, gain, format="csr")
    return sparse.csr_array(total)
