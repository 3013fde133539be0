"""Gramians and measures of controllability, as functions of the eigenvalue.

    ∫ exp(a t) b bᵀ exp(aᵀt) dt over the horizon,    or Σ aᵏ b bᵀ (aᵀ)ᵏ over its steps.

On an infinite horizon the modes that do not decay must be out of the input's reach.
The measures are those of Gu et al., "Controllability of structural brain networks", Nature
Communications 6, 2015.
"""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...numerics.dense.lq_data import LQStack
from ...numerics.dense.lyapunov import finite_gramian, infinite_gramian
from ...numerics.dense.stacks import is_finite, masked, transpose
from ...numerics.dense.unobservable import without_lasting_modes
from ...support.checks import Array
from ...support.directions import Directions
from .problem import ModalProblem

INFINITE = (
    "The Gramian is infinite if any input reaches {}: it does not decay, to double precision. "
    "Pass a finite horizon, or make A stable."
)


@dataclass(frozen=True)
class Gramians:
    """Functions for a `Calculus`, and the domain of each. `problem` gives A, B and the horizon."""

    problem: ModalProblem

    @property
    def critical_points(self) -> Array:
        return self.problem.critical_points

    def is_valid(self, directions: Directions) -> Array:
        return ~np.isnan(self.average(directions)[0].sum(axis=(1, 2)))

    def accuracy_warning(self, directions: Directions, influence: Array) -> str | None:
        """No Riccati equation is solved, so none is ill-conditioned."""
        return None

    def gramian(self, directions: Directions) -> Array:
        """The controllability Gramians, (1, k, n, n)."""
        data = self.problem.data(directions)
        return _integral(data, transpose(_reached_part(data)), data.b @ transpose(data.b))[None]

    def average(self, directions: Directions) -> Array:
        """The function whose diagonal is average controllability.

        That is the trace of the Gramian of one node's inputs alone.
        """
        data = self.problem.data(directions)
        a = _reached_part(data)
        observed = _integral(data, a, np.broadcast_to(np.eye(a.shape[-1]), a.shape))
        return _node_trace(transpose(data.b) @ observed @ data.b, directions)

    def retained(self, directions: Directions) -> Array:
        """The function whose diagonal is ‖A e‖², summed over each node's unit states e."""
        a = self.problem.data(directions).a
        return _node_trace(transpose(a) @ a, directions)


def _reached_part(data: LQStack) -> Array:
    """a, with the modes that no input reaches made to decay if they would last for ever."""
    if data.timeline.finite:
        return data.a
    reach = data.b @ transpose(data.b)
    return transpose(without_lasting_modes(transpose(data.a), reach, data.timeline.discrete))


def _integral(data: LQStack, a: Array, weight: Array) -> Array:
    """∫ exp(aᵀt) weight exp(a t) dt. Where infinite: NaN on trial points, and else an error."""
    timeline = data.timeline
    if timeline.finite:
        return finite_gramian(a, weight, timeline.span, timeline.discrete)
    integral = infinite_gramian(a, weight, timeline.discrete)
    valid = data.without(~is_finite(integral), InputError, INFINITE).valid
    return masked(integral, valid)


def _node_trace(matrices: Array, directions: Directions) -> Array:
    """The trace over the signals of a node, as one function (1, k, width, width)."""
    width = directions.width
    by_node = matrices.reshape(len(matrices), width, -1, width, matrices.shape[-1] // width)
    return np.einsum("kxiyi->kxy", by_node)[None]
