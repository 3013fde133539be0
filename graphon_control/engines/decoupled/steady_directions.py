"""The steady state of a finite network, direction by direction, and the round-off in it."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ...numerics.spectral.bases import NodeState
from ...numerics.spectral.calculus import Calculus
from ...plant.model import Plant
from ...support.checks import EPS, TINY, Array
from ...support.diagnostics import Result
from ...support.directions import Directions, ModalFunction
from ..specification import Specification
from .laplacian_kernel import apply_around_kernel, laplacian_kernel

# The relative error of a state's share in one eigenvector.
PROJECTED = 8 * EPS
# Computed eigenvectors are those of a W that is wrong by this share of its norm.
DECOMPOSED = 4 * EPS

Kernel: TypeAlias = sparse.csr_array | None


def steady_values(problem: Specification, func: ModalFunction, both: Array) -> tuple[Result, float]:
    """`func` applied to a reference stacked on a load, and the relative round-off in its state.

    Products need no eigenvectors, so they take over where those of a weak link would mix.
    """
    plant = problem.plant
    calculus = problem.calculus
    if plant.has_input_network:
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
