"""All the eigenpairs of a symmetric operator of low rank, from a few products.

The images W Ω of a few more random vectors than its rank span its range. With an orthonormal basis
V of them, the eigenpairs of the small matrix VᵀW V give those of W.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ...support.checks import Array
from .eigenpairs import Eigenpairs, round_off

# Random vectors that must add nothing to the range before it counts as complete.
SPARE = 6
# Eigenvalues of a Gram matrix below this share of the largest are round-off.
GRAM_ROUND_OFF = 1e-13


def sampled_rank(matrix: Any, count: int) -> int:
    """The rank of some rows: a cheap lower bound that rules most networks out."""
    filled = (
        np.flatnonzero(np.diff(matrix.indptr)) if sparse.issparse(matrix) else range(len(matrix))
    )
    rows = matrix[np.sort(np.random.default_rng(0).permutation(filled)[:count])]
    gram = rows @ rows.T
    levels = np.linalg.eigvalsh(gram.toarray() if sparse.issparse(gram) else gram)
    return int((levels > GRAM_ROUND_OFF * levels.max(initial=0)).sum())


def low_rank_pairs(
    multiply: Callable[[Array], Array], size: int, guess: int, most: int
) -> Eigenpairs | None:
    """The eigenpairs, from the images of random vectors; None if the rank exceeds `most`."""
    while True:
        sketch = multiply(np.random.default_rng(0).standard_normal((size, guess + SPARE)))
        left, singular, _ = np.linalg.svd(sketch, full_matrices=False)
        rank = int((singular > round_off(size) / 8 * singular[0]).sum())
        if rank <= guess:
            # One more product removes the round-off that a small singular value magnifies.
            basis = np.linalg.qr(multiply(left[:, :rank]))[0]
            values, vectors = np.linalg.eigh(basis.T @ multiply(basis))
            return Eigenpairs.of_matrix(values, basis @ vectors)
        if guess >= most:
            return None
        guess = min(4 * guess + SPARE, most)
