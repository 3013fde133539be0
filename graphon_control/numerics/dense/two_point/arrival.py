"""Where an input takes the plant: x(T) = exp(aT) x0 + ∫ exp(a(T - t)) b u(t) dt, or its sum.

This checks a transition, so it uses neither the costate nor the Gramian. The input is a series on
`Panels`, and is integrated exactly.

A plant that grows multiplies the round-off in any open-loop input without limit. Growth beyond
`MOST_OPEN_LOOP_GROWTH` is therefore cancelled, by a pull P towards the states x* that were returned
with the input. It exerts no force while the plant follows them:

    dx/dt = (a - P) x + b u + P x*.

The check of large plants, `sparse.stepping.arrival`, takes the same pull and the same short steps.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import factorial

from ....support.checks import Array
from ....support.timeline import Timeline, rounded_duration
from ....support.tolerances import TINY
from ...panels import Panel, Panels, in_time
from ...quadrature import gauss_rule
from ..stacks import largest_norm, mixed, times
from .adaptive_panels import PANEL_TERMS
from .steering import Plants

# This much growth leaves round-off far below the distance at which a target counts as missed.
MOST_OPEN_LOOP_GROWTH = 1e3
# Over a step with ‖a‖ × step below 1, Taylor's series is exact after so many terms.
STEP_TERMS = 18
_ORDERS = np.arange(STEP_TERMS)[:, None]
# This Gauss rule is exact for a term of that series times a function of any panel.
_POINTS, _WEIGHTS = gauss_rule(np.array([0.0, 1.0]), 34)
# Chebyshev's points on [0, 1], and the map from values there to Chebyshev coefficients.
_NODES = (chebyshev.chebpts1(PANEL_TERMS) + 1) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, PANEL_TERMS - 1))

Multiply = Callable[[Array], Array]


def arrival(plants: Plants, growth_rates: Array, mesh: Panels, series: Array, x0: Array) -> Array:
    """x(T) of small plants, (k, n, c), for the series of [x; u], (k, n + m, c, functions)."""
    a = plants.a
    b = plants.b
    timeline = plants.timeline
    states, inputs = np.split(series, [a.shape[-1]], axis=1)
    excess = excess_growth(growth_rates[:, None, None], timeline)
    pull = pulled(excess, np.eye(a.shape[-1]), a, timeline)
    forces = mixed(b, inputs) + (mixed(pull, states) if excess.any() else 0)
    plant = _Doubling(a - pull, timeline.discrete)

    # Panels of one shape share the work of `push`.
    alike: dict[tuple[float, int], list[int]] = {}
    for index, panel in enumerate(mesh.panels):
        if not panel.plain:
            alike.setdefault((rounded_duration(panel.length), panel.count), []).append(index)
    pushes: dict[int, Array] = {}
    for indices in alike.values():
        together = np.stack([forces[..., mesh.slices[index]] for index in indices], axis=-2)
        pushed = plant.push(mesh.panels[indices[0]], together)
        pushes.update(zip(indices, np.moveaxis(pushed, -1, 0)))
    x = x0
    for index, (panel, part) in enumerate(zip(mesh.panels, mesh.slices)):
        if panel.plain:
            for step in range(part.start, part.stop):
                x = times(plant.a, x) + forces[..., step]
        else:
            x = x + times(plant.change(panel.length), x) + pushes[index]
    return x


class _Doubling:
    """Motion over long panels, from that over short steps.

    It keeps the exponential of every length that it doubles through. Taking each from `ramp`
    instead makes a whole transition a third slower, on a heated rod of 150 nodes.
    """

    def __init__(self, a: Array, discrete: bool) -> None:
        self.a = a
        self._discrete = discrete
        self._longest_step = 1.0 if discrete else 1 / max(largest_norm(a).max(), TINY)
        self._changes: dict[float, Array] = {}

    def change(self, length: float) -> Array:
        """exp(a × length) - I, which keeps the slow modes of a stiff plant."""
        key = rounded_duration(length)
        if key not in self._changes:
            if length > self._longest_step:
                half = self.change(length / 2)
                change = 2 * half + half @ half
            elif self._discrete:
                change = self.a - np.eye(self.a.shape[-1])
            else:
                change = short_change(partial(times, self.a), self.a, length, STEP_TERMS)
            self._changes[key] = change
        return self._changes[key]

    def push(self, panel: Panel, forces: Array) -> Array:
        """The state after the panel, from rest, under each of the series `forces`.

        The push over a step is a polynomial in the time at which the step starts. It is held by
        its values at `_NODES` of the possible starts, and two pushes make one over twice the step.
        """
        length = panel.length
        step = length
        while step > self._longest_step:
            step /= 2
        starts = _NODES * (length - step) if step < length else np.zeros(1)
        if self._discrete:
            pushes = in_time(panel.values(starts), forces)
        else:
            pushes = short_step(partial(mixed, self.a), panel, starts, step, forces)
        while step < length:
            starts = _NODES * (length - 2 * step)
            first, second = (
                in_time(_interpolation(at / (length - step)), pushes)
                for at in (starts, starts + step)
            )
            pushes = first + mixed(self.change(step), first) + second
            step = 2 * step
        return pushes[..., 0]


def excess_growth(rates: Array | float, timeline: Timeline) -> Array:
    """The part of these growth rates, per tick, that the pull must cancel."""
    return np.maximum(rates - np.log(MOST_OPEN_LOOP_GROWTH) / timeline.span, 0)


def pulled(excess: Array, x: Array, product: Array, timeline: Timeline) -> Array:
    """P x, given the `product` a x. Every mode of a - P grows more slowly by the `excess`."""
    return -np.expm1(-excess) * product if timeline.discrete else excess * x


def short_change(multiply: Multiply, product: Array, step: float, terms: int) -> Array:
    """exp(a × step) x - x by Taylor's series, given the `product` a x."""
    term = product * step
    change = term
    for order in range(2, terms + 1):
        term = multiply(term) * (step / order)
        change = change + term
    return change


def short_step(
    multiply: Multiply,
    panel: Panel,
    starts: Array,
    step: float,
    forces: Array,
    x: Array | None = None,
) -> Array:
    """The state one step after each start, (..., starts), from x or from rest.

    With the series `forces` as f, it is Σⱼ (a × step)ʲ (x + ∫ (1 - s / step)ʲ f ds) / j!, which is
    summed by Horner's rule.
    """
    values = panel.values(np.add.outer(starts, step * _POINTS).ravel())
    kernel = step * _WEIGHTS * (1 - _POINTS) ** _ORDERS / factorial(_ORDERS)
    moments = kernel @ values.reshape(len(starts), len(_POINTS), -1)
    total = None
    for order in reversed(range(STEP_TERMS)):
        term = in_time(moments[:, order], forces)
        if x is not None:
            term += x / factorial(order)
        total = term if total is None else term + step * multiply(total)
    assert total is not None
    return total


def _interpolation(points: Array) -> Array:
    """From values at `_NODES` to values at these points of [0, 1]."""
    return chebyshev.chebvander(2 * points - 1, PANEL_TERMS - 1) @ _TO_CHEBYSHEV
