"""Follow a reference on a finite horizon, where the problem is coupled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engines.closed_loop import ClosedLoop, Trajectory
from ..engines.coupled.tracking import Samples, Solution, follow
from ..engines.coupled.whole_network import by_node, columns_of, recorded_rows
from ..engines.specification import Specification
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.signals import TimeSignal
from ..plant.model import Plant
from ..plant.signals import forcing_of
from ..support.checks import Array
from ..support.diagnostics import Result, joined
from .affine import AffineLoop, summed_cost
from .set_point import whole_load


@dataclass(frozen=True, eq=False)
class WholeFollowingLoop(AffineLoop):
    """The linear loop about one optimal motion. `start` is the reference at time 0."""

    plant: Plant
    solution: Solution
    start: Array
    tol: float

    @staticmethod
    def of(
        linear: ClosedLoop, problem: Specification, reference: TimeSignal, load: TimeSignal
    ) -> "WholeFollowingLoop":
        """Both signals are sampled at the same ticks, from 0 to the horizon."""
        wanted = forcing_of(reference)
        known = forcing_of(load)
        known = whole_load(problem.plant, wanted[..., 0].T, known[..., 0].T).T[..., None]
        samples = Samples(reference.ticks, wanted, known)
        solution = follow(problem.coupled, samples, problem.method, problem.tol)
        return WholeFollowingLoop(linear, problem.plant, solution, wanted[0].copy(), problem.tol)

    def with_linear(self, linear: ClosedLoop) -> "WholeFollowingLoop":
        return replace(self, linear=linear)

    def _less(self, state: State, column: Array) -> State:
        return NodeState(state.at(None) - column.reshape(-1, self.plant.node_shape[0], 1))

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        x, u = self.solution.point(tick)
        values, diagnostics = self.linear.feedback(self._less(state, x), tick, where)
        values = values - u.reshape(len(values), -1, 1)
        return Result(values, joined(diagnostics, self.solution.diagnostics))

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        motion = self.solution.motion(ticks, recorded_rows(self.plant, where))
        known = by_node(self.plant, Result(motion, self.solution.diagnostics), where)
        deviation = self._less(state, self.solution.point(np.zeros(1))[0])
        return self.linear.response(deviation, ticks, where).plus(known)

    def costs(self, state: State) -> Result:
        error = self._less(state, self.start)
        offset, constant = self.solution.cost_terms()
        costs, diagnostics = self.linear.costs(error)
        size = len(error.at(None))
        terms = costs, 2 * offset[:, 0] @ columns_of(error) / size, constant / size
        return summed_cost(terms, joined(diagnostics, self.solution.diagnostics), self.tol)
