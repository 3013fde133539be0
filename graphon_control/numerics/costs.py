"""The one table of costs: what each piece of work takes, in seconds on one core.

The figures are fitted to the benchmarks, on random graphs, a heated rod and a power grid. Only
their ratios matter, and a wrong one costs time and no accuracy. `choice` compares them.
"""

from typing import Protocol

from scipy import sparse

from ..support.products import series_terms
from .problem import CoupledProblem

# An ODE solver calls a controller about this often in one simulation.
CALLS_IN_A_SIMULATION = 1000
# Among paths that take less than this, the most accurate is chosen.
QUICK_SECONDS = 0.2
# Tracking starts no dense work that would take longer than this, unless it is asked to.
MOST_UNASKED_SECONDS = 200

# Functions of W.
EIGH_PER_NODE_CUBED = 1.1e-10
# One entry of a node's block of V diag(f) Vᵀ.
OUTER_PER_NODE_CUBED = 1.2e-11
DENSE_PER_ENTRY = 3e-10
SPARSE_PER_ENTRY = 2e-9
# Beside its product, a step works on each node and pays the interpreter.
LANCZOS_PER_NODE = 6e-9
LANCZOS_OVERHEAD = 1.5e-4
SERIES_PER_NODE = 4e-9
SERIES_OVERHEAD = 1e-5
# Columns that are multiplied together cost this share of their cost one by one.
BLOCK_SHARE = 0.25
LANCZOS_STEPS = 25

# A window of predictive control: its iterations, their mean terms of a series, and that series'
# points; one entry of a product of dense matrices; and one unknown of a banded solve.
WINDOW_ITERATIONS = 30
WINDOW_TERMS = 12
WINDOW_POINTS = 100
MATRIX_PRODUCT_PER_TERM = 5e-11
BANDED_PER_UNKNOWN = 3e-8

# Dense matrices of the whole network.
RICCATI_OVERHEAD = 0.01
RICCATI_PER_SQUARE = 1.5e-6
RICCATI_PER_CUBE = 5e-9
TWO_POINT_PER_CUBE = 1e-8
# Riccati sweeps: each interval, and their set-up and use, which take as long as so many intervals.
SWEEP_PER_CUBE = 1e-8
SWEEP_SET_UP_INTERVALS = 50
# Cyclic reduction: each step or kink.
PIECE_OVERHEAD = 1e-5
PIECE_PER_SQUARE = 1e-8
EXPONENTIAL_OVERHEAD = 1e-3
EXPONENTIAL_PER_CUBE = 8e-9
# A forcing makes an exponential this many times as much work.
FORCED_WORK = 3

# One product or sparse solve of a coupled iteration, with the vector work that goes with it.
PRODUCT_OVERHEAD = 5e-5
PRODUCT_PER_ENTRY = 8e-9
# A matrix whose entries are unknown is taken to have this many in a row.
OPERATOR_ENTRIES = 20
# The products of an exponential's series: for a short step, and for each time constant.
SHORTEST_SERIES = 15
SERIES_PRODUCTS = 8
# One entry of a loop whose gain is dense.
LOOP_PER_ENTRY = 5e-10

# Products for one optimal trajectory, when most states have an input and when few do.
TRAJECTORY_PRODUCTS = 1000
UNDERACTUATED_PRODUCTS = 5000
# Steering by products goes first only where it seems this many times faster than dense matrices.
STEERING_ADVANTAGE = 4
# Products for each row of the whole gain, with solves by factors (or none needed) and by GMRES.
ADI_PRODUCTS = 500
ADI_GMRES_PRODUCTS = 2000
# Products for one step of a Taylor series.
TAYLOR_PRODUCTS = 25
# One response by Krylov segments: its products, and its time with their orthogonalisation.
SEGMENT_PRODUCTS = 1000
SEGMENT_SECONDS = 0.512

