"""The window of any plant as one sparse quadratic programme, for OSQP and Clarabel.

OSQP goes first, since it can start from the last plan. Where it falls short or suspects that the
limits conflict, Clarabel's interior-point method decides. On a chain of 40 oscillators with input
limits, OSQP takes 75 iterations; with an unstable plant, it called such limits infeasible.

The unknowns are each step's inputs and next states, and then a slack for each soft limit. Both
solvers get them in balanced units, since their own scaling spans too few decades.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
import osqp
from scipy import sparse

from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics
from ...support.matrices import FEW_STATES
from ...support.tolerances import EPS
from ..dense.balancing import balancing, diagonal_roots
from ..sparse.factorisation import predicted_fill
from .problem import Infeasible, Request, Solution, moves_at_once, shifted

# OSQP's residuals are this far below the tolerance, which is on the inputs.
RESIDUAL_MARGIN = 1e3
# It first stops here, where polishing most often finds the exact answer.
FIRST_RESIDUAL = 1e-5
MOST_ITERATIONS = 2000
# A fixed interval, since one that is timed would make the results depend on the machine's load.
RHO_INTERVAL = 25
# Near the least that round-off lets Clarabel reach.
LEAST_GAP = 1e-13
# It meets the tolerance if the cost is no more than this many times that of the inputs.
MOST_COST_RATIO = 1e6
LARGE_OFFSET = 30


class Matrices(NamedTuple):
    """Those of `problem`, all sparse. The limited states are from_states x + from_inputs u."""

    a: sparse.csr_array
    b: sparse.csr_array
    q: sparse.csr_array
    r: sparse.csr_array
    n: sparse.csr_array
    z: sparse.csr_array
    from_states: sparse.csr_array
    from_inputs: sparse.csr_array


class _Data(NamedTuple):
    """Minimise ½ vᵀ cost v + linearᵀv subject to low ≤ rows v ≤ high, in units of `scale`.

    The unknowns v are measured from `origin`.
    """

    linear: Array
    low: Array
    high: Array
    scale: float
    origin: Array

    def absolute(self, values: Array) -> Array:
        return self.origin + self.scale * values


@dataclass(eq=False)
class Guess:
    """OSQP with its factors, and the unknowns and multipliers to start from."""

    solver: Any
    values: Array
    multipliers: Array


class Programme:
    """`limited` is a mask of the inputs and states with limits, and a node has `width` states."""

    def __init__(
        self,
        matrices: Matrices,
        steps: int,
        width: int,
        limited: Array,
        penalty: float | None,
        tol: float,
    ) -> None:
        self._matrices = matrices
        self._steps = steps
        self._limited = limited
        self._penalty = penalty
        self._tol = tol
        n, m = matrices.b.shape
        self._units = np.r_[
            1 / diagonal_roots(matrices.r.diagonal()[:, None, None])[:, 0],
            _state_units(matrices, width),
        ]
        self._is_soft = (np.arange(len(limited)) >= m)[limited] & (penalty is not None)
        a, b, q, r, cross, z, from_states, from_inputs = matrices
        identity = sparse.eye_array(m + n, format="csr")
        inputs, states = identity[:m], identity[m:]
        at_once = sparse.diags_array(1.0 * moves_at_once(from_inputs)) @ from_states
        seen = (from_states - at_once) @ states + from_inputs @ inputs
        now = sparse.vstack([inputs, seen], format="csr")[np.flatnonzero(limited)]
        past = sparse.vstack([0 * inputs, at_once @ states], format="csr")[np.flatnonzero(limited)]
        self._limit_rows = now, past
        self._limit_units = (abs(now) + abs(past)) @ self._units
        self._limit_units[self._limit_units == 0] = 1
        last = sparse.diags_array(1.0 * (np.arange(steps) == steps - 1))
        each = sparse.eye_array(steps)

        def over_window(*terms: tuple[Any, Any], left: Array) -> sparse.csr_array:
            scaled = ((when, _scaled(left, block, self._units)) for when, block in terms)
            return sum(sparse.kron(when, block, format="csr") for when, block in scaled)

        before, after = (sparse.eye_array(steps, k=k) for k in (-1, 1))
        cost = over_window(
            (each, inputs.T @ r @ inputs),
            (each - last, states.T @ q @ states),
            (last, states.T @ z @ states),
            (after, 2 * states.T @ cross @ inputs),
            left=self._units,
        )
        dynamics = over_window(
            (each, states - b @ inputs), (before, -a @ states), left=1 / self._units[m:]
        )
        limits = over_window((each, now), (before, past), left=1 / self._limit_units)
        # A soft limit's signal has a slack taken off it, and another added.
        slack = sparse.kron(
            each,
            sparse.eye_array(len(self._is_soft), format="csr")[:, np.flatnonzero(self._is_soft)],
        )
        slacks = sparse.hstack([-slack, slack])
        count = slacks.shape[1]
        self._cost = sparse.block_diag(
            [sparse.triu(cost + cost.T) / 2, sparse.csr_array((count, count))], "csc"
        )
        self._rows = sparse.bmat(
            [[dynamics, None], [limits, slacks], [None, sparse.eye_array(count)]], "csc"
        )

    @cached_property
    def fill(self) -> float:
        """About how many entries the solvers' factors have."""
        return predicted_fill(
            sparse.bmat(
                [[self._cost, None], [self._rows, sparse.csr_array((self._rows.shape[0],) * 2)]],
                "csr",
            )
        )

    def solve(self, request: Request, guess: Guess | None, quickly: bool = True) -> Solution:
        """With all signals. Unless `quickly`, by the interior-point method alone."""
        data = self._data(request)
        values, error = None, np.inf
        if quickly:
            values, error, guess = self._by_osqp(data, guess)
        if values is None or not error <= self._tol:
            values, error = self._by_clarabel(data)
        count = self._steps * len(self._units)
        signals = data.absolute(values)[:count].reshape(self._steps, -1) * self._units
        return Solution(signals, Diagnostics("sparse", error, 0), guess)

    def later(self, guess: Guess, steps: int) -> Guess:
        """The start for the window so many steps later."""
        n = self._matrices.a.shape[0]
        soft = self._is_soft.sum()

        def moved(values: Array, *widths: int) -> Array:
            parts = np.split(values, self._steps * np.cumsum(widths)[:-1])
            by_step = (part.reshape(self._steps, width) for part, width in zip(parts, widths))
            return np.concatenate([shifted(part, steps) for part in by_step], axis=None)

        values = moved(guess.values, len(self._units), soft, soft)
        return Guess(
            guess.solver, values, moved(guess.multipliers, n, len(self._is_soft), soft, soft)
        )

    def _data(self, request: Request) -> _Data:
        """Measured from the start, if most of that is an offset."""
        plain = self._measured_from(0 * request.start, request)
        centred = self._measured_from(request.start, request)
        return centred if LARGE_OFFSET * centred.scale < plain.scale else plain

    def _measured_from(self, centre: Array, request: Request) -> _Data:
        a, b, q, _, cross, z, *_ = self._matrices
        n, m = b.shape
        steps = self._steps
        start = request.start - centre
        forces = np.tile(a @ centre - centre, (steps, 1))
        forces[0] += a @ start
        if request.forces is not None:
            forces += request.forces
        pulls = -np.tile(np.r_[cross.T @ centre, q @ centre], (steps, 1))
        pulls[0, :m] -= cross.T @ start
        pulls[-1, m:] = -z @ centre
        if request.pulls is not None:
            pulls += request.pulls
        forces = (forces / self._units[m:]).ravel()
        pulls = (pulls * self._units).ravel()
        now, past = self._limit_rows
        at_rest = np.r_[np.zeros(m), centre]
        known = np.tile((now + past) @ at_rest, (steps, 1))
        known[0] += past[:, m:] @ start
        low, high = (
            ((side[:, self._limited] - known) / self._limit_units).ravel() for side in request[3:]
        )
        # The solvers' tolerances are partly absolute, so the data are brought near 1.
        scale = abs(np.r_[forces, pulls, np.clip(0, low, high)]).max() or 1.0
        prices = np.tile((self._penalty or 0) / 2 * self._limit_units[self._is_soft], 2 * steps)
        return _Data(
            np.r_[-pulls, prices] / scale,
            np.r_[forces, low, 0 * prices] / scale,
            np.r_[forces, high, prices + np.inf] / scale,
            scale,
            np.r_[np.tile(at_rest / self._units, steps), 0 * prices],
        )

    def _by_osqp(self, data: _Data, guess: Guess | None) -> tuple[Array | None, float, Guess]:
        vectors = {"q": data.linear, "l": data.low, "u": data.high}
        if guess is None:
            solver = osqp.OSQP()
            solver.setup(
                P=_for_osqp(self._cost),
                A=_for_osqp(self._rows),
                **vectors,
                verbose=False,
                polishing=True,
                max_iter=MOST_ITERATIONS,
                adaptive_rho_interval=RHO_INTERVAL,
            )
        else:
            solver = guess.solver
            solver.update(**vectors)
            solver.warm_start(
                x=(guess.values - data.origin) / data.scale, y=guess.multipliers / data.scale
            )
        goal = max(self._tol / RESIDUAL_MARGIN, 10 * EPS)
        for residual in (max(FIRST_RESIDUAL, goal), goal):
            solver.update_settings(eps_abs=residual, eps_rel=0)
            found = solver.solve(raise_error=False)
            if found.info.status != "solved":
                return None, np.inf, Guess(solver, data.origin, np.zeros(len(data.low)))
            error = RESIDUAL_MARGIN * max(found.info.prim_res, found.info.dual_res)
            if error <= self._tol:
                break
        return found.x, error, Guess(solver, data.absolute(found.x), data.scale * found.y)

    def _by_clarabel(self, data: _Data) -> tuple[Array, float]:
        equal = data.low == data.high
        above, below = (
            np.flatnonzero(np.isfinite(side) & ~equal) for side in (data.high, data.low)
        )
        order = np.r_[np.flatnonzero(equal), above, below]
        signs = np.r_[np.ones(len(order) - len(below)), -np.ones(len(below))]
        rows = sparse.csc_matrix(sparse.diags_array(signs) @ sparse.csr_array(self._rows)[order])
        bounds = np.r_[data.high[equal], data.high[above], -data.low[below]]
        cones = [
            clarabel.ZeroConeT(equal.sum()),
            clarabel.NonnegativeConeT(len(above) + len(below)),
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = max(self._tol**2 / 10, LEAST_GAP)
        settings.tol_feas = max(self._tol / RESIDUAL_MARGIN, LEAST_GAP)
        cost = sparse.csc_matrix(self._cost)
        found = clarabel.DefaultSolver(cost, data.linear, rows, bounds, cones, settings).solve()
        status = str(found.status)
        if status.endswith("PrimalInfeasible"):
            multipliers = np.bincount(order, signs * np.array(found.z), len(data.low))
            first = self._steps * self._matrices.a.shape[0]
            conflict = np.zeros((self._steps, len(self._limited)))
            conflict[:, self._limited] = multipliers[first:][
                : self._steps * len(self._is_soft)
            ].reshape(self._steps, -1)
            raise Infeasible(conflict)
        values = np.array(found.x)
        n, m = self._matrices.b.shape
        inputs = values[: self._steps * (m + n)].reshape(self._steps, -1)[:, :m]
        squares = max(np.vdot(inputs, inputs), 1) / 2
        if status == "Solved":
            ratio = abs(found.obj_val) / squares
            return values, self._tol * max(np.sqrt(ratio / MOST_COST_RATIO), 1)
        # The cost is at least half the squared distance from the best inputs, in these units.
        gap = abs(found.obj_val - found.obj_val_dual) / squares
        error = np.max(
            [np.sqrt(gap), RESIDUAL_MARGIN * found.r_prim, RESIDUAL_MARGIN * found.r_dual]
        )
        return values, float(np.nan_to_num(error, nan=np.inf))


def _scaled(left: Array, matrix: Any, right: Array) -> sparse.csr_array:
    """Without the entries that are lost beside 1, such as the far ones of an exponential."""
    scaled = sparse.csr_array(sparse.diags_array(left) @ matrix @ sparse.diags_array(right))
    scaled.data[abs(scaled.data) < EPS * min(abs(scaled.data).max(initial=0), 1)] = 0
    scaled.eliminate_zeros()
    return scaled


def _for_osqp(matrix: sparse.csc_array) -> sparse.csc_matrix:
    indices = (each.astype(np.int32) for each in (matrix.indices, matrix.indptr))
    return sparse.csc_matrix((matrix.data, *indices), matrix.shape)


def _state_units(matrices: Matrices, width: int) -> Array:
    """Those that balance a small plant; on a large one, the largest entries between its kinds."""
    a, b, q, r, _, z, *_ = matrices
    size = a.shape[0]
    kinds = np.arange(size) % (size if size <= FEW_STATES else width)
    reach = b @ sparse.diags_array(1 / r.diagonal()) @ b.T

    def by_kind(matrix: sparse.csr_array) -> Array:
        entries = sparse.coo_array(matrix)
        largest = np.zeros((kinds.max() + 1,) * 2)
        np.maximum.at(largest, (kinds[entries.row], kinds[entries.col]), abs(entries.data))
        return largest[None]

    between = by_kind(a) * (1 - np.eye(kinds.max() + 1))
    return balancing(between, by_kind(reach), by_kind(q + z))[0, kinds]
