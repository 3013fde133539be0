"""Find the set point of an infinite horizon: the cheapest steady state, and its input."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..engines.closed_loop import ClosedLoop
from ..engines.coupled.steady_state import UNBALANCED, require_balance, steady_state
from ..engines.decoupled.steady_directions import steady_values
from ..engines.decoupled.steady_maps import SteadyState
from ..engines.specification import Specification
from ..errors import ConvergenceError, InputError, warn
from ..numerics.grounding import drift_matrix
from ..numerics.sparse.steady_state.minres import imbalance
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.calculus import Calculus
from ..numerics.spectral.signals import SURVEY_POINTS, TimeSignal, combined, state_of
from ..plant.model import Plant
from ..support.accuracy import judge
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, representable
from ..support.directions import ModalFunction
from ..support.functions import midpoints
from .affine import stacked

# The share of the load's squared norm that may be unbalanced: the round-off of a quadratic form.
BALANCED = 1e-14
# A feedback this small beside that of the steady state is the solver's error.
RESISTS = 1e-6


class SetPoint(NamedTuple):
    """A steady state, and the input of the nodes that have one.

    `velocity` is the rate at which its positions move, as in a platoon that holds a speed.
    """

    state: State
    input: State
    velocity: State
    diagnostics: Diagnostics

    @property
    def moves(self) -> bool:
        return not TimeSignal.constant(self.velocity).is_zero


def cheapest_set_point(problem: Specification, reference: State, load: State) -> SetPoint:
    """Where the stage cost is least. Of several such states, the nearest to the reference."""
    if problem.coupled_by:
        return _coupled(problem, reference, load)
    try:
        return _decoupled(problem, reference, load)
    except ConvergenceError:
        if not (reference.on_nodes and problem.calculus.prefers_products()):
            raise
    # Products cannot follow a pole beside the spectrum, but sparse factors do not mind it.
    return _coupled(problem, reference, load)


def check_free_to_move(linear: ClosedLoop, point: SetPoint) -> None:
    """Warn if the gain acts on the positions that the set point needs to move."""
    if not point.moves:
        return
    where = None if point.state.on_nodes else midpoints(SURVEY_POINTS)
    resisting, usual = (
        np.linalg.norm(linear.feedback(state, np.zeros(1), where).values)
        for state in (point.velocity, point.state)
    )
    if resisting > RESISTS * (usual + np.linalg.norm(point.input.at(where))):
        warn(
            "The set point holds a speed, but this gain feeds back the costless position, so the "
            "loop will come to rest instead. Its cost is that of the way to steady_state only. "
            "Use a gain that acts on gaps and speeds alone, as the optimal one does."
        )


def _decoupled(problem: Specification, reference: State, load: State) -> SetPoint:
    plant = problem.plant
    calculus = problem.calculus
    both = combined(stacked, reference, load)
    functions = SteadyState(problem.modal, plant.integrators)
    n, m = plant.node_shape
    solve = functions.state_and_input
    if both.on_nodes:
        result, round_off = steady_values(problem, solve, both.at(None))
        found: State = NodeState(result.values[:, 0])
    else:
        result = calculus.apply(solve, both, np.array([0.5]))
        round_off = 0.0
        found = state_of(partial(_values, calculus, solve, both), False)
    representable(result.values, "The steady state")
    parts = slice(n), slice(n, n + m), slice(n + m, None)
    state, inputs, velocity = (combined(partial(_rows, rows), found) for rows in parts)
    error = max(result.diagnostics.error_estimate, round_off)
    point = SetPoint(state, inputs, velocity, replace(result.diagnostics, error_estimate=error))
    if result.diagnostics.method == "eig":
        _require_balance_by_direction(calculus, functions, both)
    elif plant.integrators or load.at(None).any():
        _require_balance_by_node(problem, point, reference, load)
    judge("The steady state", round_off, problem.tol, problem.words.ill_conditioned_steady_state)
    return point


def _require_balance_by_direction(calculus: Calculus, functions: SteadyState, both: State) -> None:
    unbalanced, whole = (
        calculus.source.eigenpairs.quadratic(partial(functions.squared_load, part), both)
        for part in (True, False)
    )
    if unbalanced > BALANCED * abs(whole):
        raise InputError(UNBALANCED)


def _require_balance_by_node(
    problem: Specification, point: SetPoint, reference: State, load: State
) -> None:
    plant = problem.plant
    a, b = problem.plant.matrices
    x, u, v, r, w = (state.at(None).ravel() for state in (*point[:3], reference, load))
    share = imbalance(drift_matrix(a, bool(plant.dt)), b, x, u, whole_load(plant, r, w) - v, r)
    require_balance(share, max(problem.tol, point.diagnostics.error_estimate))


def _values(calculus: Calculus, func: ModalFunction, state: State, where: Any) -> Array:
    with np.errstate(all="ignore"):
        return calculus.apply(func, state, where).values[:, 0]


def _rows(rows: slice, values: Array) -> Array:
    return np.ascontiguousarray(values[:, rows])


def whole_load(plant: Plant, reference: Array, load: Array) -> Array:
    """The load, with the -C reference that the integrators take in. Rows are flat states."""
    if not plant.integrators:
        return load
    return load - ((plant.matrices[0] @ reference).T * ~plant.own_entries).T


def _coupled(problem: Specification, reference: State, load: State) -> SetPoint:
    plant = problem.plant
    coupled = problem.coupled
    n, m = plant.node_shape
    r = reference.at(None).ravel()
    w = load.at(None).ravel()
    pushed = whole_load(plant, r, w)
    values, diagnostics = steady_state(
        coupled, r, pushed, plant.integrators, problem.method, problem.tol
    )
    x, inputs, velocity = np.split(values, [len(r), -len(r)])
    state, moving = (NodeState(each.reshape(-1, n, 1)) for each in (x, velocity))
    return SetPoint(state, NodeState(inputs.reshape(-1, m, 1)), moving, diagnostics)
