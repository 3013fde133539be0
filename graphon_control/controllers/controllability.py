"""The controllability Gramian, and measures of how well each node controls the network."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..engines.coupled.gramians import InputGramian, dense_gramian, impulse_energies
from ..engines.decoupled.gramians import Gramians
from ..engines.specification import Specification
from ..errors import AccuracyWarning, InputError, warn
from ..numerics.choice import dense_is_open
from ..numerics.spectral.calculus import Calculus
from ..numerics.spectral.diagonal import (
    PROBE_TOL,
    PROBES,
    Diagonal,
    diagonal_by_products,
    function_diagonal,
    span_diagonal,
    squared_column_norms,
)
from ..plant.model import Plant
from ..support.checks import TINY, Array, quiet, require_memory
from ..support.diagnostics import representable
from ..support.directions import ModalFunction
from ..support.matrices import to_dense
from .base import specification_of
from .lqr import GraphonLQR
from .system import GraphonSystem, plant_of

# Dense matrices that a Gramian takes at once: by eigenpairs, and on a coupled plant.
DECOUPLED_COPIES = 6
COUPLED_COPIES = 30
# On a large coupled plant, up to this many inputs are measured one by one.
MOST_EXACT_INPUTS = 4 * PROBES
# An operator is multiplied by every unit vector up to this size.
MOST_EXACT_COLUMNS = 5000
# An estimate whose relative standard error is below this needs no warning.
AS_GOOD_AS_EXACT = 1e-8

OVERFLOW = "Shorten the horizon, or make A stable."


@quiet
def gramian(system: GraphonSystem, horizon: float | None = None) -> Array:
    """The dense controllability Gramian, ∫ exp(A t) B Bᵀ exp(Aᵀt) dt from 0 to the horizon.

    In discrete time it is Σ Aᵏ B Bᵀ (Aᵀ)ᵏ over the steps k before the horizon.

    Parameters
    ----------
    system : GraphonSystem
    horizon : float, optional
        None is the infinite horizon. Then every mode that B reaches must decay.

    Returns
    -------
    ndarray
        (states, states), node-major.

    Examples
    --------
    >>> from graphon_control import W
    >>> gramian(GraphonSystem(np.ones((2, 2)), A=W - 2)).round(12)
    array([[0.375, 0.125],
           [0.125, 0.375]])
    """
    specification = _specification(system, horizon, "A dense Gramian")
    plant = specification.plant
    size = specification.plant.shape[0]
    require_memory(
        (COUPLED_COPIES if plant.coupled_by else DECOUPLED_COPIES) * size**2,
        f"A dense Gramian for {size:,} states",
        "Use steer and average_controllability, which form no dense matrix.",
    )
    if plant.coupled_by:
        a, b = map(to_dense, plant.matrices)
        matrix = dense_gramian(a, b, specification.timeline, plant.node_shape[0])
    else:
        matrix = specification.calculus.dense(Gramians(specification.modal).gramian).values
    representable(matrix, "The Gramian", OVERFLOW)
    return (matrix + matrix.T) / 2


@quiet
def average_controllability(system: GraphonSystem, horizon: float | None = None) -> pd.Series:
    """For each node with inputs, the trace of the Gramian if only that node had them.

    It is the energy ∫ ‖x‖² dt of the response to an impulse at the node, summed over its inputs.

    Parameters
    ----------
    system : GraphonSystem
    horizon : float, optional
        None is the infinite horizon, for a stable A. nctpy's ``ave_control`` uses that in discrete
        time, and ``horizon=1`` in continuous time.

    Returns
    -------
    pandas.Series
        By node. On a large network it is a seeded estimate, with an `AccuracyWarning`.
        ``.attrs["relative_error"]`` is the root mean square of the nodes' relative standard errors,
        and 0 if the values are exact.
    """
    specification = _specification(system, horizon, "Average controllability")
    plant = specification.plant
    nodes = plant.input_labels
    m = plant.node_shape[1]
    if not plant.coupled_by:
        gramians = Gramians(specification.modal)
        settings = replace(specification.calculus.settings, domain=gramians)
        found = _of_function(plant, Calculus(plant.source, settings), gramians.average)
    elif dense_is_open((problem := specification.coupled).dense_size):
        a, b = map(to_dense, plant.matrices)
        energies = impulse_energies(a, b, specification.timeline, plant.node_shape[0])
        found = Diagonal(energies.reshape(-1, m).sum(axis=1))
    else:
        exact = problem.n_inputs <= MOST_EXACT_INPUTS
        multiply = InputGramian(problem, specification.tol if exact else PROBE_TOL)
        found = diagonal_by_products(multiply, len(nodes), m, exact)
    remedy = "For exact values at a few nodes, list them in actuated=."
    return _series(found, nodes, "average controllability", remedy)


@quiet
def modal_controllability(system: GraphonSystem) -> pd.Series:
    """For each node i of a discrete-time system, Σ (1 - λ²) v[i]² over the eigenpairs of A.

    It is large at nodes that take part in the modes that decay fast. It is computed as
    1 - ‖A eᵢ‖², which is the same for a symmetric A and defines it for any other. A node with
    several states gets the sum over them. B and ``actuated=`` play no part.

    Parameters
    ----------
    system : GraphonSystem

    Returns
    -------
    pandas.Series
        By node. It is exact unless a large A is known by its products only; see
        `average_controllability`.
    """
    # On a finite horizon the problem is valid at every eigenvalue.
    specification = _specification(system, float(plant_of(system).dt or 1), "Modal controllability")
    plant = specification.plant
    if not plant.dt:
        raise InputError(
            "Modal controllability is defined in discrete time, where 1 - λ² tells how fast a mode "
            "decays. Build the system with dt=True or a sampling period."
        )
    nodes = plant.frame.network.labels
    n = plant.node_shape[0]
    a = plant.matrices[0]
    if sparse.issparse(a):
        kept = Diagonal(squared_column_norms(a).reshape(-1, n).sum(axis=1))
    elif plant.coupled_by:
        exact = a.shape[0] <= MOST_EXACT_COLUMNS
        kept = diagonal_by_products(lambda z: a.T @ (a @ z), len(nodes), n, exact)
    else:
        kept = _of_function(plant, specification.calculus, Gramians(specification.modal).retained)
    remedy = "It is exact for a sparse matrix, and an A of the first degree in W."
    return _series(kept._replace(values=n - kept.values), nodes, "modal controllability", remedy)


def _specification(system: GraphonSystem, horizon: float | None, what: str) -> Specification:
    specification = specification_of(GraphonLQR(system, Q=0, horizon=horizon))
    specification.plant.finite(what)
    return specification


def _of_function(plant: Plant, calculus: Calculus, func: ModalFunction) -> Diagonal:
    return (span_diagonal if plant.has_input_network else function_diagonal)(calculus, func)


def _series(found: Diagonal, nodes: Sequence[Hashable], name: str, remedy: str) -> pd.Series:
    values = representable(found.values, f"The {name}", OVERFLOW)
    errors = found.standard_errors
    series = pd.Series(values, pd.Index(nodes, tupleize_cols=False), name=name)
    shares = np.zeros(1) if errors is None else errors / np.maximum(abs(values), errors + TINY)
    typical = series.attrs["relative_error"] = float(np.sqrt(np.mean(shares**2)))
    if typical > AS_GOOD_AS_EXACT:
        warn(
            f"The {name} of {len(nodes):,} nodes is estimated from {PROBES} random vectors. Its "
            f"relative standard error is {typical:.1e} at a typical node, and {shares.max():.1e} "
            f"at the worst. {remedy}",
            AccuracyWarning,
        )
    return series
