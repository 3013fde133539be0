"""Read a signal in time: a reference, a load, a disturbance or an input."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.calculus import Calculus, Settings
from ..numerics.spectral.signals import TimeSignal, combined, side_by_side, state_of
from ..support.checks import Array, finite_array, real_array
from ..support.directions import Directions, Everywhere
from ..support.functions import Vectorized
from ..support.matrices import NetworkMatrix
from ..support.memory import require_memory
from ..support.tolerances import FINEST_TOL
from ..support.vocabulary import HOLD
from .layouts import Layout, Listing
from .model import Plant
from .states import Given, alike, in_order, ordered, read_state, sampled
from .terms import Term

# A loop gathers a load's error over time, so the load is mapped this much more exactly than `tol`.
LOAD_MARGIN = 100


class GivenSignal(NamedTuple):
    """A signal, and the form in which it was written."""

    signal: TimeSignal
    form: Given


def read_signal(value: Any, layout: Layout, ticks: Array | None, what: str) -> GivenSignal:
    """Accept a signal with the entries of this layout.

    It is a number, one node's value for all nodes, or a state in any of its forms. Given `ticks`,
    which must start at 0, it may also hold one of the last two for each tick, along one more, last
    axis. `what` names the argument in messages.
    """
    try:
        form, profiles = _read(value, layout, None if ticks is None else len(ticks))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    shapes = form.state
    count = form.state.count if profiles is None else len(profiles)
    form = replace(form, many=False)
    if count == 1:
        return GivenSignal(TimeSignal.constant(shapes), form)
    if ticks is None or count != len(ticks):
        given = "none are given" if ticks is None else f"there are {len(ticks):,}"
        raise InputError(
            f"{what} has {count:,} samples along its last axis, which needs as many timepts, but "
            f"{given}. Pass one state for each time, or a single one for a constant."
        )
    if ticks[0] > 0:
        raise InputError(f"{what} is unknown before the first of its timepts. Start them at 0.")
    weights = sparse.eye_array(count) if profiles is None else profiles
    return GivenSignal(TimeSignal(shapes, sparse.csr_array(weights), ticks), form)


def read_one_state(value: Any, layout: Layout, what: str) -> Given:
    """Accept a number, one node's value for all nodes, or a single state in any of its forms."""
    need = f"{what} must be a number, one node's {len(layout.names)} value(s), or a single state."
    try:
        form, profiles = _read(value, layout, None)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if profiles is not None or form.state.count > 1:
        raise InputError(f"{need} It holds several along its last axis.")
    return replace(form, many=False)


def _read(value: Any, layout: Layout, count: int | None) -> tuple[Given, Array | None]:
    """The spatial shapes of a signal, and the profiles (times, shapes) that weigh them in time.

    The profiles are None if each shape is itself the sample at one time. `count` is the number of
    times, if any are given.
    """
    if isinstance(layout, Listing) and isinstance(value, Mapping) and not layout.numbered:
        if set(value) != set(layout.names):
            return layout.read(value), None
        value = in_order(value, layout.names)
    value = layout.plain(value)
    topology = layout.places
    names = layout.place_names
    n = len(names)
    on_nodes = topology.n_nodes is not None

    def given(state: State) -> Given:
        return Given(state, shaped=n > 1 or not on_nodes, many=False, on_nodes=on_nodes)

    if isinstance(value, Sequence) and value and all(map(callable, value)):
        states = [read_state(each, topology, names).state for each in value]
        return given(combined(side_by_side, *states)), None
    if callable(value) and not np.iterable(value):
        at = partial(sampled, _function(value, names, count), n)
        positions = topology.finite("A signal").positions if on_nodes else None
        return given(NodeState(at(positions)) if on_nodes else state_of(at, False)), None
    levels = _uniform_values(value, topology.n_nodes, names, count)
    if levels is None:
        form = read_state(value, topology, names)
        # The caller may change the array later.
        return replace(form, state=combined(np.array, form.state)), None
    if levels.shape[1] == 1:
        return given(state_of(partial(alike, levels, topology.n_nodes), on_nodes)), None
    return given(state_of(partial(alike, np.eye(n), topology.n_nodes), on_nodes)), levels.T


