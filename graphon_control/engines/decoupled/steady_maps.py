"""The cheapest steady state as a function of the eigenvalue.

The problem, and the names ā, e and f, are those of `numerics/dense/steady_state`.
"""

import numpy as np

from ...numerics.dense.stacks import halves, joined_rows, transpose
from ...numerics.dense.steady_state import SteadyMaps, positions, steady_maps
from ...support.checks import Array
from ...support.directions import Directions
from .problem import Problem


def drift_of(problem: Problem, directions: Directions) -> Array:
    """ā, with what is only round-off set to zero."""
    coefficients = problem.a.copy()
    coefficients[0] -= problem.timeline.discrete * np.eye(problem.n_states)
    return directions.evaluate(coefficients)[0]


def own_rows(problem: Problem, directions: Directions, integrators: int) -> Array:
    """A column with 0 for each integrator and 1 for other states.

    An integrator takes in x - reference, so the reference adds nothing to its f.
    """
    own = np.arange(problem.n_states) < problem.n_states - integrators
    return np.tile(own, directions.width)[:, None]


class SteadyState:
    """Functions of the eigenvalue that act on a reference stacked on a load."""

    def __init__(self, problem: Problem, integrators: int) -> None:
        self._problem = problem
        self._integrators = integrators

    def _solve(self, directions: Directions) -> tuple[SteadyMaps, Array, Array, Array, Array]:
        """The maps, with ā, the matrices that pick the reference and f, and the rows that rest."""
        problem = self._problem
        data = problem.optimal(directions).data
        drift = drift_of(problem, directions)
        reference, load = halves(np.eye(2 * drift.shape[-1]), directions.width)
        own = own_rows(problem, directions, self._integrators)
        force = own * drift @ reference + load
        rests = ~(own & positions(drift, data.q))
        maps = steady_maps(rests * drift, rests * data.b, data.q, data.r, data.n)
        return maps, drift, reference, force, rests

    def state_and_input(self, directions: Directions) -> Array:
        """The maps to the steady state, its input, and the velocity of its positions, stacked."""
        maps, drift, reference, force, rests = self._solve(directions)
        loop = self._problem.optimal(directions)
        error = maps.error @ (rests * force)
        inputs = maps.input @ (rests * force)
        velocity = ~rests * (drift @ error + loop.data.b @ inputs + force)
        parts = [reference + error, inputs, velocity]
        return loop.masked(joined_rows(parts, directions.width)[None])

    def squared_load(self, unbalanced: bool, directions: Directions) -> Array:
        """The quadratic form of the load's squared norm, or that of its `unbalanced` part."""
        maps, drift, reference, force, rests = self._solve(directions)
        load = force - drift @ reference
        load = maps.unbalanced @ (rests * load) if unbalanced else load
        return (transpose(load) @ load)[None]
