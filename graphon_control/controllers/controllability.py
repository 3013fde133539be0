"""The controllability Gramian, and measures of how well each node controls the network."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..engines.specification import Specification, plain_problem
from ..errors import AccuracyWarning, InputError, warn
from ..numerics.spectral.diagonal import PROBES, Diagonal
from ..problems.gramians import GRAMIAN_OVERFLOWS, average_measure, dense_gramian, modal_measure
from ..support.checks import Array, quiet
from ..support.diagnostics import representable
from ..support.labels import sums_by_label
from ..support.tolerances import TINY
from .system import GraphonSystem, plant_of

# An estimate whose relative standard error is below this needs no warning.
AS_GOOD_AS_EXACT = 1e-8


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
        (states, states), with zeros for any algebraic states.

    Examples
    --------
    >>> from graphon_control import W
    >>> gramian(GraphonSystem(np.ones((2, 2)), A=W - 2)).round(12)
    array([[0.375, 0.125],
           [0.125, 0.375]])
    """
    specification = _specification(system, horizon, "A dense Gramian")
    return specification.plant.ports.on_all_states(dense_gramian(specification), 0, 1)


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
    nodes = specification.plant.inputs.place_labels
    remedy = "For exact values at a few nodes, list them in actuated=."
    return _series(average_measure(specification), nodes, "average controllability", remedy)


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
    nodes = plant.states.place_labels
    remedy = "It is exact for a sparse matrix, and an A of the first degree in W."
    return _series(modal_measure(specification), nodes, "modal controllability", remedy)


def _specification(system: GraphonSystem, horizon: float | None, what: str) -> Specification:
    specification = plain_problem(plant_of(system), horizon)
    specification.plant.finite(what)
    return specification


def _series(found: Diagonal, nodes: Sequence[Hashable], name: str, remedy: str) -> pd.Series:
    values = representable(found.values, f"The {name}", GRAMIAN_OVERFLOWS)
    errors = found.standard_errors
    sums, labels = (values, nodes) if isinstance(nodes, range) else sums_by_label(values, nodes)
    series = pd.Series(sums, pd.Index(labels, tupleize_cols=False), name=name)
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
