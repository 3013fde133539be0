"""The eigenpairs largest in magnitude, by ARPACK with deflation, and the operator on the rest.

With the eigenvectors found so far as the columns of V, the deflated operator is (1 - V Vᵀ) W. The
search goes on in it, and a spectral approximation applies its other functions to it.
"""

import inspect
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ...errors import ConvergenceError
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.directions import snapped
from ...support.memory import require_memory
from ...support.progress import progress_bar
from ...support.tolerances import ARPACK_TOL
from .bases import NodeBasis, NodeState
from .eigenpairs import Eigenpairs
from .operators import Operator
from .probe import Probe, RandomRun, Support

# Computed eigenvalues this close, relative to the largest, are one repeated eigenvalue.
TIE = 1e-10
# Lanczos steps spent on narrowing the interval that holds the dropped eigenvalues.
ENCLOSURE_STEPS = 300
# They stop early once it is this close to the Ritz values, relative to its size.
TIGHT_ENCLOSURE = 1e-7
# Two small eigenvalues are one only if they are also this close relative to themselves.
SMALL_TIE = 1e-6
# ARPACK's limit on restarts.
EIGSH_RESTARTS = 2000


class Deflated(Operator):
    """An operator on the complement of some of its eigenvectors, which it maps to zero."""

    is_restriction = True

    def __init__(self, base: Operator, kept: Eigenpairs) -> None:
        self.base = base
        self.kept = kept
        self.vectors = kept.basis.vectors
        super().__init__(base.size, base.entries + self.vectors.size)
        self.is_sparse = base.is_sparse

    def project(self, x: Array) -> Array:
        """(1 - V Vᵀ) x."""
        return x - np.tensordot(self.vectors, np.tensordot(self.vectors, x, (0, 0)), 1)

    def restrict(self, state: NodeState) -> NodeState:
        # Twice, or a state inside the kept span would leave round-off that points back into it.
        return NodeState(self.project(self.project(state.values)))

    def multiply(self, x: Array) -> Array:
        product = self.base.multiply(x)
        return self.project(product) if self.vectors.size else product

    def squared_norm(self) -> float:
        return max(self.base.squared_norm() - float((self.kept.values**2).sum()), 0.0)

    @cached_property
    def _probe_run(self) -> RandomRun:
        # A fresh vector: the one that found an eigenvector has no part in its repeats.
        return RandomRun(self.size, len(self.kept.values))

    @cached_property
    def bounds(self) -> Array:
        return self.base.bounds

    @cached_property
    def _dropped_run(self) -> tuple[float, RandomRun]:
        """A mean of the dropped eigenvalues, and a run that starts among their eigenvectors."""
        run = RandomRun(self.size, 1, self.project)
        start = run.longest.vectors
        return float(np.vdot(start, self.multiply(start.T))), run

    @property
    def _dropped_probe(self) -> Probe:
        if not self.vectors.size:
            return self.base.probe
        # Round-off brings the kept directions back. Shift them from 0 into the others' range.
        mean, run = self._dropped_run
        return Probe(lambda x: self.multiply(x) + mean * (x - self.project(x)), run)

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        """The extreme Ritz values of the dropped eigenvalues, and an interval that holds them."""
        for stage in self._dropped_probe.stages(ENCLOSURE_STEPS):
            outer = np.clip(self._dropped_probe.enclosure(stage), *self.bounds)
            if abs(outer - stage.extremes).max() <= TIGHT_ENCLOSURE * abs(outer).max():
                break
        return snapped(stage.extremes, outer, self.resolution), outer

    def support(self, steps: int) -> Support:
        """What so many Lanczos steps say of the dropped eigenvalues."""
        probe = self._dropped_probe
        ends = self.interval[1]
        stage = probe.after(steps)
        return Support(stage, snapped(stage.ritz[0], ends, self.resolution), probe.least_weight)

    def _find_eigenpairs(self) -> Eigenpairs:
        """The base's, with a split repeated eigenvalue turned to fit the kept vectors."""
        pairs = self.base.eigenpairs
        rank = len(self.kept.values)
        if not rank:
            return pairs
        tied = abs(abs(pairs.values) - abs(self.kept.values[-1])) <= 10 * TIE * abs(pairs.values[0])
        stop = max(rank, np.flatnonzero(tied).max(initial=0) + 1)
        head = pairs.basis.vectors[:, :stop]
        spare = np.linalg.svd(head.T @ self.vectors)[0][:, rank:]
        values, rotation = np.linalg.eigh((spare.T * pairs.values[:stop]) @ spare)
        vectors = np.hstack([self.vectors, head @ spare @ rotation, pairs.basis.vectors[:, stop:]])
        values = np.r_[self.kept.values, values, pairs.values[stop:]]
        return replace(pairs, values=values, basis=NodeBasis(vectors), first=rank)


