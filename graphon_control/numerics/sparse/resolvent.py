"""Solve (z - M) x = f for a large closed loop M, at complex points z."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ...errors import ConvergenceError
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, judge, with_error
from ...support.tolerances import EPS, TINY
from ..problem import CoupledProblem
from .dynamics import Dynamics
from .factorisation import Solver, factorisation_fits, pivoting_solver
from .stepping.taylor_series import fastest_rate

# The residual is this far below the tolerance, since a resonance magnifies it.
RESIDUAL_MARGIN = 100
# Factors that only precondition are taken this far from z, beside the loop's fastest rate. An
# open-loop pole at z would make them singular.
ASIDE = 1e-3
RESTART = 100
MOST_RESTARTS = 20

NEAR_A_POLE = (
    "A pole of the loop lies at or near one of the frequencies, as a costless mode's does at 0. "
    "Leave that frequency out."
)


def real_product(matrix: Any, x: Array) -> Array:
    """A real matrix or operator times complex columns."""
    real, imaginary = np.hsplit(matrix @ np.hstack([x.real, x.imag]), 2)
    return real + 1j * imaginary


def _largest(columns: Array) -> Array:
    return np.maximum(abs(columns).max(axis=0), TINY)


class Resolvent:
    """By sparse factors where the gain can enter them, and by GMRES for what those leave."""

    def __init__(self, dynamics: Dynamics, tol: float) -> None:
        self._dynamics = dynamics
        self._tol = tol
        self.diagnostics = Diagnostics("matrix-free", 0.0, 0)

    def __matmul__(self, x: Array) -> Array:
        """M x."""
        products = self.diagnostics.products + x.shape[1]
        self.diagnostics = replace(self.diagnostics, products=products)
        return self._dynamics.apply(x)[0]

    @cached_property
    def _rate(self) -> float:
        return fastest_rate(self._dynamics) or 1.0

    def solve(self, forces: Array, point: complex) -> Array:
        """x for the columns f."""
        goal = max(self._tol / RESIDUAL_MARGIN, 100 * EPS)
        factors = self._dynamics.shifted_solver(complex(point))
        x = factors(forces + 0j) if factors else np.zeros(forces.shape, complex)
        # A residual cannot fall below the round-off of the products with x.
        floors = RESIDUAL_MARGIN * EPS * self._rate * _largest(x) / _largest(forces)
        is_solved = self._residuals(forces, point, x) <= np.maximum(goal, floors)
        for column in np.flatnonzero(~is_solved):
            x[:, column] = self._by_gmres(forces[:, column], point, goal)
        if factors and is_solved.all():  # what a pole's round-off does, as dx/dz = -(z - M)⁻¹ x
            errors = EPS * self._rate * _largest(factors(x / _largest(x)))
        else:
            errors = self._residuals(forces, point, x)
        judge("The frequency response", float(errors.max()), self._tol, NEAR_A_POLE)
        self.diagnostics = with_error(self.diagnostics, float(errors.max()))
        return x

    def _residuals(self, forces: Array, point: complex, x: Array) -> Array:
        return _largest(forces - self._shifted(point, x)) / _largest(forces)

    def _shifted(self, point: complex, x: Array) -> Array:
        columns = x.reshape(len(x), -1)
        return (point * columns - real_product(self, columns)).reshape(x.shape)

    def _by_gmres(self, force: Array, point: complex, goal: float) -> Array:
        """Preconditioned on the right, so that the residual is the true one."""
        dynamics = self._dynamics
        aside = complex(point) + ASIDE * self._rate * (point if dynamics.discrete else 1)
        opened = Dynamics(dynamics.a, dynamics.discrete)
        near: Solver = dynamics.shifted_solver(aside) or opened.shifted_solver(aside) or np.copy
        operator = LinearOperator(
            (len(force),) * 2, lambda y: self._shifted(point, near(y)), dtype=complex
        )
        found, _ = gmres(operator, force + 0j, rtol=goal, restart=RESTART, maxiter=MOST_RESTARTS)
        return near(found)


def optimal_resolvent(
    problem: CoupledProblem, forces: Array, times_riccati: Callable[[Array], Array]
) -> Callable[[complex], Array] | None:
    """From z to x under the optimal gain, given S f alone. None if the factors would not fit.

    With the costate p, the conditions of optimality are sparse though the gain is dense:

        (z - A) x - B u = f,    Q x + N u + (Aᵀ + z) p = S f,    Nᵀx + R u + Bᵀp = 0.

    In discrete time the second is Q x + N u + (Aᵀ - 1 / z) p = S f / z.
    """
    a, b, q, r, n = matrices = problem.a, problem.b, problem.q, problem.r, problem.n
    if not all(map(sparse.issparse, matrices)):
        return None
    identity = sparse.eye_array(problem.n_states, format="csr")
    discrete = problem.timeline.discrete

    def conditions(point: complex) -> sparse.csr_array:
        adjoint = a.T + (-1 / point if discrete else point) * identity
        rows = [[point * identity - a, -b, None], [n.T, r, b.T], [q, n, adjoint]]
        return sparse.csr_array(sparse.bmat(rows))

    def solve(costates: Array, point: complex) -> Array:
        inputs = np.zeros((problem.n_inputs, forces.shape[1]), complex)
        right = np.vstack([forces, inputs, costates / point if discrete else costates])
        try:
            return pivoting_solver(conditions(complex(point)))(right)[: problem.n_states]
        except RuntimeError:
            raise ConvergenceError(NEAR_A_POLE) from None

    if not factorisation_fits(abs(conditions(1j))):
        return None
    return partial(solve, times_riccati(forces))
