"""The controllability Gramian, and two measures of how well each node controls the network.

    Gramian = ∫ exp(A t) B Bᵀ exp(Aᵀt) dt over the horizon,    or Σ Aᵏ B Bᵀ (Aᵀ)ᵏ over its steps.

Gu et al., "Controllability of structural brain networks", Nature Communications 6, 2015.
"""

from scipy import sparse

from ..engines.choose import engine_for
from ..engines.specification import Specification
from ..numerics.spectral.diagonal import Diagonal, squared_column_norms
from ..support.checks import Array
from ..support.diagnostics import representable
from ..support.memory import require_memory

# Dense matrices that a Gramian takes at once: by eigenpairs, and on a coupled plant.
DECOUPLED_COPIES = 6
COUPLED_COPIES = 30

GRAMIAN_OVERFLOWS = "Shorten the horizon, or make A stable."


def dense_gramian(problem: Specification) -> Array:
    """(states, states)."""
    size = problem.plant.shape[0]
    require_memory(
        (COUPLED_COPIES if problem.coupled_by else DECOUPLED_COPIES) * size**2,
        f"A dense Gramian for {size:,} states",
        "Use steer and average_controllability, which form no dense matrix.",
    )
    matrix = representable(engine_for(problem).gramian(), "The Gramian", GRAMIAN_OVERFLOWS)
    return (matrix + matrix.T) / 2


def average_measure(problem: Specification) -> Diagonal:
    """For each node with inputs, the trace of the Gramian if only that node had them."""
    return engine_for(problem).impulse_energies()


def modal_measure(problem: Specification) -> Diagonal:
    """For each node, 1 - ‖A e‖² summed over its unit states e."""
    n = problem.plant.node_shape[0]
    a = problem.plant.matrices[0]
    if sparse.issparse(a):
        retained = Diagonal(squared_column_norms(a).reshape(-1, n).sum(axis=1))
    else:
        retained = engine_for(problem).retained_norms()
    return retained._replace(values=n - retained.values)
