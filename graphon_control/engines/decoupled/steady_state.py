"""The cheapest steady state of a decoupled problem, and the round-off in it.

`SteadyState` gives it as a function of the eigenvalue, on a reference stacked on a load. The
problem, and the names ā, e and f, are those of `numerics/dense/steady_state`. The function is sharp
wherever a direction barely decays, so here round-off has an estimate of its own.
"""

from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...numerics.dense.stacks import halves, joined_rows, transpose
from ...numerics.dense.steady_state import SteadyMaps, positions, steady_maps
from ...numerics.grounding import drift_matrix
from ...numerics.sparse.steady_state.minres import imbalance
from ...numerics.spectral.bases import NodeState, State
from ...numerics.spectral.calculus import Calculus
from ...numerics.spectral.signals import combined, state_of
from ...plant.model import Plant
from ...support.checks import Array
from ...support.diagnostics import Result, judge, representable, with_error
from ...support.directions import Directions, ModalFunction
from ...support.tolerances import EPS, TINY
from ..coupled.steady_state import UNBALANCED, require_balance
from ..engine import SetPoint, whole_load
from ..specification import Specification
from .laplacian_kernel import apply_around_kernel, laplacian_kernel
from .problem import ModalProblem, drift_of, own_rows

# The share of the load's squared norm that may be unbalanced: the round-off of a quadratic form.
BALANCED = 1e-14
# The relative error of a state's share in one eigenvector.
PROJECTED = 8 * EPS
# Computed eigenvectors are those of a W that is wrong by this share of its norm.
DECOMPOSED = 4 * EPS

Kernel: TypeAlias = sparse.csr_array | None


class SteadyState:
    """Functions of the eigenvalue that act on a reference stacked on a load."""

    def __init__(self, problem: ModalProblem, integrators: int) -> None:
        self._problem = problem
        self._integrators = integrators

    def _solve(self, directions: Directions) -> tuple[SteadyMaps, Array, Array, Array, Array]:
        """The maps, with ā, the matrices that pick the reference and f, and the rows that rest."""
        problem = self._problem
        data = problem.optimal(directions).data
        drift = drift_of(problem, directions)
        reference, load = halves(np.eye(2 * drift.shape[-1]), directions.width)
        own = own_rows(problem, directions, self._integrators)
        force = own * drift @ reference + load
        rests = ~(own & positions(drift, data.q))
        discrete = problem.timeline.discrete
        maps = steady_maps(rests * drift, rests * data.b, data.q, data.r, data.n, discrete)
        return maps, drift, reference, force, rests

    def state_and_input(self, directions: Directions) -> Array:
        """The maps to the steady state, its input, and the velocity of its positions, stacked."""
        maps, drift, reference, force, rests = self._solve(directions)
        loop = self._problem.optimal(directions)
        error = maps.error @ (rests * force)
        inputs = maps.input @ (rests * force)
        velocity = ~rests * (drift @ error + loop.data.b @ inputs + force)
        parts = [reference + error, inputs, velocity]
        return loop.masked(joined_rows(parts, directions.width)[None])

    def squared_load(self, unbalanced: bool, directions: Directions) -> Array:
        """The quadratic form of the load's squared norm, or that of its `unbalanced` part."""
        maps, drift, reference, force, rests = self._solve(directions)
        load = force - drift @ reference
        load = maps.unbalanced @ (rests * load) if unbalanced else load
        return (transpose(load) @ load)[None]


def set_point_by_direction(problem: Specification, reference: State, load: State) -> SetPoint:
    """The set point. A load that nothing can balance is refused."""
    plant = problem.plant
    calculus = problem.calculus
    both = combined(_stacked, reference, load)
    functions = SteadyState(problem.modal, plant.integrators)
    n, m = plant.node_shape
    solve = functions.state_and_input
    if both.on_nodes:
        result, round_off = _steady_values(problem, solve, both.at(None))
        found: State = NodeState(result.values[:, 0])
    else:
        result = calculus.apply(solve, both, np.array([0.5]))
        round_off = 0.0
        found = state_of(partial(_values, calculus, solve, both), False)
    representable(result.values, "The steady state")
    parts = slice(n), slice(n, n + m), slice(n + m, None)
    state, inputs, velocity = (combined(partial(_rows, rows), found) for rows in parts)
    point = SetPoint(state, inputs, velocity, with_error(result.diagnostics, round_off))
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


def _stacked(reference: Array, load: Array) -> Array:
    return np.concatenate([reference, load], axis=1)


def _steady_values(
    problem: Specification, func: ModalFunction, both: Array
) -> tuple[Result, float]:
    """`func` applied to a reference stacked on a load, and the relative round-off in its state.

    Products need no eigenvectors, so they take over where those of a weak link would mix.
    """
    plant = problem.plant
    calculus = problem.calculus
    if problem.networks.others:
        return calculus.apply(func, NodeState(both), None), 0.0
    kernel = laplacian_kernel(plant)
    found = _applied(plant, kernel, calculus, func, both)
    may_switch = calculus.settings.method == "auto" and not calculus.prefers_products()
    if found[1] > problem.tol and may_switch and kernel is not None:
        by_products = Calculus(calculus.source, replace(calculus.settings, method="matrix-free"))
        other = _applied(plant, kernel, by_products, func, both)
        if other[0].diagnostics.method == "matrix-free" and other[1] <= problem.tol:
            return other
    return found


def _applied(
    plant: Plant, kernel: Kernel, calculus: Calculus, func: ModalFunction, both: Array
) -> tuple[Result, float]:
    if kernel is None or not calculus.prefers_products():
        result = calculus.apply(func, NodeState(both), None)
    else:
        result = apply_around_kernel(calculus, kernel, func, both)
    n = plant.node_shape[0]
    sizes = np.linalg.norm(both[..., 0], axis=0)
    scale = max(np.linalg.norm(result.values[:, 0, :n]), np.linalg.norm(sizes[:n]))
    return result, float(_round_off(plant, kernel, calculus, func) @ sizes / (scale or 1))


def _round_off(plant: Plant, kernel: Kernel, calculus: Calculus, func: ModalFunction) -> Array:
    """The error in the state, for each unit of a node's reference and load.

    A slow direction magnifies the round-off in its share of them. Computed eigenvectors also mix
    with their neighbours, by the error in W over their gap.
    """
    n = plant.node_shape[0]
    batches = calculus.typical_directions()
    batches = batches + [Directions(np.zeros(1), 0.0)] * plant.coupling.endswith("laplacian")
    values = np.concatenate([batch.values for batch in batches])
    maps = np.nan_to_num(np.concatenate([func(batch)[0, :, :n] for batch in batches]))
    errors = PROJECTED * abs(maps).max(axis=(0, 1))
    if len(values) == 1 or calculus.prefers_products():
        return errors
    order = np.argsort(values)
    blur = DECOMPOSED * abs(values).max()
    gaps = np.maximum(np.diff(values[order]), blur + TINY)
    errors += blur * (abs(np.diff(maps[order], axis=0)) / gaps[:, None, None]).max(axis=(0, 1))
    pairs = calculus.source.eigenpairs
    if kernel is not None and pairs.n_null > kernel.shape[1]:
        # Some link is so weak that its eigenvalue passes for 0, across any jump there.
        at_zero, above = func(Directions(np.array([0, 2 * pairs.resolution]), 0.0, False))[0]
        errors += np.nan_to_num(abs(above - at_zero))[:n].max(axis=0)
    return errors
