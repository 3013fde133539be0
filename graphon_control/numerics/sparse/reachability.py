"""Search a large plant for a mode that the inputs cannot reach and that does not decay.

A left eigenvector w with wᵀb = 0 proves that its mode is out of reach (the Hautus test). On the
stability boundary the mode must also be shown to have a cost. What cannot be shown is not reported.

`check_paths` is cheap, and reads the pattern. `check_modes` searches the spectrum with ARPACK.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, lsmr

from ...support.checks import Array, quiet
from ...support.matrices import diagonal_blocks, led_to, rows_by_size, transposed
from ...support.tolerances import ARPACK_TOL, MODE_NOISE, ROUND_OFF
from ..choice import Shortcut, is_open
from ..dense.stability import growth
from ..problem import CoupledProblem, Matrix
from ..unreachable import unreachable_mode
from .dynamics import Dynamics
from .factorisation import Solver
from .power_method import norm_estimate

# Blocks up to this size take dense eigenvalues, in a tenth of a second.
MOST_DENSE_EIGENVALUES = 300
# ARPACK looks for this many modes, in a basis of so many vectors.
WANTED_MODES = 6
ARPACK_VECTORS = 30
# A pole within this share of ‖a‖ of the boundary may be on it, since round-off splits a double one.
SPLIT_POLE = 1e-7
# This many boundary modes are tested for a cost, each by least squares. The iterations are bounded,
# and so is their product with the number of states.
MOST_COST_TESTS = 3
MOST_LSMR_STEPS = 1000
MOST_LSMR_WORK = 10_000_000
# A system is solved if its relative residual is below this.
SOLVED = 1e-8
# In discrete time, feedback moves poles by this share of ‖a‖ only, lest they leave the unit disc.
SAMPLED_MOVE = 0.1
# A random feedback splits up to this many modes from a repeated eigenvalue.
RANDOM_RANK = 3

Mode = tuple[complex, Array]


@quiet
def check_paths(problem: CoupledProblem) -> None:
    """Raise for a lasting mode among the states that no path from an input leads to."""
    if not (sparse.issparse(problem.a) and sparse.issparse(problem.b)):
        return
    driven = abs(problem.b) @ np.ones(problem.n_inputs) > 0
    if driven.all():
        return
    cut_off = ~led_to(problem.a, driven)
    if cut_off.any():
        _raise_first(problem, _lasting_modes_among(problem, np.flatnonzero(cut_off)))


@quiet
def check_modes(problem: CoupledProblem) -> None:
    """Raise for a lasting mode that symmetry or cancellation hides from the inputs.

    Feedback leaves such a mode in place, and splits it from others with the same eigenvalue. The
    feedback c bᵀ damps most of them. Those that act on no actuated state need a random one.
    """
    a = transposed(problem.a)
    b = problem.b
    discrete = problem.timeline.discrete
    # The sum of one state over all nodes is what a plant most often conserves.
    sums = np.tile(np.eye(problem.states_per_node), len(problem.nodes))
    _raise_first(problem, ((complex(discrete), vector) for vector in sums))
    norm = norm_estimate(problem.a)
    move = norm * (SAMPLED_MOVE if discrete else 1)
    damped = Dynamics(a, discrete, b * (move / (norm_estimate(b) ** 2 or 1)), transposed(b))
    modes = list(_least_stable(damped))
    _raise_first(problem, modes)
    if any(growth(value, discrete) >= -ROUND_OFF * norm for value, _ in modes):
        rng = np.random.default_rng(0)
        mixed = b @ rng.normal(size=(problem.n_inputs, RANDOM_RANK))
        gain = rng.normal(size=mixed.shape)
        gain *= move / (np.linalg.norm(gain) * np.linalg.norm(mixed) or 1)
        _raise_first(problem, _least_stable(Dynamics(a, discrete, gain, mixed.T)))


class ModeSearch:
    """Call this for `check_modes`. A search that found nothing is not repeated."""

    def __init__(self, problem: CoupledProblem) -> None:
        self._problem = problem
        self._passed = False

    def __call__(self) -> None:
        if not self._passed:
            check_modes(self._problem)
            self._passed = True


def _least_stable(dynamics: Dynamics) -> Iterator[Mode]:
    """Eigenpairs at the unstable end of the spectrum, and next to the boundary if that is slow."""
    size = dynamics.size
    discrete = dynamics.discrete
    if size <= (MOST_DENSE_EIGENVALUES if is_open(Shortcut.DENSE_MODES) else ARPACK_VECTORS):
        values, vectors = np.linalg.eig(dynamics.dense)
        yield from zip(values, vectors.T)
        return

    def search(multiply: Solver, which: str, max_restarts: int = 25) -> tuple[Array, Array]:
        """The eigenpairs that ARPACK finds within a bounded amount of work."""
        operator = LinearOperator((size, size), lambda v: multiply(v.reshape(-1, 1)), dtype=float)
        start = np.random.default_rng(0).normal(size=size)
        try:
            return eigs(
                operator,
                WANTED_MODES,
                which=which,
                v0=start,
                ncv=ARPACK_VECTORS,
                maxiter=max_restarts,
                tol=ARPACK_TOL,
            )
        except ArpackError as error:
            none = start[:0]
            return getattr(error, "eigenvalues", none), getattr(error, "eigenvectors", none)

    norm = norm_estimate(dynamics.a)
    offset = 0 if discrete else norm or 1  # ARPACK misses an eigenvalue that is exactly 0
    values, vectors = search(
        lambda x: dynamics.apply(x)[0] + offset * x, "LM" if discrete else "LR"
    )
    yield from zip(values - offset, vectors.T)
    if len(values) < WANTED_MODES:
        for shift in discrete + norm * np.array([1e-2, 1e-4, 1e-6]):
            if solve := dynamics.shifted_solver(shift):
                values, vectors = search(solve, "LM")
                yield from zip(shift - 1 / values, vectors.T)


def _lasting_modes_among(problem: CoupledProblem, states: Array) -> Iterator[Mode]:
    """Left eigenpairs of the cut-off states, one for each strong component that may not decay."""
    discrete = problem.timeline.discrete
    part = problem.a[states][:, states]
    part.eliminate_zeros()
    count, labels = connected_components(part, connection="strong")
    for component in _lasting_components(part, labels, count, discrete):
        # The left eigenvector lives on the component, and on the states that drive it.
        first = int((labels == component).argmax())
        rows = np.sort(breadth_first_order(part, first, return_predecessors=False))
        for value, vector in _least_stable(Dynamics(transposed(part[rows][:, rows]), discrete)):
            if growth(value, discrete) > -SPLIT_POLE * abs(part.data).max(initial=0):
                whole = np.zeros(problem.n_states, dtype=complex)
                whole[states[rows]] = vector
                yield value, whole


def _lasting_components(a: sparse.csr_array, labels: Array, count: int, discrete: bool) -> Array:
    """The few strong components most likely to hold a mode that does not decay."""
    entries = a.tocoo()
    sizes = np.bincount(labels)
    inside = labels[entries.row] == labels[entries.col]
    row = entries.row[inside]
    column = entries.col[inside]
    value = entries.data[inside]
    # Gershgorin's discs bound each component's poles; for a single state they are exact.
    terms = abs(value) if discrete else np.where(row == column, value, abs(value))
    excess = np.full(count, -np.inf)
    slack = MODE_NOISE * abs(value).max(initial=0)
    np.maximum.at(excess, labels, np.bincount(row, terms, len(labels)) - discrete)
    doubtful = (excess >= -slack) & (sizes > 1) & (sizes <= MOST_DENSE_EIGENVALUES)
    for group in rows_by_size(labels, doubtful):
        for rows, blocks in diagonal_blocks(a, group):
            excess[labels[rows[:, 0]]] = growth(np.linalg.eigvals(blocks), discrete).max(axis=1)
    worst = np.argsort(-excess, kind="stable")[:MOST_COST_TESTS]
    return worst[excess[worst] >= -slack]


def _raise_first(problem: CoupledProblem, modes: Iterable[Mode]) -> None:
    """Raise for the first of these left eigenpairs that is proven to last, out of reach."""
    discrete = problem.timeline.discrete
    tests = 0
    norm = norm_estimate(problem.a)
    reach = _column_norms(problem.b)
    for value, vector in modes:
        excess = growth(value, discrete)
        if excess < -ROUND_OFF * norm:
            continue
        w = vector.astype(complex) / np.linalg.norm(vector)
        exact = np.linalg.norm(_times(problem.a.T, w) - value * w) <= MODE_NOISE * norm
        if not (exact and (abs(_times(problem.b.T, w)) <= MODE_NOISE * reach).all()):
            continue
        if excess > SPLIT_POLE * norm:
            raise unreachable_mode(problem, value, w, True, norm)
        tests += 1
        if tests <= MOST_COST_TESTS and _has_cost(problem, value, w, norm):
            raise unreachable_mode(problem, value, w, bool(excess > MODE_NOISE * norm), norm)


def _column_norms(b: Matrix) -> Array | float:
    return np.sqrt(b.power(2).T @ np.ones(b.shape[0])) if sparse.issparse(b) else norm_estimate(b)


def _times(matrix: Matrix, v: Array) -> Array:
    """A real matrix times a complex vector."""
    parts = matrix @ np.column_stack([v.real, v.imag])
    return parts[:, 0] + 1j * parts[:, 1]


def _has_cost(problem: CoupledProblem, value: complex, w: Array, norm: float) -> bool:
    """Whether the mode surely has a cost. A cross term can cancel one, and leaves it open.

    No costless state has a part in the mode if w = q z for some z. No costless eigenvector has if
    w = (a - λ)ᵀy + q z, which settles it unless a chain of integrators makes that true with z = 0.
    """
    a = problem.a
    q = problem.q
    size = problem.n_states
    weight = norm_estimate(problem.q)
    if problem.has_cross_term or not weight:
        return False

    def solvable(on_a: float, on_q: float) -> bool | None:
        """Whether w = on_a (a - λ)ᵀy + on_q q z has a solution; None if LSMR cannot tell."""

        def multiply(v: Array) -> Array:
            return on_a * (_times(a.T, v[:size]) - value * v[:size]) + on_q * _times(q, v[size:])

        def adjoint(v: Array) -> Array:
            return np.r_[on_a * (_times(a, v) - np.conj(value) * v), on_q * _times(q, v)]

        operator = LinearOperator((size, 2 * size), multiply, adjoint, dtype=complex)
        steps = int(np.clip(MOST_LSMR_WORK // size, 1, MOST_LSMR_STEPS))
        found, _, taken, *_ = lsmr(operator, w, atol=MODE_NOISE, btol=SOLVED / 10, maxiter=steps)
        if np.linalg.norm(multiply(found) - w) < SOLVED and np.linalg.norm(found) * SOLVED < 0.1:
            return True
        return False if taken < steps else None

    on_a = 1 / (norm or 1)
    on_q = 1 / weight
    return bool(solvable(0, on_q) or (solvable(on_a, on_q) and solvable(on_a, 0) is False))