# Jobs in which each product with an optimal gain is a solve. Dense work up to this long is started
# without a trial of one.
UNPRICED_SECONDS = 1.0
# One of the products that such a solve counts: by conjugate gradients, and by GMRES, which nodes
# with several states take.
SOLVE_PER_ENTRY = 2e-9
GMRES_SOLVE_PER_ENTRY = 1.5e-8
# A forced trajectory takes as long as so many solves, and as so many more for each kink.
FORCED_SOLVES = 20
SOLVES_PER_KINK = 5
SOLVES_PER_STEP = 2
# A filter that is stepped from sample to sample takes so many for each.
SOLVES_PER_SAMPLE = 15
# An exact trace is worth this many times the time of an estimate from random vectors.
EXACT_ADVANTAGE = 3
# A Krylov segment's own work for each of its products.
SEGMENT_OVERHEAD = 3e-4

# A steady state, by the unknowns of its optimality conditions: up to three full factorisations,
# or sparse ones. MINRES may miss a slow mode, so factors are preferred for up to a second.
STEADY_DENSE_PER_CUBE = 1.37e-9
STEADY_SPARSE_PER_UNKNOWN = 1e-5
STEADY_MINRES_SECONDS = 1.0


class Multiplier(Protocol):
    """A symmetric operator on `size` nodes, whose product touches so many `entries`."""

    size: int
    entries: float
    is_sparse: bool


def lanczos_step(operator: Multiplier) -> float:
    """One step on one column, with its share of the checks."""
    return _network_product(operator) + LANCZOS_PER_NODE * operator.size + LANCZOS_OVERHEAD


def series_step(operator: Multiplier) -> float:
    """One term of a Chebyshev series on one column."""
    return _network_product(operator) + SERIES_PER_NODE * operator.size + SERIES_OVERHEAD


def series_matrix(operator: Multiplier, terms: int, entries: int) -> float:
    """The dense matrix of a series with so many entries for each pair of nodes."""
    per_column = _network_product(operator) + SERIES_PER_NODE * operator.size * (1 + entries) / 2
    return BLOCK_SHARE * terms * operator.size * per_column


def eigh(operator: Multiplier) -> float:
    """The full eigendecomposition."""
    return EIGH_PER_NODE_CUBED * operator.size**3


def projection(operator: Multiplier, columns: float) -> float:
    """Eigenvectors are read once for all columns, which then cost little more."""
    return 2 * DENSE_PER_ENTRY * operator.size**2 * (1 + columns / 8)


def eigenvector_matrix(operator: Multiplier, entries: int) -> float:
    """The dense matrix of a function, from eigenpairs that are at hand."""
    return OUTER_PER_NODE_CUBED * entries * operator.size**3


def window_by_eigenpairs(operator: Multiplier, columns: int, unknowns: int) -> float:
    """One plan, in which a node has so many limited signals and so many unknowns."""
    transforms = 2 * MATRIX_PRODUCT_PER_TERM * operator.size * columns
    each = operator.size * (transforms + BANDED_PER_UNKNOWN * unknowns)
    return eigh(operator) + WINDOW_ITERATIONS * each


def window_by_series(operator: Multiplier, columns: int, unknowns: int) -> float:
    """Likewise."""
    term = BLOCK_SHARE * series_step(operator) + MATRIX_PRODUCT_PER_TERM * operator.size * columns
    set_up = WINDOW_POINTS * BANDED_PER_UNKNOWN * unknowns
    return columns * (set_up + WINDOW_ITERATIONS * WINDOW_TERMS * term)


def _network_product(operator: Multiplier) -> float:
    return (SPARSE_PER_ENTRY if operator.is_sparse else DENSE_PER_ENTRY) * operator.entries


def dense_riccati(size: int) -> float:
    """The Riccati solution of so many states."""
    return RICCATI_OVERHEAD + RICCATI_PER_SQUARE * size**2 + RICCATI_PER_CUBE * size**3


def dense_two_point(size: int) -> float:
    """The part of a two-point problem that its columns and kinks share."""
    return TWO_POINT_PER_CUBE * size**3


def riccati_sweeps(size: int, knots: int) -> float:
    """Tracking by sweeps, for signals with so many kinks."""
    return SWEEP_PER_CUBE * size**3 * (knots + SWEEP_SET_UP_INTERVALS)