def leading_pairs(
    operator: Operator, rank: int, restarts: int = EIGSH_RESTARTS
) -> tuple[Eigenpairs, bool]:
    """The `rank` leading eigenpairs, and whether they split a repeated eigenvalue.

    A Krylov method sees a repeated eigenvalue once. So deflate what was found and look again,
    until what remains is no larger than the last pair kept.
    """
    found = Eigenpairs.of_matrix(np.zeros(0), np.zeros((operator.size, 0)))
    require_memory(
        operator.size * (6 * rank + 20),
        f"Finding {rank:,} eigenpairs of {operator.size:,} nodes",
        "Lower the rank, and pass hops= to serve the other directions well.",
    )
    wanted = rank
    which = "LM"
    while wanted:
        rest = Deflated(operator, found)
        values, vectors = _largest(rest, wanted, which, restarts)
        joined = np.r_[found.values, values]
        vectors = np.c_[rest.vectors, vectors]
        found = Eigenpairs.of_matrix(joined, vectors)
        if len(found.values) == len(rest.kept.values):
            break  # only zeros are left
        last = abs(found.values[rank - 1]) if len(found.values) >= rank else 0.0
        margin = TIE * abs(found.values[0])
        newest = abs(values).max() if which == "LM" else values.max()
        if len(found.values) > rank and newest <= last + margin:
            if newest < last - margin or (
                splits_repeated(found.values, rank) and found.values[rank] > 0
            ):
                break
            which = "LA"  # only ties are left, and λ comes before -λ
        elif _is_below(Deflated(operator, found), last - margin):
            break
        wanted = max(1, int((abs(values) > last + margin).sum()) // 2)
    return found.leading(rank), splits_repeated(found.values, rank)


def splits_repeated(values: Array, rank: int, error: float = 0.0) -> bool:
    """Whether the last eigenvalue kept equals the first one dropped, within their `error`."""
    if not 0 < rank < len(values):
        return False
    gap = abs(values[rank - 1] - values[rank])
    return bool(gap <= error + min(TIE * abs(values[0]), SMALL_TIE * abs(values[rank])))


def _is_below(rest: Deflated, level: float) -> bool:
    """Whether every eigenvalue that is left is certainly smaller than `level` in magnitude."""
    for stage in rest.probe.stages(ENCLOSURE_STEPS):
        if abs(rest.probe.enclosure(stage)).max() < level:
            return True
        if abs(stage.extremes).max() >= level:
            break
    return False


def _largest(rest: Deflated, count: int, which: str, restarts: int) -> tuple[Array, Array]:
    """So many eigenpairs of what is left, at the end that `which` names for ARPACK."""
    size = rest.size
    seed = len(rest.kept.values)
    start = rest.project(np.random.default_rng([1, seed]).standard_normal(size))
    if np.linalg.norm(rest.multiply(start[:, None])) <= rest.resolution * np.linalg.norm(start):
        return np.zeros(1), np.zeros((size, 1))
    # ARPACK draws a new vector when its space is exhausted; older SciPy seeds that itself.
    seeded = {"rng": seed} if "rng" in inspect.signature(eigsh).parameters else {}
    with progress_bar("Finding eigenpairs") as bar:

        def multiply(x: Array) -> Array:
            bar.update()
            return rest.multiply(x.reshape(size, 1)).ravel()

        wrapped = LinearOperator((size, size), multiply, dtype=float)
        try:
            limits = {"tol": ARPACK_TOL, "maxiter": restarts}
            width = min(size, max(2 * count + 1, 24))
            return eigsh(wrapped, count, which=which, v0=start, ncv=width, **limits, **seeded)
        except ArpackError as error:
            raise ConvergenceError(
                f"The leading eigenpairs were not found ({error}): they lie too close together. "
                "Lower the rank, and pass hops= to serve the other directions well."
            ) from error
