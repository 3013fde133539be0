"""Simulate a `LinearSystem` by eigendirection: each step in time is one function of W.

The random numbers are drawn at the nodes, so a seed gives one path whichever way that function is
applied. By products the function must be smooth, which takes the noise's smooth factor.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...numerics.dense.stacks import masked
from ...numerics.dense.stepping.constant import step_lengths
from ...numerics.dense.stepping.driven import (
    LENGTH_DIGITS,
    ConstantSteps,
    Steps,
    VaryingSteps,
    step_inputs,
    with_progress,
)
from ...numerics.spectral.bases import NodeState
from ...numerics.spectral.calculus import Calculus
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, Result, joined
from ...support.directions import Directions
from ...support.vocabulary import with_noise
from ..closed_loop import Part
from ..linear_system import LinearSystem, NetworkMap, Run, Traces, VaryingGain

# A step acts on about so many columns for each entry of a node's state: its own, f's and w's.
COLUMNS_PER_ENTRY = 3


def drive_by_direction(system: LinearSystem, run: Run) -> tuple[list[Array], Diagnostics]:
    """The blocks of a `Traces`."""
    ticks = run.ticks
    z = np.concatenate(run.start, axis=1)
    forcing = np.concatenate(run.signal, axis=1) if run.signal else None
    ends = np.cumsum([block.shape[1] for block in run.start])
    columns = COLUMNS_PER_ENTRY * z[0].size * len(ticks)
    by_products = any(part.calculus.prefers_products(columns) for part in system.parts)
    factors = _smooth_factors(system, ticks) if by_products and run.rng else 0
    steppers = [_Stepper(system, part, run, by_products, bool(factors)) for part in system.parts]
    traces = Traces(system.problem.plant, run.where, len(ticks), len(run.start))
    records = []
    for index, end in enumerate(with_progress(ticks, len(ticks))):
        start = ticks[index - 1] if index else 0
        state = NodeState(step_inputs(z, forcing, index, end > start, run.rng, factors or 1))
        results = [stepper.step(state, start, end) for stepper in steppers]
        moved: Any = sum(result.values[:, 0] for result in results)
        records += [result.diagnostics for result in results]
        traces.add([x for x in np.split(moved, ends, axis=1) if x.size])
        z = moved[:, : ends[-1]]
    return traces.blocks, joined(*records)


def _steps(
    system: LinearSystem, part: Part, directions: Directions, window: tuple[float, float]
) -> tuple[Steps, Array]:
    """The system's steps on these directions within a window of ticks, and where they are valid."""
    masks = []

    def stack(matrix: NetworkMap) -> Array:
        values, valid = matrix.on(part, directions)
        masks.append(valid)
        return values

    a = stack(system.a)
    b = stack(system.b)
    noise = stack(system.noise) if system.noise else a[..., :0]
    discrete = system.problem.timeline.discrete
    steps: Steps
    if isinstance(system.gain, VaryingGain):
        gain = part.loop(directions).gain
        steps = VaryingSteps(a, b, gain, noise, discrete, window, system.problem.tol)
    else:
        drive = stack(system.drive) if system.drive else a[..., :0]
        output = stack(system.output) if system.output else a[:, :0]
        steps = ConstantSteps(a - b @ stack(system.gain), drive, noise, output, discrete)
    return steps, np.logical_and.reduce(masks)


def _smooth_factors(system: LinearSystem, ticks: Array) -> int:
    """The columns of the noise, if the smooth factor of a step is accurate; otherwise 0."""
    lengths = step_lengths(ticks, LENGTH_DIGITS)
    part = system.parts[-1]
    steps = _steps(system, part, part.calculus.typical_directions()[0], (0, ticks[-1]))[0]
    extremes = {*lengths[:1], *lengths[-1:]}
    if all(steps.smooth_error(length) <= part.calculus.settings.tol for length in extremes):
        return steps.noise.shape[-1]
    return 0


class _Stepper:
    """One part during one simulation, in which exact directions keep their steps."""

    def __init__(
        self, system: LinearSystem, part: Part, run: Run, by_products: bool, smooth: bool
    ) -> None:
        self._system = system
        self._part = part
        self._smooth = smooth
        self._window = 0, run.ticks[-1]
        self._kept: dict[Directions, tuple[Steps, Array]] = {}
        source = part.calculus.source
        settings = part.calculus.settings
        self._calculus = part.calculus
        if not by_products:
            self._calculus = Calculus(source, replace(settings, method="eig"))
        elif run.rng:
            self._calculus = Calculus(source, replace(settings, words=with_noise(settings.words)))

    def step(self, state: NodeState, start: float, end: float) -> Result:
        """[z; output] at `end`, (nodes, 1, entries, batch), from the `step_inputs`."""

        def matrices(directions: Directions) -> Array:
            steps, valid = self._steps_on(directions, start, end)
            step = steps.matrix(start, end, self._smooth)
            return masked(step, valid)[None]

        return self._calculus.apply(matrices, state, None)

    def _steps_on(self, directions: Directions, start: float, end: float) -> tuple[Steps, Array]:
        if not directions.exact:
            return _steps(self._system, self._part, directions, (start, end))
        if directions not in self._kept:
            self._kept[directions] = _steps(self._system, self._part, directions, self._window)
        return self._kept[directions]
