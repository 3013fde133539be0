"""Find the set point of an infinite horizon: the cheapest steady state, and its input."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...coupled.accuracy import judge
from ...coupled.targets.steady import UNBALANCED, require_balance, steady_state
from ...coupled.targets.steady_iterative import imbalance
from ...coupled.targets.steady_problem import drift_matrix
from ...errors import ConvergenceError, InputError, warn
from ...modal.targets.steady import SteadyState
from ...plant.model import Plant
from ...spectral.bases import NodeState, State
from ...spectral.calculus import Calculus
from ...spectral.signals import SURVEY_POINTS, TimeSignal, combined, state_of
from ...support.checks import EPS, TINY, Array
from ...support.diagnostics import Diagnostics, joined, representable
from ...support.directions import Directions, ModalFunction
from ...support.functions import midpoints
from ..loops.closed_loop import ClosedLoop
from ..specification import Specification
from .affine import stacked
from .kernel import apply_around_kernel, laplacian_kernel

# The share of the load's squared norm that may be unbalanced: the round-off of a quadratic form.
BALANCED = 1e-14
# The relative error of a state's share in one eigenvector.
PROJECTED = 8 * EPS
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
    plant, calculus, both = problem.plant, problem.calculus, combined(stacked, reference, load)
    functions, (n, m) = SteadyState(problem.modal, plant.integrators), plant.node_shape
    solve = partial(_values, calculus, functions.state_and_input, both)
    kernel = laplacian_kernel(plant) if calculus.prefers_products() else None
    if kernel is not None:
        result = apply_around_kernel(calculus, kernel, functions.state_and_input, both.at(None))
    else:
        where = None if both.on_nodes else np.array([0.5])
        result = calculus.apply(functions.state_and_input, both, where)
    values, diagnostics = result
    representable(values, "The steady state")
    found = NodeState(values[:, 0]) if both.on_nodes else state_of(solve, False)
    parts = slice(n), slice(n, n + m), slice(n + m, None)
    state, inputs, velocity = (combined(partial(_rows, rows), found) for rows in parts)
    if diagnostics.method == "eig":
        unbalanced, whole = (
            calculus.source.eigenpairs.quadratic(partial(functions.squared_load, part), both)
            for part in (True, False)
        )
        if unbalanced > BALANCED * abs(whole):
            raise InputError(UNBALANCED)
    elif plant.integrators or load.at(None).any():
        a, b = plant.matrices
        x, u, v, r, w = (s.at(None).ravel() for s in (state, inputs, velocity, reference, load))
        share = imbalance(drift_matrix(a, bool(plant.dt)), b, x, u, whole_load(plant, r, w) - v, r)
        require_balance(share, max(problem.tol, diagnostics.error_estimate))
    if both.on_nodes and not plant.has_input_network:
        maps = functions.state_and_input
        error = _round_off(calculus, maps, both.at(None), state.at(None), kernel is not None)
        judge("The steady state", error, problem.tol, problem.words.ill_conditioned_steady_state)
        diagnostics = joined(diagnostics, Diagnostics(diagnostics.method, error, 0))
    return SetPoint(state, inputs, velocity, diagnostics)


def _round_off(
    calculus: Calculus, func: ModalFunction, both: Array, state: Array, has_kernel: bool
) -> float:
    """What a slow direction makes of the round-off in its share of the reference and the load.

    Computed eigenvectors also mix with their neighbours, by the round-off of W over their gap.
    """
    n, batches = state.shape[1], calculus.typical_directions()
    batches = batches + [Directions(np.zeros(1), 0.0)] * has_kernel
    values = np.concatenate([batch.values for batch in batches])
    maps = np.nan_to_num(np.concatenate([func(batch)[0, :, :n] for batch in batches]))
    gains = PROJECTED * abs(maps).max(axis=(0, 1))
    if len(values) > 1 and not calculus.prefers_products():
        order, radius = np.argsort(values), abs(values).max()
        gaps = np.maximum(np.diff(values[order]), np.sqrt(EPS) * radius + TINY)
        slopes = abs(np.diff(maps[order], axis=0)) / gaps[:, None, None]
        gains += EPS * radius * slopes.max(axis=(0, 1))
    sizes = np.linalg.norm(both[..., 0], axis=0)
    scale = max(np.linalg.norm(state), np.linalg.norm(sizes[:n]))
    return float(gains @ sizes / (scale or 1))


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
    plant, coupled = problem.plant, problem.coupled
    (n, m), r, w = plant.node_shape, reference.at(None).ravel(), load.at(None).ravel()
    pushed = whole_load(plant, r, w)
    values, diagnostics = steady_state(
        coupled, r, pushed, plant.integrators, problem.method, problem.tol
    )
    x, inputs, velocity = np.split(values, [len(r), -len(r)])
    state, moving = (NodeState(each.reshape(-1, n, 1)) for each in (x, velocity))
    return SetPoint(state, NodeState(inputs.reshape(-1, m, 1)), moving, diagnostics)
