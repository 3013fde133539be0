"""Poles, margins and the H∞ norm of an `Interconnection`.

If it splits by eigendirection, the whole loop's transfer matrices are block diagonal in an
orthogonal basis. So a norm is the largest of the small loops' norms, and a margin the least.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engines.closed_loop import Part, sorted_poles
from ..engines.coupled.fixed_gain import require_poles
from ..engines.linear_system import NetworkMap
from ..errors import AccuracyWarning, InputError, TooLargeError, warn
from ..numerics.choice import DENSE_COPIES, MOST_DENSE_STATES, dense_is_open
from ..numerics.dense.frequency.delay_margin import delay_margin
from ..numerics.dense.frequency.peak_gain import peak_gain
from ..numerics.dense.frequency.transfer import Transfer
from ..numerics.dense.sampled_loop import sampled_poles, waiting_inputs
from ..numerics.dense.triangular import eigenvalues
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..numerics.spectral.leading import Deflated
from ..numerics.spectral.supremum import worst_on_interval, worst_on_operator
from ..plant.actuation import Actuation
from ..results.margins import Margins
from ..support.checks import Array
from ..support.directions import Directions
from ..support.memory import require_memory
from .interconnection import Interconnection, dense_stacks, stacks_on

# A bound over an interval is narrowed until it exceeds its estimate by no more than this share.
CLOSE_SHARE = 0.01

UNSTABLE = (
    "This loop is not stable, so it has no margins: a mode grows, or the gain acts on one that "
    "never decays. See poles(), and design for this plant."
)

Quantity = Callable[[Transfer], Array]


class Extreme(NamedTuple):
    """The largest value over the eigenvalues is at most `bound`, and about `estimate`."""

    bound: float
    estimate: float
    exact: bool = True


def loop_poles(link: Interconnection, actuation: Actuation) -> Array:
    """Those of the whole loop, sorted. With a period, they are those of the step over it."""
    period, delay, _ = actuation
    waiting = waiting_inputs(period, delay) if period else 0

    def poles(stacks: list[Array]) -> Array:
        a, b, gain = stacks
        if period is None:
            return eigenvalues(a - b @ gain)
        side = a.shape[-1] + waiting * b.shape[-1]
        what = f"Finding the poles of a loop with {waiting:,} inputs on their way"
        require_memory(4 * len(a) * side**2, what, "Use a longer period, or margins().delay.")
        require_poles(side)
        return sampled_poles(a, b, gain, period, delay, link.discrete)

    def on(part: Part, directions: Directions) -> Array:
        return poles(stacks_on(maps, part, directions)[0])

    maps = [link.open, link.b, link.gain]
    if not link.parts:
        require_poles(link.size + waiting * link.problem.plant.shape[1])
        return sorted_poles(poles(dense_stacks(maps))[0])
    found = [part.calculus.source.eigenpairs.collect(partial(on, part)) for part in link.parts]
    return sorted_poles(np.concatenate(found))


def margins(link: Interconnection) -> Margins:
    """From T = I - S, the map from a disturbance at the plant's input to minus the command."""
    maps = [link.closed, link.into_plant, link.gain, (link.gain @ link.into_plant).zeroed()]
    what = "Finding the margins"
    peak = _extreme(link, maps, partial(_if_stable, _skewed_peak), what)
    if peak.estimate == np.inf:
        raise InputError(UNSTABLE)
    haste = _extreme(link, maps, _inverse_delay, what).bound
    if link.correction:  # a filter that is told of the delay may be the first to fail
        told = [link.closed, link.b, *maps[2:]]
        haste = max(haste, _extreme(link, told, _inverse_delay, what).bound)
    ticks = float(np.divide(1, haste))
    delay = (float(np.round(ticks)) if link.discrete else ticks) * link.problem.timeline.unit
    return Margins(1 / peak.bound, delay, peak.exact)


def _skewed_peak(loop: Transfer) -> Array:
    """‖S - I/2‖∞."""
    half = loop.d - np.eye(loop.d.shape[-1]) / 2
    return peak_gain(Transfer(loop.a, loop.b, loop.c, half, loop.discrete))