def cyclic_reduction(size: int, pieces: int) -> float:
    """Tracking by cyclic reduction, with so many steps and kinks in all."""
    return dense_two_point(size) + pieces * (PIECE_OVERHEAD + PIECE_PER_SQUARE * size**2)


def dense_steps(size: int, lengths: int = 1, forced: bool = False) -> float:
    """The exact steps of so many different lengths; or with one, a Lyapunov equation."""
    work = lengths * (EXPONENTIAL_OVERHEAD + EXPONENTIAL_PER_CUBE * size**3)
    return FORCED_WORK * work if forced else work


def krylov_segments(columns: int) -> float:
    """The responses, or the costs, from so many states."""
    return columns * SEGMENT_SECONDS


def segment_products(size: int, gain_entries: int, products: float) -> float:
    """So many products within segments, under a gain with so many entries."""
    return products * (SEGMENT_OVERHEAD + PRODUCT_PER_ENTRY * size + LOOP_PER_ENTRY * gain_entries)


def taylor_steps(size: int, steps: float, columns: int, discrete: bool) -> float:
    """So many steps of a series; in discrete time, plain steps."""
    products = steps if discrete else steps * TAYLOR_PRODUCTS
    return products * (PRODUCT_OVERHEAD + LOOP_PER_ENTRY * size**2 * columns)


def product(problem: CoupledProblem) -> float:
    """One product of an iteration on a coupled problem."""
    size = problem.n_states
    entries = problem.a.nnz if sparse.issparse(problem.a) else OPERATOR_ENTRIES * size
    return series_terms(problem.a) * (PRODUCT_OVERHEAD + PRODUCT_PER_ENTRY * (entries + size))


def series_length(reach: float) -> int:
    """The products in a Taylor series of exp(h A), where `reach` is h times A's fastest rate."""
    return round(max(SHORTEST_SERIES, SERIES_PRODUCTS * reach))


def trajectory(problem: CoupledProblem) -> float:
    """One optimal trajectory, by Galerkin projection."""
    products = UNDERACTUATED_PRODUCTS if problem.is_underactuated else TRAJECTORY_PRODUCTS
    return products * product(problem)


def solve(problem: CoupledProblem, products: int) -> float:
    """One product with the optimal gain, of which a trial took so many products with the plant."""
    size = problem.n_states
    entries = problem.a.nnz if sparse.issparse(problem.a) else OPERATOR_ENTRIES * size
    per_entry = SOLVE_PER_ENTRY if problem.states_per_node == 1 else GMRES_SOLVE_PER_ENTRY
    return products * series_terms(problem.a) * per_entry * (entries + size)


def forced_solves(kinks: int, discrete: bool) -> int:
    """The solves that take as long as one trajectory under a forcing with so many kinks."""
    return FORCED_SOLVES + kinks * (SOLVES_PER_STEP if discrete else SOLVES_PER_KINK)


def steering_trajectories(problem: CoupledProblem, columns: int) -> float:
    """So many transitions by Galerkin projection, with a margin since they may miss the target."""
    return STEERING_ADVANTAGE * columns * trajectory(problem)


def tracking_trajectory(problem: CoupledProblem, knots: int) -> float:
    """One optimal trajectory along signals with so many kinks, each of which adds a panel."""
    return knots * trajectory(problem)


def whole_gain(problem: CoupledProblem, projected_states: int, direct: bool) -> float:
    """A first gain from so many projected states, and Newton-ADI with `direct` solves or GMRES."""
    products = (problem.n_inputs + 1) * (ADI_PRODUCTS if direct else ADI_GMRES_PRODUCTS)
    return products * product(problem) + dense_riccati(projected_states)


def steady_factors(problem: CoupledProblem, dense: bool) -> float:
    """The cheapest steady state, by full or by sparse factors."""
    unknowns = 2 * problem.n_states + problem.n_inputs
    return STEADY_DENSE_PER_CUBE * unknowns**3 if dense else STEADY_SPARSE_PER_UNKNOWN * unknowns
