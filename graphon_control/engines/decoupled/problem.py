"""An LQR problem whose data are functions of the eigenvalue.

On each eigendirection of the network it is one small problem (Lemmas 1 to 4 of Gao and Caines).
`ModalProblem.data` evaluates and checks those, and `ModalProblem.optimal` solves them.
"""

from copy import copy
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...errors import InputError, NegativeWeightError, NotStabilizableError, SingularWeightError
from ...numerics.dense.critical_points import critical_points
from ...numerics.dense.loop import RiccatiLoop
from ...numerics.dense.lq_data import LQStack
from ...numerics.dense.riccati.optimal_loops import optimal_loop
from ...numerics.dense.stacks import diagonal, size, smallest_eigenvalue, transpose
from ...numerics.dense.weights import (
    is_negative,
    is_not_positive,
    least_eigenvalue,
    remedy_for,
    semidefinite,
)
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.directions import Directions, without_noise
from ...support.timeline import Timeline
from ...support.tolerances import EPS
from ...support.vocabulary import REGULATOR, Vocabulary
from .modal_matrix import ModalMatrix

# How far round-off may take an eigenvalue of [[Q, N], [Nᵀ, R]], with a unit diagonal, below zero.
JOINT_ROUND_OFF = 1e-13

NEGATIVE_WEIGHT = (
    "{name} is negative on {{}}, where {least}. It must be positive semidefinite on every "
    "eigendirection: {remedy}."
)
NOT_POSITIVE = (
    "R is not positive on {{}}, where {least}. It must be positive definite on every "
    "eigendirection, or inputs there are free: add a positive multiple of the identity to R."
)
CROSS_TOO_LARGE = (
    "The cross term N makes the cost negative on {}. Q - N R⁻¹ Nᵀ must be positive semidefinite: "
    "reduce N, or increase Q or R."
)


class ModalProblem:
    """A, B, Q, R, N and Qf, and a time base."""

    def __init__(
        self,
        a: ModalMatrix,
        b: ModalMatrix,
        q: ModalMatrix,
        r: ModalMatrix,
        n: ModalMatrix,
        z: ModalMatrix,
        timeline: Timeline,
        words: Vocabulary = REGULATOR,
    ) -> None:
        self.a = a
        self.b = b
        self.n = n
        self.q = q.as_weight("Q")
        self.r = r.as_weight("R")
        self.z = z.as_weight("Qf")
        self.timeline = timeline
        self.words = words
        self.n_states, self.n_inputs = b.coefficients.shape[1:]
        self._solved: WeakKeyDictionary[Directions, RiccatiLoop] = WeakKeyDictionary()
        self._check_constant_weights()

    def __getstate__(self) -> dict[str, Any]:
        """Weak references do not pickle, so a copy starts with no solutions."""
        return {**vars(self), "_solved": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _solved=WeakKeyDictionary())

    def _check_constant_weights(self) -> None:
        """A weight without W can be judged now, before any eigenvalue is known."""
        for name, weight in (("Q", self.q), ("Qf", self.z), ("R", self.r)):
            if not weight.is_constant:
                continue
            values = weight.on(Directions(np.zeros(1), 0.0))
            faulty = is_not_positive(*values) if name == "R" else self._semidefinite(*values)[1]
            if faulty.any():
                error, message = _weight_fault(name, weight, values[0][0])
                raise error(message.format("all directions alike"))

    def _semidefinite(self, weights: Array, noise: Array) -> tuple[Array, Array]:
        """Values of Q or Qf without any negative round-off, and where they are truly negative."""
        return semidefinite(weights, is_negative(weights, noise), self.n_states)

    def data(self, directions: Directions) -> LQStack:
        """Evaluate the matrices on these directions, and check the weights."""
        a, a_noise = self.a.on(directions)
        n, _ = self.n.on(directions)
        # Each weight is a pair: its values, and their round-off.
        q, r, z = (weight.on(directions) for weight in (self.q, self.r, self.z))
        b, _ = self.b.on(directions)
        valid = ~np.isnan(a_noise.sum(axis=(1, 2)))
        state, negative_q = self._semidefinite(*q)
        terminal, negative_z = self._semidefinite(*z)
        data = LQStack(directions, self.timeline, a, b, state, r[0], n, terminal, valid, self.words)
        for name, weight, values, faulty in (
            ("Q", self.q, state, negative_q),
            ("Qf", self.z, terminal, negative_z),
            ("R", self.r, r[0], is_not_positive(*r)),
        ):
            if faulty.any():
                error, message = _weight_fault(name, weight, values[faulty.argmax()])
                data = data.without(faulty, error, message)
        return self._with_checked_cross_term(data) if n.any() else data

    def _with_checked_cross_term(self, data: LQStack) -> LQStack:
        """Tests [[q, n], [nᵀ, r]] whole, since inverting r would magnify its round-off."""
        joint = np.block([[data.q, data.n], [transpose(data.n), data.r]])
        k = data.q.shape[-1]
        scale = np.sqrt(np.maximum(diagonal(joint), EPS**2 * size(joint)[:, None]))
        negative = (
            smallest_eigenvalue(joint / scale[:, :, None] / scale[:, None]) < -JOINT_ROUND_OFF
        )
        joint, negative = semidefinite(joint, negative, self.n_states + self.n_inputs - 1)
        data = replace(data, q=joint[:, :k, :k], n=joint[:, :k, k:], r=joint[:, k:, k:])
        return data.without(negative, InputError, CROSS_TOO_LARGE)

    def optimal(self, directions: Directions) -> RiccatiLoop:
        """The optimal closed loop. Directions are solved once, for as long as they live."""
        if directions in self._solved:
            return self._solved[directions]
        # The loop gets a copy: a reference to its own key would keep the entry for ever.
        loop = optimal_loop(self.data(copy(directions)))
        return self._solved.setdefault(directions, loop)

    def accuracy_warning(self, directions: Directions, influence: Array) -> str | None:
        """Names an ill-conditioned Riccati equation at trial points that a result rests on.

        A result that solved none there, such as that of a polynomial gain, has nothing to check.
        """
        loop = self._solved.get(directions)
        return loop.accuracy_warning(influence) if loop else None

    def is_valid(self, directions: Directions) -> Array:
        """Where the problem has a solution. On exact directions, a fault raises instead."""
        data = self.data(directions) if self.timeline.finite else self.optimal(directions).data
        return data.valid

    @cached_property
    def critical_points(self) -> Array:
        """Eigenvalues at which the problem may turn invalid, or its solution sharp."""
        matrices = self.a, self.b, self.q, self.r, self.n, self.z
        a, b, q, r, n, z = (matrix.coefficients for matrix in matrices)
        if self.a.term and self.timeline.discrete:
            # A sampled plant is stable just where its continuous one is.
            return critical_points(_less_identity(a), b, q, r, n, z, discrete=False)
        return critical_points(a, b, q, r, n, z, self.timeline.discrete)


