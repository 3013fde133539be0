"""The eigenvalues and eigenfunctions of a network or graphon, as users see them."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ..errors import InputError
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..plotting import by_eigenvalue, style
from ..support.checks import Array, quiet, whole_number
from ..support.functions import cell_of, unit_points


class Spectrum:
    """The nonzero eigenvalues of W, largest in magnitude first, with their eigenfunctions."""

    def __init__(self, pairs: Eigenpairs) -> None:
        self._pairs = pairs

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues, each as often as it is repeated."""
        return self._pairs.values

    @property
    def rank(self) -> int:
        """How many eigenvalues are held."""
        return len(self.eigenvalues)

    @property
    def error_estimate(self) -> float:
        """The absolute error of any eigenvalue, counting those left out. 0 for a network."""
        return self._pairs.uncertainty.largest

    @quiet
    def eigenfunctions(self, points: Any = None) -> Array:
        """Evaluate the eigenfunctions, which have mean square 1.

        Parameters
        ----------
        points : array_like, optional
            Points in [0, 1]. On a finite network the default is one row for each node.

        Returns
        -------
        ndarray
            (points, rank).
        """
        basis = self._pairs.basis
        if points is None:
            if not basis.on_nodes:
                raise InputError("A continuum has no nodes. Pass points in [0, 1].")
            return basis.at(None)
        where = unit_points(points, "points").ravel()
        values = basis.at(cell_of(where, len(basis.vectors)) if basis.on_nodes else where)
        return values.reshape(*np.shape(points), self.rank)

    def plot(self, ax: Any = None, *, count: int | None = None) -> Line2D:
        """Draw the first `count` eigenvalues (all, or 30 of a continuum); returns the Line2D."""
        if count is None:
            count = self.rank if self._pairs.basis.on_nodes else 30
        return by_eigenvalue.spectrum(self.eigenvalues[: whole_number(count, "count")], ax)

    def plot_eigenfunctions(self, ax: Any = None, *, count: int = 4) -> list[Line2D]:
        """Draw the first `count` eigenfunctions; returns their lines."""
        leading = self._pairs.leading(whole_number(count, "count"))
        places: Array
        if leading.basis.on_nodes:
            places = np.arange(len(leading.basis.vectors))
            name = "node index"
        else:
            places = np.linspace(0, 1, 801)
            name = style.POSITION
        values = leading.basis.at(places)
        return by_eigenvalue.eigenfunctions(places, values, leading.values, name, ax)

    def __repr__(self) -> str:
        shown = np.array2string(
            self.eigenvalues, separator=", ", threshold=6, formatter={"float": "{:.4g}".format}
        )
        return f"Spectrum(rank={self.rank}, eigenvalues={shown})"
