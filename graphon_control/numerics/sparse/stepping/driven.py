"""The motion of a whole network that a sampled signal f and white noise w drive.

    dz/dt = M z + D f + F w,    or z⁺ = M z + D f + F w,    with the output O z.

This file only chooses the stepper. Exact steps with dense matrices (`dense/stepping/driven`) are
taken if `method` says so, or if the sizes say that they are faster. Otherwise products serve:
`taylor_series` in continuous time, `recursion` in discrete time, and `propagation` where there is
no noise and those would take many steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....errors import TooLargeError
from ....support.accuracy import judge
from ....support.checks import Array
from ....support.diagnostics import Diagnostics
from ....support.matrices import to_dense
from ....support.vocabulary import STIFF_REMEDY
from ... import costs
from ...choice import Path, dense_or_products
from ...dense.stepping.constant import step_lengths
from ...dense.stepping.driven import (
    LENGTH_DIGITS,
    ConstantSteps,
    Steps,
    VaryingSteps,
    take_steps,
    with_progress,
)
from ...problem import DENSE, CoupledProblem, Matrix
from ..dynamics import Dynamics
from .propagation import Propagation
from .recursion import PlainSteps
from .taylor_series import TaylorSteps, fastest_rate, step_counts

# Past this many steps of the series for each tick, Krylov segments take fewer products.
MOST_STEPS_PER_TICK = 8
# Under a gain that varies in continuous time, this many states take a minute or so.
MOST_VARYING_STATES = 400

# Takes z stacked on O z, at each tick in turn.
Record = Callable[[Array], None]


@dataclass(frozen=True, eq=False)
class DrivenSystem:
    """M, D, F and O; any of the last three may be absent."""

    dynamics: Dynamics
    drive: Matrix | None
    noise: Matrix | None
    output: Matrix | Array | None
    tol: float
    method: str

    def run(
        self, z: Array, ticks: Array, forcing: Array | None, rng: Any, record: Record
    ) -> Diagnostics:
        """From the states z at tick 0. `forcing` holds f at each tick, (entries, T)."""
        dynamics = self.dynamics
        size = dynamics.size
        rate = 0.0 if dynamics.discrete else fastest_rate(dynamics)
        count = step_counts(ticks, rate, dynamics.discrete).sum()
        drive = None if forcing is None else self.drive
        by_dense = costs.dense_steps(size, len(step_lengths(ticks, LENGTH_DIGITS)))
        by_products = costs.taylor_steps(size, count, z.shape[1], dynamics.discrete)
        if dense_or_products(self.method, size, by_dense, by_products)[0] is Path.DENSE:
            rng = None if self.noise is None else rng
            return _record_steps(self._dense_steps(drive), z, ticks, forcing, rng, record)
        forces = None if drive is None else (drive @ forcing).T[..., None]
        run: Propagation | PlainSteps | TaylorSteps
        if self.noise is None and count > MOST_STEPS_PER_TICK * len(ticks):
            run = Propagation(dynamics, z, ticks, self.tol, forces, self.method)
        elif dynamics.discrete:
            _require_few_steps(count)
            run = PlainSteps(lambda _, x: dynamics.apply(x)[0], z, ticks, forces, self.noise, rng)
        else:
            _require_few_steps(count)
            run = TaylorSteps(dynamics, z, ticks, forces, self.noise, rng, rate, self.tol)
        for z in with_progress(run, len(ticks)):
            record(z if self.output is None else np.vstack([z, self.output @ z]))
        judge("The response", run.diagnostics.error_estimate, self.tol, STIFF_REMEDY)
        return run.diagnostics

    def _dense_steps(self, drive: Matrix | None) -> ConstantSteps:
        """The system as a stack of one, in which an absent matrix is an empty one."""
        closed = self.dynamics.dense[None]
        return ConstantSteps(
            closed,
            closed[..., :0] if drive is None else to_dense(drive)[None],
            closed[..., :0] if self.noise is None else to_dense(self.noise)[None],
            closed[:, :0] if self.output is None else to_dense(self.output)[None],
            self.dynamics.discrete,
        )


@dataclass(frozen=True, eq=False)
class VaryingSystem:
    """The plant of `problem` under u = -gain(tick) x, with the noise F w, and u as its output."""

    problem: CoupledProblem
    gain: Callable[[Array], Matrix | Array]
    noise: Matrix
    tol: float

    def run(self, z: Array, ticks: Array, forcing: None, rng: Any, record: Record) -> Diagnostics:
        """As `DrivenSystem.run`."""
        problem = self.problem
        if problem.timeline.discrete:
            _require_few_steps(ticks[-1])
            run = PlainSteps(self._multiply, z, ticks, None, self.noise, rng)
            for tick, x in with_progress(zip(ticks, run), len(ticks)):
                record(np.vstack([x, self._dynamics(tick).apply(x)[1]]))
            return run.diagnostics
        if problem.n_states > MOST_VARYING_STATES:
            raise TooLargeError(
                "Noise on a finite horizon in continuous time takes dense matrices if the loop or "
                f"the noise is coupled, and {problem.n_states:,} states are over the limit of "
                f"{MOST_VARYING_STATES} for that. Design with horizon=None, or in discrete time."
            )
        a, b, noise = (to_dense(matrix)[None] for matrix in (problem.a, problem.b, self.noise))
        steps = VaryingSteps(a, b, self._dense_gains, noise, False, (0, ticks[-1]), self.tol)
        return _record_steps(steps, z, ticks, None, rng, record)

    def _dynamics(self, tick: float) -> Dynamics:
        return Dynamics(self.problem.a, True, self.problem.b, self.gain(np.array([float(tick)])))

    def _multiply(self, tick: float, x: Array) -> Array:
        return self._dynamics(tick).apply(x)[0]

    def _dense_gains(self, ticks: Array) -> Array:
        """(T, 1, m, n)."""
        return np.array([to_dense(self.gain(tick)) for tick in ticks[:, None]])[:, None]


def _record_steps(
    steps: Steps, z: Array, ticks: Array, forcing: Array | None, rng: Any, record: Record
) -> Diagnostics:
    for moved in with_progress(take_steps(steps, z, ticks, forcing, rng), len(ticks)):
        record(moved)
    return DENSE


def _require_few_steps(count: float, max_steps: int = 1_000_000) -> None:
    if count > max_steps:
        raise TooLargeError(
            f"This simulation would take {count:.1e} steps: by products, each spans one sampling "
            "period, or a few of the loop's shortest time constants. Ask for a shorter time."
        )
