"""The Douglas–Rachford iteration, or ADMM, between the dynamics and the limits.

The limited signals z are those of the free window, plus what multipliers y do to it. In the units
w = √ρ z, with s = w + y / √ρ, one step is

    c = the limits' nearest point to s,    w = free + P (2c - s - free),    s ← s + α (w - c),

where P solves the window with ρ added to the weights of z. The first part splits by node, and the
second by eigenvalue. Anderson's method speeds it up, and ρ follows the balance of the residuals.

O'Donoghue, Stathopoulos and Boyd, "A splitting method for optimal control", 2013.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ...support.checks import Array
from ...support.progress import Bar, progress_bar
from ...support.tolerances import TINY
from .anderson import Anderson
from .feasibility import Feasibility
from .network_window import Solve
from .problem import Bounds

RELAXATION = 1.6
# Anderson's method keeps so many steps, or on a large network as many as make so many entries.
MOST_MEMORY = 20
LEAST_MEMORY = 5
MEMORY_ENTRIES = 20_000_000
# The error of the inputs was below this many residuals on nearly all plants tried.
ERROR_PER_RESIDUAL = 100
# The errors of a series add up over the steps, so each is this much smaller than the last residual.
SERIES_MARGIN = 3
# ρ is reviewed after so many steps, and then ever more rarely. Smaller changes are not worth
# making.
FIRST_REVIEW = 10
REVIEW_GROWTH = 1.3
LEAST_CHANGE = 2
MOST_CHANGE = 30
FARTHEST_RHO = 1e8
# A plan counts as zero if it is this small beside the free one's inputs or violations.
NEGLIGIBLE_PLAN = 1e-3


class Iterate(NamedTuple):
    """The signals z, their multipliers y, and the ρ of each column with its `solve`."""

    values: Array
    multipliers: Array
    rho: Array
    solve: Solve


class Splitting:
    """One run. `natural` is the ρ that makes all columns alike, and `solver` gives that of any ρ.

    `is_input` tells of each kind of signal, and `first_input` is the size of the free one in those
    units. After `run`, `error` is relative, and `pulls` take the free window to the plan.
    """

    def __init__(
        self,
        free: Array,
        bounds: Bounds,
        is_input: Array,
        natural: Array,
        solver: Callable[[Array], Solve],
        first_input: float,
        tol: float,
    ) -> None:
        self._free = free
        self._bounds = bounds
        self._kinds = len(is_input)
        is_input = np.resize(is_input, len(natural))
        self._feasibility = Feasibility(free, bounds, is_input, natural, solver)
        self._natural = natural
        self._solver = solver
        self._tol = tol
        # The error is relative to the inputs. If none is among the signals, it is relative to how
        # far the limits move the states, whose own size may be a mere offset.
        self._gauge = np.sqrt(natural) * (is_input | ~is_input.any())
        self._origin: Array | float = 0.0 if is_input.any() else free
        large = np.where(is_input, free, free - free.clip(bounds.low, bounds.high))
        self._least_size = max(
            NEGLIGIBLE_PLAN * norm(large * np.sqrt(natural)), first_input * ~is_input.any(), TINY
        )
        memory = int(np.clip(MEMORY_ENTRIES // free.size, LEAST_MEMORY, MOST_MEMORY))
        self._anderson = Anderson(free.size, memory)
        self._steps = 0
        self._wait = float(FIRST_REVIEW)
        self.error = np.inf
        self._products = 0
        self.pulls = np.zeros(0)

    @property
    def products(self) -> int:
        return self._products + self._feasibility.products

    def run(self, iterate: Iterate, most_steps: int) -> Iterate:
        """Go on until the tolerance is met, or for so many steps."""
        with progress_bar("Planning", " iterations") as bar:
            while True:
                iterate, change = self._with_fixed_rho(iterate, most_steps, bar)
                if change is None:
                    return iterate
                reach = self._natural / FARTHEST_RHO, self._natural * FARTHEST_RHO
                rho = np.clip(iterate.rho * change, *reach)
                iterate = iterate._replace(rho=rho, solve=self._solver(rho))
                self._wait *= REVIEW_GROWTH

    def _with_fixed_rho(
        self, iterate: Iterate, most_steps: int, bar: Bar
    ) -> tuple[Iterate, Array | None]:
        """The last iterate, and the factors by which ρ should change if the run is not over."""
        root = np.sqrt(iterate.rho)
        low, high, prices = self._bounds
        bounds = Bounds(low * root, high * root, prices / root)
        free = self._free * root
        to_natural = np.sqrt(self._natural) / root
        # A residual is both a violation and a change of the multipliers. The worse counts.
        weights = ERROR_PER_RESIDUAL * np.maximum(to_natural, 1 / to_natural)
        times_p = _Increments(iterate.solve, root)
        self._anderson.forget()
        point = iterate.values * root + iterate.multipliers / root
        retreat: tuple[float, Array] | None = None
        review = self._steps + self._wait
        while True:
            self._steps += 1
            bar.update()
            nearest = bounds.nearest(point)
            size = max(norm((nearest / root - self._origin) * self._gauge), self._least_size)
            pulls = 2 * nearest - point - free
            moved, products = times_p(pulls, self._tol * size / weights.max() / SERIES_MARGIN)
            self._products += products
            residual = free + moved - nearest
            length = float(norm(residual))
            if retreat and not length <= retreat[0]:
                point = retreat[1]
                retreat = None
                self._anderson.forget()
                continue
            following = self._anderson.after(point, RELAXATION * residual)
            retreat = (length, point + RELAXATION * residual) if self._anderson.mixes else None
            self.error = float(norm(residual * weights) / size)
            if self.error <= self._tol:  # a slow run has further to go than its residual says
                ahead = (bounds.nearest(following) - nearest) * to_natural
                self.error = max(self.error, float(norm(ahead) / size))
            change = None
            is_over = self.error <= self._tol or self._steps >= most_steps
            if not is_over and self._steps >= review:
                review = self._steps + self._wait
                excess = point - nearest
                extent = float(norm(nearest - free)) + size
                self._feasibility.check(residual, excess, root, iterate.solve, extent)
                change = self._rebalanced(
                    residual, (excess != 0) & (nearest == nearest.clip(*bounds[:2]))
                )
            if is_over or change is not None:
                self.pulls = pulls * root
                multipliers = (point - nearest) * root
                return iterate._replace(values=nearest / root, multipliers=multipliers), change
            point = following

    def _rebalanced(self, residual: Array, is_bound: Array) -> Array | None:
        """A larger ρ shrinks the residuals at the limits, and a smaller one the others."""

        def by_kind(values: Array) -> Array:
            return norm(values.reshape(-1, self._kinds), axis=0)

        ratios = by_kind(residual * is_bound) / by_kind(residual * ~is_bound)
        factors = np.sqrt(np.nan_to_num(ratios, nan=1)).clip(1 / MOST_CHANGE, MOST_CHANGE)
        factors[ratios == 0] = 1
        if (np.maximum(factors, 1 / factors) < LEAST_CHANGE).all():
            return None
        return np.tile(factors, residual.shape[1] // self._kinds)


class _Increments:
    """P v for one v after the other. A series needs few terms for their small differences."""

    def __init__(self, solve: Solve, root: Array) -> None:
        self._solve = solve
        self._root = root
        self._argument: Array | float = 0.0
        self._image: Array | float = 0.0

    def __call__(self, values: Array, accuracy: float) -> tuple[Array, int]:
        change, products = self._solve((values - self._argument) * self._root, accuracy)
        self._argument = values
        self._image = image = self._image + change * self._root
        return image, products
