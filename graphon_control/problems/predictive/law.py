"""A `Planner` as a control law: the first input of each plan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engines.closed_loop import ControlLaw, Target
from ...numerics.spectral.bases import State
from ...support.checks import Array
from ...support.diagnostics import Result, joined
from .planning import Plan, Planner
from .solvers import COLD, Warm


@dataclass(frozen=True, eq=False)
class PredictiveLaw(ControlLaw):
    """Each plan starts afresh, unless the law belongs to one simulation and has a `memory`.

    That holds the tick and the last plan of each trace.
    """

    planner: Planner
    memory: dict[int, tuple[float, Warm]] | None = None

    @property
    def target(self) -> Target | None:
        return self.planner.target

    def plans(self, state: State, tick: Array, whole: bool) -> list[Plan]:
        """One for each state of the batch."""
        columns = state.at(None).reshape(-1, state.count).T
        return [self._plan(trace, x, float(tick[0]), whole) for trace, x in enumerate(columns)]

    def _plan(self, trace: int, x: Array, tick: float, whole: bool) -> Plan:
        if self.memory is None:
            return self.planner.plan(x, tick, whole)
        then, warm = self.memory.get(trace, (tick, COLD))
        plan = self.planner.plan(x, tick, whole, warm._replace(steps=round(tick - then)))
        self.memory[trace] = tick, plan.warm
        return plan

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        plans = self.plans(state, tick, whole=False)
        inputs = np.stack([plan.inputs[0] for plan in plans], axis=-1)
        shape = -1, self.planner.solver.problem.plant.inputs.width, state.count
        return Result(-inputs.reshape(shape), joined(*(plan.diagnostics for plan in plans)))

    def costs(self, state: State) -> Result:
        plans = self.plans(state, np.zeros(1), whole=True)
        costs = np.array([plan.cost for plan in plans])
        return Result(costs, joined(*(plan.diagnostics for plan in plans)))

    def pinned(self) -> "PredictiveLaw":
        return self

    def running(self) -> "PredictiveLaw":
        return replace(self, memory={})
