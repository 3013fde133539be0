"""Sample what the rounding of the data does to a result.

The data are given random errors of the size of their round-off, a few times over, and the largest
change in the result estimates its error. That is a statistical condition estimate (Kenney and Laub,
SIAM J. Scientific Computing 15, 1994).
"""

import numpy as np
from scipy import sparse

# So many samples are drawn.
SAMPLES = 3
# The real effect may exceed the largest of them, so it is multiplied by this.
SAMPLING_MARGIN = 4
# An entry that ends in so many zero bits was given exactly, as a whole number or 2**-20 is.
EXACT_BITS = 12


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
