"""The transition and the cost of small loops that vary in continuous time, on many directions.

    Φ' = F(t) Φ,  Φ(0) = I,     P = ∫ Φᵀ W(t) Φ dt.

Each step of `support.radau` is one linear solve for each direction. It follows Φ exp(-σ t), with σ
the growth rate over the step before, so that Φ keeps its relative accuracy as it grows or decays.
F and W must be smooth between the given edges.
"""

from collections.abc import Callable

import numpy as np

from ....errors import ConvergenceError
from ....support.checks import EPS, TINY, Array
from ....support.progress import progress_bar
from ... import radau
from ..balancing import balancing, in_units
from ..stacks import Scaled, size, solve, transpose

# Squared states are capped at exp(LARGEST_EXPONENT), which leaves room for weights below overflow.
LARGEST_EXPONENT = 600.0
# The last coefficients allowed in Φ and in the integrand. Both leave an error near 1e-14.
UNRESOLVED = 1e-11
ROUGH = 1e-7
# The round-off in those coefficients, relative to the terms that made them.
NOISE = 16 * EPS
MOST_STEPS = 200_000

# From T times to F and W, each (T, k, n, n).
LoopAt = Callable[[Array], tuple[Array, Array]]


def transitions_and_cost(loop_at: LoopAt, edges: Array, ticks: Array) -> tuple[Scaled, Array]:
    """Φ at the ticks, and P up to the last of them."""
    closed = loop_at(np.zeros(1))[0][0]
    end = ticks.max()
    state = Scaled.identity(closed)
    cost = np.zeros_like(closed)
    growth = np.zeros(len(closed))
    units, logs = (np.repeat(part[None], len(ticks), axis=0) for part in state)
    scales = balancing(closed, cost, cost)
    time = 0.0
    wanted = 1 / max(size(in_units(closed, scales)).max(), TINY)
    taken = 0
    with progress_bar("Integrating the closed loop", " steps") as bar:
        while time < end:
            later = min(time + wanted, edges[edges > time].min(initial=end), end)
            step = later - time
            taken = taken + 1
            if not step > 0 or taken > MOST_STEPS:
                raise ConvergenceError(
                    f"The closed loop could not be integrated past t = {time:g}. Shorten the "
                    "horizon."
                )
            closed, weight = loop_at(time + step * radau.NODES)
            changes, excess = _changes(closed, state.unit, growth, step, scales)
            stage_logs = state.log + np.outer(step * radau.NODES, growth)
            stages = Scaled(state.unit + changes, stage_logs)
            longer, roughness = _cost_after(cost, stages, weight, step)
            excess = float(np.max([excess, roughness]))
            if excess <= 1:
                inside = (time < ticks) & (ticks <= later)
                passed = ticks[inside] - time
                units[inside] = state.unit + radau.values_at(passed / step, changes)
                logs[inside] = state.log + np.outer(passed, growth)
                reached = Scaled.of(stages.unit[-1], stage_logs[-1])
                time, cost, state, growth = later, longer, reached, (reached.log - state.log) / step
            # A step that was cut short by an edge says nothing against a longer one.
            factor = radau.step_factor(excess)
            wanted = max(step * factor, wanted if factor >= 1 else 0)
            bar.update()
    return Scaled(units, logs), cost


def _changes(
    closed: Array, start: Array, growth: Array, step: float, scales: Array
) -> tuple[Array, float]:
    """How Φ exp(-σ t) has changed at each stage, and its last coefficients over those allowed."""
    stages, count, n, _ = closed.shape
    # In unlike units the solver would pick poor pivots.
    rows = scales[..., None]
    shifted = step * (closed * transpose(rows) / rows - growth[:, None, None] * np.eye(n))
    coupling = -radau.INTEGRALS[:, None, :, None] * shifted.transpose(1, 2, 0, 3)[:, None]
    left = coupling.reshape(count, stages * n, stages * n) + np.eye(stages * n)
    right = np.tensordot(radau.INTEGRALS, shifted @ (start / rows), 1).swapaxes(0, 1)
    changes = rows * solve(left, right.reshape(count, -1, n)).reshape(right.shape).swapaxes(0, 1)
    # Unlike a norm, this measure of the rate ignores the units of the states.
    rate = np.sqrt(abs(closed[-1] * transpose(closed[-1])).sum(axis=(1, 2)))
    allowed = (UNRESOLVED + NOISE * step * rate) * size(start + changes[-1])
    return changes, (size(radau.unresolved(changes)) / allowed).max()


def _cost_after(cost: Array, stages: Scaled, weight: Array, step: float) -> tuple[Array, float]:
    """The cost after the step, and the integrand's last coefficients over those allowed."""
    scale = step * np.exp(np.minimum(2 * stages.log, LARGEST_EXPONENT))[..., None, None]
    mean, roughness = radau.mean_over_step(scale * (transpose(stages.unit) @ weight @ stages.unit))
    noise = NOISE * (size(scale * weight) * size(stages.unit) ** 2).max(axis=0)
    excess = size(roughness) / (ROUGH * size(cost + mean) + noise + TINY)
    has_overflowed = (2 * stages.log[0] > LARGEST_EXPONENT) | ~np.isfinite(size(cost + mean))
    return cost + mean, np.where(has_overflowed, 0, excess).max()