def _less_identity(coefficients: Array) -> Array:
    less = coefficients.copy()
    less[0] -= np.eye(less.shape[-1])
    return less


def _weight_fault(name: str, weight: ModalMatrix, value: Array) -> tuple[type[InputError], str]:
    """The error and message for a weight with this faulty value, with a blank for the direction."""
    least = least_eigenvalue(value)
    if name == "R":
        return SingularWeightError, NOT_POSITIVE.format(least=least)
    message = NEGATIVE_WEIGHT.format(name=name, least=least, remedy=remedy_for(weight.coefficients))
    return NegativeWeightError, message


class IntegralProblem(ModalProblem):
    """A problem whose last states are integrators, which its errors must explain."""

    def optimal(self, directions: Directions) -> RiccatiLoop:
        try:
            return super().optimal(directions)
        except NotStabilizableError as error:
            raise NotStabilizableError(
                f"No feedback can stabilise the plant with its integrators on {error.where}. "
                "Either the input cannot hold the integrators there, because no steady input sets "
                "each row of C x freely, or the plant itself cannot be stabilised. Change "
                "integral_action or B.",
                error.where,
            ) from None


def drift_of(problem: ModalProblem, directions: Directions) -> Array:
    """What moves a state: a, or a - I in discrete time. Round-off in it is set to zero."""
    a = problem.a
    if not problem.timeline.discrete:
        return a.on(directions)[0]
    if a.term is None:
        return directions.evaluate(_less_identity(a.coefficients))[0]
    values, noise = a.on(directions)
    return without_noise(values - np.eye(values.shape[-1]), noise)[0]


def own_rows(problem: ModalProblem, directions: Directions, integrators: int) -> Array:
    """A column with 0 for each integrator and 1 for other states.

    An integrator takes in x - reference, so the reference does not force its error.
    """
    own = np.arange(problem.n_states) < problem.n_states - integrators
    return np.tile(own, directions.width)[:, None]