def _inverse_delay(loop: Transfer) -> Array:
    """One over the delay margin. A single loop is first taken apart, if it is block triangular."""
    inverse = partial(_if_stable, lambda stable: 1 / delay_margin(stable))
    if len(loop) > 1:
        return inverse(loop)
    return np.array([max((inverse(inner).max() for inner in loop.inner_loops()), default=0.0)])


def _if_stable(quantity: Quantity, system: Transfer) -> Array:
    """A quantity that stable transfer matrices have, and inf for the others."""
    reduced = system.reduced()
    stable = ~(reduced.lasts | reduced.grows)
    found = np.full(len(system), np.inf)
    if stable.any():
        found[stable] = quantity(reduced.system[stable])
    return found


def hinf_norm(link: Interconnection, maps: list[NetworkMap]) -> float:
    """The norm of the transfer matrix whose a, b, c and d are these."""
    peak = _extreme(link, maps, partial(_if_stable, peak_gain), "The H∞ norm")
    if not peak.exact and peak.estimate < np.inf:
        warn(
            f"The H∞ norm is at most {peak.bound:.6g}, which is returned, and about "
            f"{peak.estimate:.6g}. The network's eigenvalues were not computed, so this is a bound "
            'over an interval that holds them. If they fit in memory, method="eig" is exact.',
            AccuracyWarning,
        )
    return peak.bound


def _extreme(
    link: Interconnection, maps: list[NetworkMap], quantity: Quantity, what: str
) -> Extreme:
    """The largest value of a quantity, for the transfer matrix whose a, b, c and d are these."""

    def values(stacks: list[Array]) -> Array:
        a, b, c, d = stacks
        return quantity(Transfer(a, b, c, d, link.discrete))

    def on(part: Part, directions: Directions) -> Array:
        stacks, valid = stacks_on(maps, part, directions)
        found = np.full(len(valid), np.nan)
        if valid.any():
            found[valid] = values([stack[valid] for stack in stacks])
        return found

    if link.parts:
        bounds, estimates, exact = zip(*(_over(part, partial(on, part)) for part in link.parts))
        return Extreme(max(bounds), max(estimates), all(exact))
    _require_small(link, what)
    value = float(values(dense_stacks(maps))[0])
    return Extreme(value, value)


def _require_small(link: Interconnection, what: str) -> None:
    link.problem.plant.finite(f"{what} of a loop in several networks")
    way_out = "Use frequency_response, which takes sparse solves, at the frequencies that matter"
    if link.method != "dense" and not dense_is_open(link.size):
        raise TooLargeError(
            f"{what} of a coupled loop takes dense matrices, and {link.size:,} states are over the "
            f'limit of {MOST_DENSE_STATES:,} for that. {way_out}, or design with method="dense".'
        )
    require_memory(DENSE_COPIES * link.size**2, what, f"{way_out}.")


def _over(part: Part, func: Callable[[Directions], Array]) -> Extreme:
    """The largest value on the part's eigenvalues, or else a bound over where they may lie."""
    calculus = part.calculus
    source = calculus.source
    operator = source.operator
    marks = calculus.settings.domain.critical_points

    def at(resolution: float, points: Array) -> Array:
        return func(Directions(points, resolution, exact=False))

    is_quick = not calculus.prefers_products() or (
        calculus.settings.method == "auto" and operator and operator.size <= MOST_DENSE_STATES
    )
    if operator and not is_quick and not (source.decomposed and calculus.settings.method == "auto"):
        calculus.validate(by_products=True)
        nothing = Eigenpairs.of_matrix(np.zeros(0), np.zeros((operator.size, 0)))
        rest = operator if isinstance(operator, Deflated) else Deflated(operator, nothing)
        worst = worst_on_operator(partial(at, operator.resolution), rest, marks, 0, CLOSE_SHARE)
        return Extreme(max(worst.bound, worst.estimate), worst.estimate, exact=False)
    pairs = source.eigenpairs
    known = float(pairs.collect(func).max(initial=0))
    tail = np.array(pairs.uncertainty.tail)
    if not tail.any():
        return Extreme(known, known)
    # The small eigenvalues of a kernel, which are known only to lie in this interval.
    bound = max(known, worst_on_interval(partial(at, pairs.resolution), tail, marks).bound)
    return Extreme(bound, known, exact=bound == known)
