"""The response of a coupled plant to a term that is added to its dynamics."""

from collections.abc import Iterable

import numpy as np

from ...numerics.choice import forms_gain
from ...numerics.dense.stepping.varying import interpolate_gain
from ...numerics.problem import Matrix
from ...numerics.sparse.dynamics import Dynamics
from ...numerics.sparse.stepping.propagation import Propagation
from ...numerics.sparse.stepping.varying import Schedule, VaryingRun
from ...support.accuracy import judge
from ...support.checks import Array
from ...support.diagnostics import Result
from ...support.products import ProductOperator
from ...support.vocabulary import STIFF_REMEDY
from .loop import CoupledLoop

# Up to this many states, a gain that varies is found at a few hundred times and interpolated.
MOST_INTERPOLATED = 200


def forced_response(
    loop: CoupledLoop, forcing: Array, ticks: Array, rows: Array | None, tol: float
) -> Result:
    """As `loop.response` from rest, under a `forcing` in the form that `Propagation` takes."""
    problem = loop.problem
    rest = np.zeros((loop.problem.n_states, 1))
    timeline = problem.timeline
    gain = _schedule(loop, tol)
    run: VaryingRun | Propagation
    if timeline.finite:
        run = VaryingRun(problem, gain, rest, ticks, tol, forcing)
        states = (x for x, _ in run)
    else:
        dynamics = Dynamics(problem.a, timeline.discrete, problem.b, gain(np.zeros(1)))
        run = Propagation(dynamics, rest, ticks, tol, forcing, loop.method)
        states = (x for x in run)

    def with_inputs(x: Array, tick: Array) -> Array:
        is_over = timeline.discrete and tick[0] == timeline.span
        return np.vstack([x, np.zeros((problem.n_inputs, 1)) if is_over else -(gain(tick) @ x)])

    has_inputs = rows is None or (rows >= problem.n_states).any()
    values = recorded(map(with_inputs, states, ticks[:, None]) if has_inputs else states, rows)
    judge("The response", run.diagnostics.error_estimate, tol, STIFF_REMEDY)
    return Result(values, run.diagnostics)


def recorded(states: Iterable[Array], rows: Array | None) -> Array:
    """These rows (None for all) of each state, (rows, T, S)."""
    return np.stack([x if rows is None else x[rows] for x in states], axis=1)


def _schedule(loop: CoupledLoop, tol: float) -> Schedule:
    """The gain at any tick, in the form that is the cheapest to apply many times."""
    problem = loop.problem
    start = np.zeros(1)
    timeline = problem.timeline
    shape = (problem.n_inputs, problem.n_states)

    def by_products(tick: Array) -> Matrix | Array:
        def times(x: Array) -> Array:
            return loop.feedback(x, tick).values

        stored = loop.stored_gain(tick)
        return ProductOperator(shape, times, _unknown) if stored is None else stored

    if not timeline.finite:
        formed = forms_gain(loop.method, *shape) and loop.stored_gain(start) is None
        gain = loop.gain(start).values if formed else by_products(start)
        return lambda _: gain
    if timeline.discrete or max(shape) > MOST_INTERPOLATED:
        return by_products

    def gains(ticks: Array) -> Array:
        return np.stack([loop.gain(tick).values[None] for tick in ticks[:, None]])

    curves = interpolate_gain(gains, (0, timeline.span), abs(loop.typical_poles()).max(), tol)
    return lambda tick: curves(tick)[0, 0]


def _unknown(_: Array) -> Array:
    raise NotImplementedError("A loop offers K x only.")
