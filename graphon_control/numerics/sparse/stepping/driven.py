"""The motion of a whole network that a sampled signal f and white noise w drive.

    dz/dt = M z + D f + F w,    or z⁺ = M z + D f + F w,    with the output O z.

It takes exact steps with dense matrices, or products: as `method` says, or else whichever the
sizes alone say is faster.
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
from ...dense.stepping.noise import (
    ConstantSteps,
    Steps,
    VaryingSteps,
    counted,
    rounded,
    step_inputs,
)
from ...problem import DENSE, CoupledProblem, Matrix
from ..dynamics import Dynamics
from .propagation import Propagation
from .taylor_series import SeriesRun, fastest_rate, step_counts

# Past this many steps of the series for each tick, Krylov segments take fewer products.
STIFF = 8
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
        noise = self.noise
        rate = 0.0 if dynamics.discrete else fastest_rate(dynamics)
        drive = None if forcing is None else self.drive
        if self._prefers_dense(ticks, rate, z.shape[1]):
            wide = np.zeros((len(z), 0))
            tall = np.zeros((0, len(z)))
            parts = (drive, wide), (noise, wide), (self.output, tall)
            d, f, o = (to_dense(empty if part is None else part)[None] for part, empty in parts)
            steps = ConstantSteps(dynamics.dense[None], d, f, o, dynamics.discrete)
            return _by_steps(steps, z, ticks, forcing, None if noise is None else rng, record)
        run: Propagation | SeriesRun
        pushes = None if drive is None else (drive @ forcing).T[..., None]
        if noise is None and step_counts(ticks, rate, dynamics.discrete).sum() > STIFF * len(ticks):
            run = Propagation(dynamics, z, ticks, self.tol, pushes, self.method)
        else:
            run = SeriesRun(lambda _: dynamics, noise, pushes, z, ticks, rate, self.tol, rng)
        for z in counted(run, len(ticks)):
            record(z if self.output is None else np.vstack([z, self.output @ z]))
        judge("The response", run.diagnostics.error_estimate, self.tol, STIFF_REMEDY)
        return run.diagnostics

    def _prefers_dense(self, ticks: Array, rate: float, columns: int) -> bool:
        size = self.dynamics.size
        lengths = len(set(map(rounded, np.diff(ticks, prepend=0))) - {0})
        steps = step_counts(ticks, rate, self.dynamics.discrete).sum()
        by_products = costs.taylor_steps(size, steps, columns, self.dynamics.discrete)
        paths = dense_or_products(self.method, size, costs.dense_steps(size, lengths), by_products)
        return paths[0] is Path.DENSE


@dataclass(frozen=True, eq=False)
class VaryingSystem:
    """The plant of `problem` under u = -gain(tick) x, with the noise F w, and u as its output."""

    problem: CoupledProblem
    gain: Callable[[Array], Matrix | Array]
    noise: Matrix
    tol: float

    def run(self, z: Array, ticks: Array, forcing: None, rng: Any, record: Record) -> Diagnostics:
        problem = self.problem
        if problem.timeline.discrete:
            run = SeriesRun(self._dynamics, self.noise, None, z, ticks, 0.0, self.tol, rng)
            for tick, x in counted(zip(ticks, run), len(ticks)):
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
        return _by_steps(steps, z, ticks, None, rng, record)

    def _dynamics(self, tick: float) -> Dynamics:
        return Dynamics(self.problem.a, True, self.problem.b, self.gain(np.array([float(tick)])))

    def _dense_gains(self, ticks: Array) -> Array:
        return np.array([to_dense(self.gain(tick)) for tick in ticks[:, None]])[:, None]


def _by_steps(
    steps: Steps, z: Array, ticks: Array, forcing: Array | None, rng: Any, record: Record
) -> Diagnostics:
    for index, end in enumerate(counted(ticks, len(ticks))):
        start = ticks[index - 1] if index else 0
        moved = steps.matrix(start, end)[0] @ step_inputs(z, forcing, index, end > start, rng)
        record(moved)
        z = moved[: len(z)]
    return DENSE
