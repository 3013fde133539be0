"""The costate S x of a lightly damped plant with an input at every node, from one sparse LU.

Each node first gets the LQR gain K₀ of its own motion, and the input is u = -K₀x + v. In Laguerre
functions of the rate γ, the loop F = A - B K₀ is then the recursion

    xₖ = (γ - F)⁻¹ (√(2γ) ξₖ + B vₖ),    ξₖ₊₁ = √(2γ) xₖ - ξₖ,    ξ₀ = x(0),

and the cost is the sum of the stage costs of the (xₖ, uₖ). Conjugate gradients minimise it over v,
each step by one sweep forward and one back. The sweep back also gives the gradient in ξ₀, which at
the minimum is S x(0).

Galerkin's method needs fewer functions, but complex factors for each. On the power grid with unlike
inertias it takes over twenty times as long. It alone serves a Q that leaves some state costless, a
plant that K₀ does not stabilise, and discrete time.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from ...support.checks import Array, quiet
from ...support.diagnostics import Diagnostics, Result
from ...support.directions import Directions
from ...support.matrices import block_diagonal, is_dominant
from ...support.memory import fits_in_memory
from ...support.progress import Bar, progress_bar
from ...support.tolerances import EPS, TINY
from ..dense.lq_data import LQStack
from ..dense.riccati.algebraic import stabilising_solution
from ..dense.riccati.equation import Equation
from ..problem import CoupledProblem
from .dynamics import Dynamics
from .factorisation import factorisation_fits, shifted_factors
from .krylov_solvers import conjugate_gradients
from .stepping.taylor_series import fastest_rate
from .structure import node_blocks

# A γ is judged by so many terms, and the next one tried is this many times lower.
TRIAL_TERMS = 24
SHIFT_RATIO = 2.5
MOST_TERMS = 1000
# The first round is this rough. It shows how many terms the optimal motion needs.
ROUGH = 1e-2
# The estimates of the error are multiplied by this.
SAFETY = 5
MOST_ROUNDS = 4
STAGNATION_STEPS = 30
# Conjugate gradients and the sweeps hold so many arrays over all terms.
COPIES = 8


class Sweep(NamedTuple):
    """Half the cost's gradients in v and in ξ₀, and the size of ξ after each term."""

    gradient: Array
    costate: Array
    remainders: Array


