"""The window of identical nodes: its dynamics split by eigenvalue, and its limits by node."""

from functools import partial
from typing import Any

import numpy as np

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ...support.directions import Directions
from .network_window import Build, NetworkWindow, Solve
from .problem import Bounds, Infeasible, Request, Solution, shifted
from .splitting import Iterate, Splitting
from .window import Rows

# How the window yields to a pull is sampled at so many steps, besides the first and the last few.
SAMPLED_STEPS = 12
END_STEPS = 4
# A signal that no input reaches counts as yielding this share of what its kind does.
LEAST_YIELD = 1e-3


class DecomposedSolver:
    """`typical` are a few directions that stand for all. `penalty` makes state limits soft."""

    def __init__(
        self,
        network: NetworkWindow,
        build: Build,
        rows: Rows,
        typical: Directions,
        penalty: float | None,
        tol: float,
    ) -> None:
        self._network = network
        self._build = build
        self._rows = rows
        self._typical = typical
        self._tol = tol
        # The window minimises half the cost.
        self._prices = np.repeat([np.inf, (penalty or np.inf) / 2], [rows.m, rows.n])
        self._kept: dict[Any, Solve] = {}

    @cached_property
    def _natural(self) -> Array:
        """For each row, the inverse of how far it yields to its own pull: a ρ in its own units."""
        rows = self._rows
        steps = np.arange(rows.steps)
        spread = np.linspace(0, rows.steps - 1, SAMPLED_STEPS).round().astype(int)
        some = np.unique(np.r_[steps[:END_STEPS], spread, steps[-END_STEPS:]])
        sampled = rows.signals[some].ravel()
        window = self._build(self._typical, np.zeros(rows.size))
        inverse = window.solve(sampled, np.eye(len(sampled))[None], sampled)
        yields = np.median(np.einsum("kii->ki", inverse), axis=0).reshape(len(some), -1)
        yields = np.maximum(yields, LEAST_YIELD * np.median(yields, axis=0))
        logs = np.log(np.where(yields > 0, yields, yields.max(axis=0).clip(1)))
        natural = np.ones(rows.size)
        natural[rows.signals] = np.exp(-np.transpose([np.interp(steps, some, y) for y in logs.T]))
        return natural

    def solve(
        self, request: Request, whole: bool, guess: Iterate | None, most_steps: int
    ) -> Solution:
        """With all signals if `whole`, and else with the first inputs. It may fall short."""
        rows = self._rows
        low, high = map(self._by_node, request[3:])
        kinds = self._by_node(request.limited[None])[:, 0].max(axis=0)
        limited = rows.signals[:, kinds].ravel()
        asked = rows.signals.ravel() if whole else rows.inputs[0]
        wanted = np.union1d(limited, asked)
        given, values = self._right_sides(request)
        found, products = self._fixed_solver(given, wanted)(values, None)
        free = found[:, np.searchsorted(wanted, limited)]
        shape = len(free), rows.steps, kinds.sum()
        sides = [
            np.broadcast_to(side[..., kinds], shape).reshape(free.shape) for side in (low, high)
        ]
        bounds = Bounds(sides[0], sides[1], np.tile(self._prices[kinds], rows.steps))
        signals = found[:, np.searchsorted(wanted, asked)]
        clipped = free.clip(bounds.low, bounds.high)
        if np.array_equal(clipped, free):
            return Solution(self._by_step(signals, whole), self._record(0.0, products))

        natural = self._natural[limited]
        solver = partial(self._solver, limited, limited)
        if guess is None or guess.values.shape != free.shape:
            guess = Iterate(
                clipped, 0 * free, natural, self._fixed_solver(limited, limited, natural)
            )
        first = rows.inputs[0]
        first_input = found[:, np.searchsorted(wanted, first)] * np.sqrt(self._natural[first])
        is_input = np.flatnonzero(kinds) < rows.m
        splitting = Splitting(
            free, bounds, is_input, natural, solver, float(np.linalg.norm(first_input)), self._tol
        )
        try:
            last = splitting.run(guess, most_steps)
        except Infeasible as fault:
            conflict = np.zeros((*shape[:2], len(kinds)))
            conflict[..., kinds] = fault.conflict.reshape(shape)
            raise Infeasible(self._by_step(conflict, True)) from None
        products += splitting.products
        if not np.isin(asked, limited).all():
            pulled, more = self._solver(limited, asked, last.rho)(splitting.pulls, None)
            signals += pulled
            products += more
        # Those with limits are taken from the side of the split that keeps them.
        _, here, there = np.intersect1d(asked, limited, return_indices=True)
        signals[:, here] = last.values[:, there]
        return Solution(
            self._by_step(signals, whole), self._record(splitting.error, products), last
        )

    def later(self, guess: Iterate, steps: int) -> Iterate:
        """The start for the window so many steps later."""
        shape = len(guess.values), self._rows.steps, -1
        values, multipliers = (
            shifted(each.reshape(shape), steps, 1).reshape(each.shape) for each in guess[:2]
        )
        return guess._replace(values=values, multipliers=multipliers)

    def _record(self, error: float, products: int) -> Diagnostics:
        return Diagnostics(self._network.method, error, products)

    def _solver(self, given: Array, wanted: Array, rho: Array | None = None) -> Solve:
        """`rho` is added to the weights of the rows `given`."""
        added = np.zeros(self._rows.size)
        weights = self._natural.copy()
        if rho is not None:
            added[given] = rho
            weights[given] = np.where(rho > 0, rho, weights[given])
        return self._network.solver(added, given, wanted, np.sqrt(weights[wanted]))

    def _fixed_solver(self, given: Array, wanted: Array, rho: Array | None = None) -> Solve:
        """One that later calls will use again. Its `rho` is the natural one, or none."""
        key = given.tobytes(), wanted.tobytes(), rho is None
        if key not in self._kept:
            self._kept.setdefault(key, self._solver(given, wanted, rho))
        return self._kept[key]

    def _right_sides(self, request: Request) -> tuple[Array, Array]:
        """The rows of a node's window that have any, and their values (nodes, rows)."""
        rows = self._rows
        start = request.start.reshape(-1, rows.n)
        given = [rows.states[0]]
        values: list[Array] = [start]
        if request.forces is not None:
            given.append(rows.costates.ravel())
            values.append(-request.forces.reshape(rows.steps, -1, rows.n).swapaxes(0, 1))
        if request.pulls is not None:
            given.append(rows.signals.ravel())
            values.append(self._by_node(request.pulls))
        return np.concatenate(given), np.hstack([each.reshape(len(start), -1) for each in values])

    def _by_node(self, signals: Array) -> Array:
        """From (steps, inputs + states) to (nodes, steps, m + n)."""
        _, n, m = self._rows
        nodes = signals.shape[1] // (m + n)
        parts = (each.reshape(len(each), nodes, -1) for each in np.hsplit(signals, [nodes * m]))
        return np.concatenate(list(parts), axis=2).swapaxes(0, 1)

    def _by_step(self, signals: Array, whole: bool) -> Array:
        """The reverse, or the first inputs alone as one row."""
        if not whole:
            return signals.reshape(1, -1)
        steps, _, m = self._rows
        by_step = signals.reshape(len(signals), steps, -1).swapaxes(0, 1)
        return np.hstack([each.reshape(steps, -1) for each in np.split(by_step, [m], axis=2)])