def _uniform_values(
    value: Any, size: int | None, names: tuple[str, ...], count: int | None
) -> Array | None:
    """The values (n, times) of a signal that is alike at all nodes; None if it is a state."""
    n = len(names)
    if hasattr(value, "keys"):
        if set(value.keys()) != set(names) or getattr(value, "ndim", 1) > 1:
            return None
        value = in_order(value, names)
    elif isinstance(value, (list, tuple)) and value and isinstance(value[0], (Mapping, tuple)):
        return None
    try:
        shape = real_array(value, "It").shape
    except InputError:
        return None
    if not shape:
        return np.full((n, 1), finite_array(value, "It"))
    if size is not None and (shape[0] == size * n or shape[:2] == (size, n)):
        return None
    by_time = size is None and n == 1 and len(shape) == 1
    if not (by_time or (shape[0] == n and len(shape) <= 2)) or 0 in shape:
        state = "a function on [0, 1]" if size is None else f"a state of shape ({size * n},)"
        message = f"It has shape {shape}. Pass a number, one node's {n} value(s), or {state}."
        if count:
            message += (
                " Samples in time go along one more, last axis. For the same value at all nodes at "
                f"each time, use shape ({n}, {count})."
            )
        raise InputError(message)
    return np.array(finite_array(value, "It")).reshape(n, -1)


def _function(value: Any, names: tuple[str, ...], count: int | None) -> Vectorized:
    """A user's function of the position, if it returns one node's value or `count` of them."""
    function = Vectorized(partial(ordered, value, names), "The function")
    n = len(names)
    node = [(n,)] if n > 1 else [(), (1,)]
    if function.shape not in node + [(*shape, count) for shape in node]:
        raise InputError(
            f"The function returns shape {function.shape}, but a node needs shape {(n,)}. Its "
            "argument is the position in [0, 1]; samples at the timepts go along a last axis."
        )
    return function


def as_load(plant: Plant, signal: TimeSignal, tol: float) -> TimeSignal:
    """The term that a user's load adds to the solvers' dynamics.

    E divides it, a sampled plant holds it over each step, and integrators may take it in.
    """
    term = plant.load_map
    if term is None:
        return signal
    shapes = signal.shapes
    networks = plant.networks_in(term)
    if term.polynomial is not None and not term.has_w:
        return signal.mapped(partial(_at_each_node, term.polynomial.coefficients[0]))
    if signal.is_zero:
        return signal.mapped(partial(_zeros_for, plant.states))
    if plant.topology.directed or not term.is_modal or networks.span_is_wide:
        return signal.mapped(partial(times_matrix, plant.ports.matrix(term), plant.states.width))
    finer = plant.topology.tol or max(tol / LOAD_MARGIN, FINEST_TOL)
    settings = Settings("auto", finer, Everywhere(), adaptive=False, words=HOLD)
    apply = partial(_applied, Calculus(networks.source, settings), term, shapes)
    return replace(signal, shapes=state_of(apply, shapes.on_nodes))


def _at_each_node(matrix: Array, values: Array) -> Array:
    return matrix @ values if np.ndim(matrix) else matrix * values


def _zeros_for(states: Layout, values: Array) -> Array:
    places = len(states.place_labels) if states.topology.n_nodes else len(values)
    return np.zeros((places, states.width, values.shape[-1]))


def times_matrix(matrix: NetworkMatrix, width: int, values: Array) -> Array:
    """A matrix of the whole network times (places, n, batch), in places of this width."""
    return (matrix @ values.reshape(-1, values.shape[-1])).reshape(-1, width, values.shape[-1])


def _applied(calculus: Calculus, term: Term, state: State, where: Any) -> Array:
    def function(directions: Directions) -> Array:
        return term.evaluate(directions, term.shape)[0][None]

    return calculus.apply(function, state, where).values[:, 0]


def forcing_of(signal: TimeSignal, matrix: NetworkMatrix | None = None) -> Array:
    """The samples as columns of the whole network, (times, rows, 1), after `matrix` if given."""
    shapes = signal.shapes.at(None).reshape(-1, signal.shapes.count)
    shapes = shapes if matrix is None else matrix @ shapes
    count = len(signal.ticks)
    require_memory(
        2 * count * len(shapes), f"A signal at {count:,} times", "Pass fewer, or a constant."
    )
    return signal.in_time(shapes)[..., None]