@dataclass(frozen=True, eq=False)
class LaguerreLoop:
    """The loop under `gain`, with the `factors` of `shift` - F. It settles within its `terms`."""

    problem: CoupledProblem
    gain: sparse.csr_array
    shift: float
    factors: Any
    terms: int

    @staticmethod
    @quiet
    def of(problem: CoupledProblem) -> "LaguerreLoop | None":
        """None if the method does not serve this problem."""
        gain = _node_gain(problem) if _applies(problem) else None
        if gain is None:
            return None
        closed = sparse.csr_array(problem.a - problem.b @ gain)
        if not factorisation_fits(closed, problem.states_per_node):
            return None
        best = None
        least = np.inf
        shift = fastest_rate(Dynamics(closed, False))
        while (factors := shifted_factors(closed, shift)) is not None:
            loop = LaguerreLoop(problem, gain, shift, factors, 0)
            left = loop.probe(TRIAL_TERMS, 0.0)[1]
            if not left < least:
                break
            best, least = loop, left
            shift /= SHIFT_RATIO
        if best is None:
            return None
        # Every mode has a part of about 1 in the probe, so then none can be growing.
        terms, left = best.probe(MOST_TERMS, ROUGH / SAFETY)
        settles = left <= ROUGH / SAFETY
        return LaguerreLoop(problem, gain, best.shift, best.factors, terms) if settles else None

    def probe(self, most_terms: int, goal: float) -> tuple[int, float]:
        """How many terms take a random state down to the `goal`, and how much is then left."""
        units = np.sqrt(self.problem.q.diagonal())
        state = np.random.default_rng(0).standard_normal(len(units)) / units
        terms = 0
        while terms < most_terms:
            terms += 1
            state = 2 * self.shift * self.factors.solve(state) - state
            left = float(norm(state * units))
            if not goal < left < len(units) / EPS:
                break
        return terms, left

    @quiet
    def costate(self, x: Array, tol: float) -> Result:
        """S x, (states, batch). Its error is also that of Bᵀ S x."""
        with progress_bar("Optimal trajectory") as bar:
            found = [self._costate(column, tol, bar) for column in x.T]
        costates, errors, solves = zip(*found)
        return Result(
            np.column_stack(costates), Diagnostics("matrix-free", max(errors), sum(solves))
        )

    def _costate(self, x: Array, tol: float, bar: Bar) -> tuple[Array, float, int]:
        if not x.any():
            return x, 0.0, 0
        problem = self.problem
        scales = 1 / problem.r.diagonal()
        inputs = np.zeros((self.terms, problem.n_inputs))
        solves = 0

        def sweep(start: Array, values: Array) -> Sweep:
            nonlocal solves
            solves += 2 * len(values)
            bar.update(2 * len(values))
            return self._sweep(start, values)

        def size(gradient: Array) -> float:
            return float(np.sqrt(np.vdot(gradient * scales, gradient)))

        first = found = sweep(x, inputs)
        goal = max(ROUGH, tol)
        for _ in range(MOST_ROUNDS):
            needed = goal / SAFETY * size(first.gradient) / max(size(found.gradient), TINY)
            steps = conjugate_gradients(
                lambda values: sweep(0 * x, values).gradient,
                scales,
                -found.gradient,
                inputs,
                STAGNATION_STEPS,
                stop_at=needed,
            )
            for _ in steps:
                pass
            found = sweep(x, inputs)
            # The costate has moved from K₀'s in proportion to the gradient that is gone.
            moved = self._relative(found.costate - first.costate, found.costate)
            unsolved = SAFETY * moved * size(found.gradient) / max(size(first.gradient), TINY)
            cut, more = _truncation(found.remainders, tol)
            error = max(unsolved, cut, 100 * EPS)
            terms = len(inputs) + more
            fits = terms <= MOST_TERMS and fits_in_memory(COPIES * terms * len(x))
            if error <= tol or not fits:
                break
            goal = tol / max(2 * moved, tol)
            if more:
                inputs = np.pad(inputs, ((0, more), (0, 0)))
                found = sweep(x, inputs)
        return found.costate, error, solves

    def _relative(self, change: Array, costate: Array) -> float:
        """The larger relative change: of the costate in Q's units, or of its pull on the inputs."""
        problem = self.problem
        units = np.sqrt(problem.q.diagonal())
        pairs = (change / units, costate / units), (problem.b.T @ change, problem.b.T @ costate)
        return max(float(norm(part) / (norm(whole) + TINY)) for part, whole in pairs)

    def _sweep(self, start: Array, inputs: Array) -> Sweep:
        """From ξ₀ under v, (terms, inputs)."""
        problem = self.problem
        root = np.sqrt(2 * self.shift)
        units = np.sqrt(problem.q.diagonal())
        states = np.ascontiguousarray((problem.b @ inputs.T).T)
        remainders = [norm(start * units)]
        remainder = start
        for state in states:
            state[:] = self.factors.solve(root * remainder + state)
            remainder = root * state - remainder
            remainders.append(norm(remainder * units))
        x = np.ascontiguousarray(states.T)
        u = inputs.T - self.gain @ x
        on_inputs = problem.r @ u
        on_states = problem.q @ x
        if problem.has_cross_term:
            on_inputs += problem.n.T @ x
            on_states += problem.n @ u
        adjoints = np.ascontiguousarray((on_states - self.gain.T @ on_inputs).T)
        costate = 0 * start
        for adjoint in adjoints[::-1]:
            adjoint[:] = self.factors.solve(adjoint + root * costate, "T")
            costate = root * adjoint - costate
        gradient = np.ascontiguousarray((on_inputs + problem.b.T @ adjoints.T).T)
        return Sweep(gradient, costate, np.array(remainders))


def _truncation(remainders: Array, tol: float) -> tuple[float, int]:
    """The error from what the terms leave of ξ, and how many more would bring it within `tol`.

    On its way back to the start, that part shrinks once more as it did in the second half.
    """
    terms = len(remainders) - 1
    left = remainders[-1] / remainders[0]
    decay = min(remainders[-1] / max(remainders[terms // 2], TINY), 1)
    error = float(SAFETY * left * decay**2)
    if error <= tol:
        return error, 0
    more = np.log(error / tol * SAFETY) / max(-4 * np.log(decay), EPS) * terms
    return error, int(min(np.ceil(more), 2 * terms))


def _applies(problem: CoupledProblem) -> bool:
    timeline = problem.timeline
    matrices = problem.a, problem.b, problem.q, problem.r, problem.n
    if timeline.discrete or timeline.finite or not all(map(sparse.issparse, matrices)):
        return False
    # Scalar nodes cannot oscillate by themselves, and Galerkin's method is the faster on them.
    has_inputs = problem.n_inputs % len(problem.nodes) == 0
    return problem.states_per_node > 1 and has_inputs and is_dominant(problem.q)


def _node_gain(problem: CoupledProblem) -> sparse.csr_array | None:
    """The gain that is optimal for each node while its neighbours move just as it does."""
    count = len(problem.nodes)

    def own(matrix: sparse.csr_array) -> Array:
        rows, columns = (side // count for side in matrix.shape)
        alike = np.tile(np.eye(columns), (count, 1))
        return (matrix @ alike).reshape(count, rows, columns)

    a, b = own(problem.a), own(problem.b)
    q, r = (node_blocks(each, each.shape[0] // count) for each in (problem.q, problem.r))
    valid = np.ones(count, dtype=bool)
    directions = Directions(np.zeros(count), 0.0, exact=False)
    data = LQStack(directions, problem.timeline, a, b, q, r, 0 * b, 0 * q, valid, problem.words)
    riccati = stabilising_solution(Equation.normalised(data), False)[0]
    if not np.isfinite(riccati).all():
        return None
    return block_diagonal(np.linalg.solve(r, b.swapaxes(1, 2) @ riccati))
