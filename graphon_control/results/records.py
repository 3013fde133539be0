"""Plain results that controllers and systems return."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ..plotting import by_eigenvalue
from ..support.checks import Array
from .printing import brief, counted, span

# Ratios further from 1 than this factor are drawn as logarithms.
LARGEST_PLAIN_RATIO = 20


class StateSplit(NamedTuple):
    """A state as eigenstates plus the auxiliary state.

    Attributes
    ----------
    eigenstates : ndarray
        ⟨x, f⟩ for each eigenfunction f.
    auxiliary : ndarray, dict, Series, DataFrame or callable
        What the eigenfunctions leave of the state, in the form in which it was given.
    """

    eigenstates: Array
    auxiliary: Array | dict[Hashable, Any] | pd.Series | pd.DataFrame | Callable[[Any], Array]

    def __repr__(self) -> str:
        rest: Any = self.auxiliary
        form = "function on [0, 1]"
        if not callable(rest):
            size = counted(len(rest), "node") if isinstance(rest, dict) else f"shape {rest.shape}"
            form = f"{type(rest).__name__} of {size}"
        return f"StateSplit(eigenstates: {brief(self.eigenstates)}, auxiliary: {form})"


@dataclass(frozen=True, eq=False)
class CostSplit:
    """A cost, direction by direction.

    Attributes
    ----------
    eigenvalues : ndarray
    eigen_costs : ndarray
        The cost on each eigendirection.
    auxiliary_cost : float or ndarray
        The cost of the auxiliary system; 0 if there is none.
    """

    eigenvalues: Array
    eigen_costs: Array
    auxiliary_cost: float | Array

    @property
    def total(self) -> float | Array:
        """The whole cost."""
        return self.eigen_costs.sum(axis=0) + self.auxiliary_cost

    def __repr__(self) -> str:
        return (
            f"CostSplit(total: {brief(self.total)}, on "
            f"{counted(len(self.eigenvalues), 'eigendirection')}: "
            f"{brief(self.eigen_costs.sum(axis=0))}, auxiliary: {brief(self.auxiliary_cost)})"
        )


@dataclass(frozen=True, eq=False)
class RiccatiSolutions:
    """The Riccati solution M of each eigendirection, and L of the auxiliary system (W = 0).

    Entry j belongs to the time ``time[j]``, counted forward from 0.

    Attributes
    ----------
    eigenvalues, time : ndarray
    M : ndarray
        (directions, times), followed by (states, states) for nodes with several states.
    L : ndarray or None
        The auxiliary solution, (times,) or (times, states, states). None at full rank.
    n_equations : int
        The Riccati equations solved: one for each distinct eigenvalue, 0 included.
    """

    eigenvalues: Array
    time: Array
    M: Array
    L: Array | None
    n_equations: int
    _stationary: bool = field(default=False, kw_only=True)

    def __repr__(self) -> str:
        times = "constant in time" if self._stationary else span(self.time, "time")
        return (
            f"RiccatiSolutions({span(self.eigenvalues, 'eigenvalue')}, {times}, M of shape "
            f"{self.M.shape}, {'no' if self.L is None else 'with'} auxiliary L)"
        )

    def plot(self, ax: Any = None) -> LineCollection:
        """Draw the solutions (for matrices, their traces) over time; if constant, against λ."""
        matrices = self.M.ndim > 2

        def curve(values: Array) -> Array:
            return np.einsum("...ii", values) if matrices else values

        name = "trace of the Riccati solution" if matrices else "Riccati solution"
        if self._stationary:
            level = None if self.L is None else float(curve(self.L)[0])
            values = curve(self.M)[:, 0]
            return by_eigenvalue.solutions_by_eigenvalue(self.eigenvalues, values, level, name, ax)
        auxiliary = None if self.L is None else (curve(self.L), "auxiliary L")
        return by_eigenvalue.curves_by_eigenvalue(
            self.time, curve(self.M), self.eigenvalues, f"{name} M", auxiliary, ax
        )


@dataclass(frozen=True, eq=False)
class EigendirectionRatios:
    """x̃/x̄, the approximate state over the optimal one, on each dropped direction.

    For a node with several states it is the ratio of root-mean-square sizes over all initial
    states of unit length: ‖Φ̃(t)‖ / ‖Φ̄(t)‖ for the two transition matrices, in Frobenius norm.

    Attributes
    ----------
    eigenvalues, time : ndarray
    ratios : ndarray
        (directions, times).
    log_ratios : ndarray
        Logarithms of their magnitudes, which stay finite where `ratios` would overflow.
    sampled : bool
        True if the network is too large for its whole spectrum. `eigenvalues` are then evenly
        spaced over the range of the dropped ones.
    """

    eigenvalues: Array
    time: Array
    ratios: Array
    log_ratios: Array
    sampled: bool

    def __repr__(self) -> str:
        directions = span(self.eigenvalues, "sampled eigenvalue" if self.sampled else "eigenvalue")
        last = self.ratios[:, -1]
        final = f", last ratios from {last.min():.4g} to {last.max():.4g}" if last.size else ""
        return f"EigendirectionRatios({directions}, {span(self.time, 'time')}{final})"

    def plot(self, ax: Any = None) -> LineCollection:
        """Draw the ratios over time, coloured by eigenvalue."""
        values, name, level = self._drawable()
        optimal = (np.full(len(self.time), level), "optimal")
        return by_eigenvalue.curves_by_eigenvalue(
            self.time, values, self.eigenvalues, name, optimal, ax
        )

    def plot_by_eigenvalue(self, ax: Any = None) -> Line2D:
        """Draw the ratios at the last time against the eigenvalue."""
        values, name, level = self._drawable()
        name = f"{name} at t = {self.time[-1]:g}"
        return by_eigenvalue.against_eigenvalue(self.eigenvalues, values[:, -1], name, level, ax)

    def _drawable(self) -> tuple[Array, str, float]:
        """The ratios, or their logarithms if they span decades, and the level of no loss."""
        if abs(self.log_ratios).max(initial=0) < np.log(LARGEST_PLAIN_RATIO):
            return self.ratios, "approximate / optimal state", 1.0
        return self.log_ratios / np.log(10), "log₁₀ (approximate / optimal state)", 0.0
