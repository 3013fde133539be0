"""The gains with a given pattern, and coordinates on them in which the cost is nearly round.

Near the optimum the Hessian of the mean cost is Δ ↦ 2 r̄ Δ L. On one row of K that is the Gramian
L on the row's columns, times the row's entry of r̄. Its inverse square root makes the
coordinates.
"""

import numpy as np
from scipy import sparse

from ...support.checks import Array
from ...support.tolerances import MODE_NOISE

# The factors hold at most this many numbers. Longer rows are cut into blocks.
MOST_FACTOR_ENTRIES = 10_000_000
# Added to a Gramian's unit diagonal, so that states which are barely excited get bounded steps.
RIDGE = 1e-8
# A row that misses its conditions by this share of the target gain cannot meet them.
UNMET = 1e-9


class Pattern:
    """The gains that are zero off `mask`, and that act on the columns of `fixed` as `target` does.

    Those columns are orthonormal. A gain's entries are listed row by row.
    """

    def __init__(self, mask: Array, target: Array, fixed: Array) -> None:
        self.mask = mask
        self._target = target
        self._fixed = fixed
        self._columns = [np.flatnonzero(row) for row in mask]
        normals = []
        offsets = []
        for columns, wanted in zip(self._columns, target @ fixed):
            left, levels, right = np.linalg.svd(fixed[columns], full_matrices=False)
            used = levels > MODE_NOISE
            normals.append(left[:, used])
            offsets.append(left[:, used] @ (right[used] @ wanted / levels[used]))
        self._row_normals = normals
        self._offset = np.concatenate(offsets)
        self._normals = _block_diagonal(normals)

    @property
    def is_feasible(self) -> bool:
        """Whether there is such a gain."""
        missed = (self.gain(self._offset) - self._target) @ self._fixed
        return bool(abs(missed).max(initial=0) <= UNMET * abs(self._target).max())

    def gain(self, entries: Array) -> Array:
        """The nearest gain to the one with these entries."""
        gain = np.zeros(self.mask.shape)
        gain[self.mask] = self._offset + self.along(entries)
        return gain

    def along(self, entries: Array) -> Array:
        """The part of a change that keeps to the conditions."""
        return entries - self._normals @ (self._normals.T @ entries)

    def coordinates(self, gramian: Array, weight: Array) -> sparse.csr_array:
        """The map from coordinates to changes of the entries."""
        longest = max(MOST_FACTOR_ENTRIES // max(self.mask.sum(), 1), 1)
        blocks = []
        for row, (columns, normals) in enumerate(zip(self._columns, self._row_normals)):
            for start in range(0, len(columns), longest):
                part = columns[start : start + longest]
                across = normals[start : start + longest]
                block = gramian[np.ix_(part, part)]
                # Changes that the conditions forbid get some curvature too, so that none is flat.
                block = block + (np.trace(block) or 1) * across @ across.T
                scale = np.sqrt(np.maximum(np.diag(block), RIDGE**2 * gramian.max()))
                scale[scale == 0] = 1
                levels, axes = np.linalg.eigh(block / np.outer(scale, scale))
                root = np.sqrt(2 * weight[row, row] * np.maximum(levels, RIDGE))
                blocks.append(axes / root / scale[:, None])
        return _block_diagonal(blocks)


def _block_diagonal(blocks: list[Array]) -> sparse.csr_array:
    """From blocks of any shapes."""
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(block) for block in blocks]))
