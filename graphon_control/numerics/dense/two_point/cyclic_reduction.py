"""The optimality conditions of tracking on dense matrices, for any number of kinks.

    de/dt = a e - g p + f,    -dp/dt = aᵀp + q e,    e(0) = 0,    p(T) = z e(T),

and likewise in discrete time; f is as in `modal.targets.tracking`. The horizon is cut into equal
steps, wherever the kinks fall, so all steps share one `Flow` and differ only in their drives.
Joining them in pairs halves their number (cyclic reduction). The work is cubic for each halving,
and only quadratic for each step and each kink. The steps must be short beside the fastest mode.
"""

from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ..riccati.doubling import FIRST_STEP, MOST_GROWTH, TAYLOR_TERMS, Flow
from .star_product import Hamiltonian, Stretch

# The kinks within a step are passed one after another, so steps hold about this many at most.
KINKS_PER_STEP = 8


class Pieces(NamedTuple):
    """Times from 0 to the horizon, and f between them, (states, pieces).

    On a piece f is (value + share × rise) / length, where share runs from 0 to 1.
    """

    edges: Array
    value: Array
    rise: Array


class Optimum(NamedTuple):
    """e above p at the edges of the pieces, the cost, and the relative mismatch of the steps."""

    values: Array
    cost: float
    error: float


def step_count(blocks: Hamiltonian, span: float, kinks: int) -> int:
    if blocks.discrete:
        return round(span)
    return 2 ** int(
        np.ceil(np.log2(max(blocks.rate * span / FIRST_STEP, kinks / KINKS_PER_STEP, 1)))
    )


def sampled_optimum(blocks: Hamiltonian, z: Array, force: Array) -> Optimum:
    """`force` holds f at each step."""
    steps = Stretch(Flow.sampled(*blocks[:3]), force[None], np.zeros_like(force)[None])
    values, error = _at_edges(steps, z)
    return Optimum(values, float(np.vdot(force, values[len(force) :, 1:])), error)


def continuous_optimum(blocks: Hamiltonian, z: Array, grid: Array, pieces: Pieces) -> Optimum:
    """The `grid` of even steps is among the edges of the pieces."""
    n = len(pieces.value)
    firsts = np.searchsorted(pieces.edges, grid)
    values = np.empty((2 * n, len(pieces.edges)))

    def through_steps(starts: Array) -> tuple[Array, float]:
        """The values at the end of each step, and ∫ fᵀp dt. It records those on the way."""
        ends = starts.copy()
        cost = 0.0
        for rank in range(np.diff(firsts).max()):
            steps = np.flatnonzero(np.diff(firsts) > rank)
            index = firsts[steps] + rank
            values[:, index] = ends[:, steps]
            ends[:, steps], added = advanced(blocks, pieces, index, values[:, index], 1.0)
            cost += added
        return ends, cost

    flow = Flow.continuous(*blocks[:3], grid[1])
    e, p = np.split(through_steps(np.zeros((2 * n, len(grid) - 1)))[0], 2)
    on_grid, error = _at_edges(Stretch(flow, e + flow.g @ p, -flow.a.swapaxes(1, 2) @ p), z)
    values[:, -1] = on_grid[:, -1]
    cost = through_steps(on_grid[:, :-1])[1]
    return Optimum(values, cost, error)


def advanced(
    blocks: Hamiltonian, pieces: Pieces, index: Array, starts: Array, shares: Array | float
) -> tuple[Array, float]:
    """e above p after these shares of some pieces, and the sum of ∫ fᵀp dt. Taylor's series."""
    (a,), (g,), (q,) = blocks[:3]
    elapsed = shares * (pieces.edges[index + 1] - pieces.edges[index])
    forces = [pieces.value[:, index] * shares, pieces.rise[:, index] * shares**2]
    e, p = np.split(starts, 2)
    total = starts
    cost = 0.0
    for order in range(1, TAYLOR_TERMS + 3):
        cost += np.vdot(forces[0], p) / order + np.vdot(forces[1], p) / (order + 1)
        pushed = (a @ e - g @ p) * elapsed + (forces[order - 1] if order <= 2 else 0)
        e, p = pushed / order, (q @ e + a.T @ p) * (-elapsed / order)
        total = total + np.vstack([e, p])
    return total, float(cost)


def _at_edges(steps: Stretch, z: Array) -> tuple[Array, float]:
    """e above p where the steps meet, and by how much they fail to. Each column is a step."""
    e, p = _reduced(steps, Stretch(Flow.sampled(0 * z, 0 * z, z), *np.zeros((2, *z.shape[:2], 1))))
    flow = steps.flow
    gaps = (
        flow.a @ e[..., :-1] - flow.g @ p[..., 1:] + steps.f - e[..., 1:],
        flow.h @ e[..., :-1] + flow.a.swapaxes(1, 2) @ p[..., 1:] + steps.h - p[..., :-1],
    )
    sizes = max(abs(e).max(), abs(steps.f).max()), abs(p).max()
    error = np.max([abs(gap).max() / (size or 1) for gap, size in zip(gaps, sizes)])
    return np.vstack([e[0], p[0]]), float(error)


def _reduced(steps: Stretch, end: Stretch) -> tuple[Array, Array]:
    """e and p at the edges of the steps, from e = 0. After them comes `end`, which sets p."""
    count = steps.f.shape[-1]
    paired = count - count % 2
    early = _some(steps, slice(0, paired, 2))
    late = _some(steps, slice(1, paired, 2))
    pairs = early.then(late)
    if not pairs.flow.growth()[0] < MOST_GROWTH:  # longer steps would lose digits
        paired = 0
    singles = [_some(steps, slice(index, index + 1)) for index in range(paired, count)]
    rests = [end]
    for single in singles[::-1]:
        rests.append(single.then(rests[-1]))
    e, p = np.zeros((2, *steps.f.shape[:2], count + 1))
    p[..., :1] = rests[-1].h
    if paired:
        coarse = _reduced(pairs, rests[-1])
        e[..., : paired + 1 : 2], p[..., : paired + 1 : 2] = coarse
        between = early.meet(late, coarse[0][..., :-1], coarse[1][..., 1:])
        e[..., 1:paired:2], p[..., 1:paired:2] = between
    for index, (single, rest) in enumerate(zip(singles, rests[-2::-1]), paired):
        e[..., [index + 1]], p[..., [index + 1]] = single.meet(rest, e[..., [index]], None)
    return e, p


def _some(steps: Stretch, which: slice) -> Stretch:
    return Stretch(steps.flow, steps.f[..., which], steps.h[..., which])
