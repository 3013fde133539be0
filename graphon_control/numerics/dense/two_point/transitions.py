"""Transitions of plants that are small enough for dense matrices: directions, or a whole network.

`steering` gives the optimal trajectory at any time. Here it is fitted with series on panels, whose
coefficients give the cost, and `arrival` checks where its input takes the plant.
"""

from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.tolerances import EPS, REACHED
from ...panels import Panels
from ..stacks import largest_norm, mixed, transpose
from .adaptive_panels import resolve
from .arrival import arrival
from .steering import Plants, Schedule, Steering

# The relative round-off in an input that is summed over eigendirections.
SUMMING_ERROR = 4 * EPS


class SmallTransitions:
    """The trajectories of a stack of small plants, on a given `mesh` or on one that holds them.

    `data` is as for `Steering`. `error` is the relative size of what the mesh leaves out, and
    `leverage` is the most that an input of unit cost moves each final state.
    """

    def __init__(
        self, plants: Plants, data: Array, schedule: Schedule, mesh: Panels | None = None
    ) -> None:
        plants, self._units = plants.balanced()
        data = data / self._units[:, None]
        self._plants = plants
        self._data = data
        self._schedule = schedule
        steering = Steering(plants, data, schedule)
        n = plants.a.shape[-1]
        self.final = self._units * steering.final
        self._growth_rates = steering.growth_rates
        self.leverage = np.sqrt(
            largest_norm(self._units * steering.gramian * transpose(self._units))
        )
        if mesh is None:
            self.mesh, self._series, self.error = resolve(
                steering.at, schedule.edges, steering.rate, plants.timeline.discrete, n
            )
        else:
            self.mesh = mesh
            self._series = mesh.fit(steering.at)
            self.error = 0.0

    def series(self) -> Array:
        """[x; u], (k, n + m, c, functions)."""
        series = self._series.copy()
        series[:, : self._units.shape[1]] *= self._units[..., None]
        return series

    def gaps(self) -> Array:
        """Where the inputs take the plants, less the targets, (k, n, c)."""
        x0 = self._data[:, 0]
        xf = self._data[:, 1]
        reached = arrival(self._plants, self._growth_rates, self.mesh, self._series, x0)
        return self._units * (reached - xf)

    def cost_terms(self) -> tuple[Array, Array]:
        """Two series, (k, n + m, c, functions), whose product is the cost."""
        q = self._plants.q
        r = self._plants.r
        states, inputs = np.split(self._series, [q.shape[-1]], axis=1)
        if self._data.shape[1] > 2:
            profiles = self.mesh.fit(self._schedule.at)
            states = states - np.tensordot(self._data[:, 2:], profiles, (1, 0))
        weighted = [mixed(q, states), mixed(r, inputs)]
        return np.concatenate([states, inputs], axis=1), np.concatenate(weighted, axis=1)


def relative_misses(misses: Array, data: Array, schedule: Schedule) -> Array:
    """Misses over the largest of x0, xf and the reference, from `data`, (2 + r, states, c)."""
    sizes = np.hypot.reduce(data, axis=1)
    peaks = abs(schedule.at(schedule.edges)).max(axis=1)
    largest = np.maximum(sizes[:2].max(axis=0), peaks @ sizes[2:])
    return misses / np.where(largest > 0, largest, 1)


def is_clear_of_round_off(slips: Array, data: Array, schedule: Schedule) -> bool:
    """Whether errors that move the final states this far are too small to cause a miss."""
    return not relative_misses(slips, data, schedule).max() > REACHED / 10


class Transition(NamedTuple):
    """c trajectories of the whole network, as series on `mesh`.

    `series` holds [x; u], (rows, c, functions), and `final` is x(T), (states, c). `costs` are
    summed over the nodes. `misses` are the distances from the targets at which the inputs leave
    the plant.
    """

    mesh: Panels
    series: Array
    final: Array
    costs: Array
    misses: Array
    diagnostics: Diagnostics
