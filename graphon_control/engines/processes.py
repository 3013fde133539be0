"""Linear systems on the nodes that signals and noise drive, on either engine.

A state or a signal is a list of blocks, each (nodes, entries, columns): say, the estimate and its
error. The columns of a state are its traces, and those of a signal its samples.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..numerics.dense.stepping.noise import Steps, counted, rounded, step_inputs
from ..numerics.sparse.stepping.driven import DrivenSystem, VaryingSystem
from ..numerics.spectral.bases import NodeState
from ..numerics.spectral.calculus import Calculus
from ..plant.model import Plant
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, joined
from ..support.directions import Directions
from ..support.vocabulary import with_noise

# The steps on these directions within a window of ticks, and where they are valid.
Builder = Callable[[Directions, tuple[float, float]], tuple[Steps, Array]]


class Run(NamedTuple):
    """The state at tick 0, the signal at each tick if any, and the source of noise if any."""

    start: list[Array]
    ticks: Array
    signal: list[Array]
    rng: np.random.Generator | None
    where: Array | None


class Traces:
    """Each block of the state, and the inputs, at the nodes asked for: (places, T, entries, S)."""

    def __init__(self, plant: Plant, run: Run) -> None:
        inputs = None if run.where is None else plant.inputs_among(run.where)
        self._rows = [*[run.where] * len(run.start), inputs]
        self._times = len(run.ticks)
        self._index = 0
        self.blocks: list[Array] = []

    def add(self, blocks: list[Array]) -> None:
        blocks = [block if rows is None else block[rows] for block, rows in zip(blocks, self._rows)]
        if not self.blocks:
            self.blocks = [np.empty((len(x), self._times, *x.shape[1:])) for x in blocks]
        for kept, block in zip(self.blocks, blocks):
            kept[:, self._index] = block
        self._index += 1


class Process(ABC):
    @abstractmethod
    def run(self, run: Run) -> tuple[list[Array], Diagnostics]:
        """The blocks of a `Traces`."""


@dataclass(frozen=True, eq=False)
class WholeNetworkProcess(Process):
    """The engine's vectors hold one block after the other."""

    plant: Plant
    engine: DrivenSystem | VaryingSystem

    def run(self, run: Run) -> tuple[list[Array], Diagnostics]:
        traces = Traces(self.plant, run)
        columns = run.start[0].shape[-1]
        ends = np.cumsum([block[..., 0].size for block in run.start])
        widths = [*(block.shape[1] for block in run.start), self.plant.node_shape[1]]

        def record(z: Array) -> None:
            parts = zip(np.split(z, ends), widths)
            traces.add([part.reshape(-1, width, columns) for part, width in parts if part.size])

        def stacked(blocks: list[Array]) -> Any:
            return np.vstack([x.reshape(-1, x.shape[-1]) for x in blocks]) if blocks else None

        start = stacked(run.start)
        signal = stacked(run.signal)
        diagnostics = self.engine.run(start, run.ticks, signal, run.rng, record)
        return traces.blocks, diagnostics


@dataclass(frozen=True, eq=False)
class ModalProcess(Process):
    """Each step is a function of W, summed over parts that cover every direction.

    The random numbers are drawn at the nodes, so a seed gives one path whichever way that function
    is applied.
    """

    plant: Plant
    parts: list[tuple[Calculus, Builder]]

    def run(self, run: Run) -> tuple[list[Array], Diagnostics]:
        z = np.concatenate(run.start, axis=1)
        ticks = run.ticks
        forcing = np.concatenate(run.signal, axis=1) if run.signal else None
        ends = np.cumsum([block.shape[1] for block in run.start])
        work = 3 * z[0].size * len(ticks)
        by_products = any(calculus.prefers_products(work) for calculus, _ in self.parts)
        factors = self._smooth_factors(ticks) if by_products and run.rng else 0
        parts = [
            _PartRun(_for_run(calculus, by_products, run), build, bool(factors), ticks[-1])
            for calculus, build in self.parts
        ]
        traces = Traces(self.plant, run)
        diagnostics = []
        for index, end in enumerate(counted(ticks, len(ticks))):
            start = ticks[index - 1] if index else 0
            state = NodeState(step_inputs(z, forcing, index, end > start, run.rng, factors or 1))
            results = [part.calculus.apply(part.step(start, end), state, None) for part in parts]
            moved: Any = sum(result.values[:, 0] for result in results)
            diagnostics += [result.diagnostics for result in results]
            traces.add([x for x in np.split(moved, ends, axis=1) if x.size])
            z = moved[:, : ends[-1]]
        return traces.blocks, joined(*diagnostics)

    def _smooth_factors(self, ticks: Array) -> int:
        """The columns of the noise, if the smooth factor of a step is accurate; otherwise 0."""
        lengths = sorted(set(map(rounded, np.diff(ticks, prepend=0))) - {0})
        calculus, build = self.parts[-1]
        steps = build(calculus.typical_directions()[0], (0, ticks[-1]))[0]
        errors = [steps.smooth_error(length) for length in {*lengths[:1], *lengths[-1:]}]
        return steps.noise.shape[-1] * all(error <= calculus.settings.tol for error in errors)


def _for_run(calculus: Calculus, by_products: bool, run: Run) -> Calculus:
    settings = calculus.settings
    if not by_products:
        return Calculus(calculus.source, replace(settings, method="eig"))
    if run.rng:
        return Calculus(calculus.source, replace(settings, words=with_noise(settings.words)))
    return calculus


class _PartRun:
    """One part during one simulation, in which exact directions keep their steps."""

    def __init__(self, calculus: Calculus, build: Builder, smooth: bool, last: float) -> None:
        self.calculus = calculus
        self._build = build
        self._smooth = smooth
        self._last = last
        self._kept: dict[Directions, tuple[Steps, Array]] = {}

    def step(self, start: float, end: float) -> Callable[[Directions], Array]:
        def evaluate(directions: Directions) -> Array:
            if directions.exact and directions not in self._kept:
                self._kept[directions] = self._build(directions, (0, self._last))
            steps, valid = self._kept.get(directions) or self._build(directions, (start, end))
            matrices = steps.matrix(start, end, self._smooth)
            return np.where(valid[:, None, None], matrices, np.nan)[None]

        return evaluate
