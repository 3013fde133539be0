"""The errors that rounding may have left in a matrix, to sample their effect on a result."""

import numpy as np
from scipy import sparse

# An entry that ends in so many zero bits was given exactly, as a whole number or 2**-20 is.
EXACT_BITS = 12
# The real effect may exceed the largest of a few samples, so they are multiplied by this.
MARGIN = 4


def rounding_bounds(matrix: sparse.csr_array) -> sparse.csr_array:
    """Half a unit in the last place of each entry that may have been rounded."""
    bounds = abs(matrix)
    is_rounded = np.ldexp(np.frexp(bounds.data)[0], 53 - EXACT_BITS) % 1 != 0
    bounds.data = is_rounded * np.spacing(bounds.data) / 2
    return bounds


def rounding_errors(matrix: sparse.csr_array, rng: np.random.Generator) -> sparse.csr_array:
    """Random errors within those bounds."""
    errors = rounding_bounds(matrix)
    errors.data *= rng.uniform(-1, 1, errors.data.size)
    return errors
