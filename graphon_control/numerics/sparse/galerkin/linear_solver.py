"""Choose the iteration for the optimality conditions, and keep count of its work."""

from collections.abc import Callable, Iterator

import numpy as np

from ....support.checks import Array, fits_in_memory
from ....support.progress import Bar
from ...choice import Path, is_open
from ..krylov_solvers import Report, gmres
from .conditions import Conditions
from .preconditioners import Factorised, NodeByNode, Preconditioner, WithSlowModes
from .schur_complement import ScaledBlocks, SchurComplement

# GMRES keeps as many vectors as fit in this many floats, within the two limits.
BASIS_FLOATS = 1.5e8
SHORTEST_RESTART = 12
LONGEST_RESTART = 200
# Beyond the cache, a longer basis saves about a tenth of the steps and triples the cost of each.
CACHED_FLOATS = 1_000_000
USUAL_RESTART = 20
# The vectors that a step needs besides; the reduced system needs no more in all.
WORKING_VECTORS = 6
# Where a tenfold fall takes more steps than this, the next method is likely to be faster.
HASTY_PATIENCE = 15
# Where it takes more than this, the iteration has stalled.
FULL_PATIENCE = 400
# A factorisation takes about as long as this many solves with it.
SOLVES_PER_FACTORISATION = 20
# A search for a mode out of reach adds a fraction to a call that has taken this many products.
SLOW_PRODUCTS = 6000


class OutOfWork(Exception):
    """The budget of products is spent, or the memory would be."""


class LinearSolver:
    """The work of one call. It starts with the cheapest method, and moves on where that is slow.

    Against `most_products`, a solve with sparse factors counts as the products that it costs.
    `when_slow` is called once the work is unusually long, and may raise to say why.
    """

    def __init__(
        self, most_products: float, bar: Bar, when_slow: Callable[[], None] | None = None
    ) -> None:
        self.work_left = most_products
        self.bar = bar
        self.when_slow = when_slow
        self.products = 0
        self.may_reduce = True
        self.blocks: ScaledBlocks | None = None
        self.fill: float | None = None  # predicted once the edges are found to matter
        self.lagging: SchurComplement | None = None

    def count(self, products: int, extra_work: float = 0.0) -> None:
        self.work_left -= products + extra_work
        if self.work_left < 0:
            raise OutOfWork
        self.products += products
        self.bar.update(products)
        if self.when_slow and self.products - products <= SLOW_PRODUCTS < self.products:
            self.when_slow()

    def improve(self, conditions: Conditions, vector: Array) -> Iterator[Report]:
        """Improve `vector` in place, and report as the Krylov iterations do.

        At a report the states may lag behind the costates, until `update_states` is called.
        """
        if self.may_reduce and not conditions.penalty:
            self.blocks = self.blocks or ScaledBlocks.of(conditions)
            if self.blocks:
                yield from self._reduced(SchurComplement(conditions, self.blocks), vector)
            self.may_reduce = False
            self.blocks = None
        floats = (SHORTEST_RESTART + WORKING_VECTORS) * len(vector) + NodeByNode.floats(conditions)
        if not fits_in_memory(floats):
            raise OutOfWork
        if self.fill is None:
            yield from self._gmres(NodeByNode(conditions), vector, HASTY_PATIENCE)
            self.fill = Factorised.fill(conditions.hamiltonian)
        if fits_in_memory(floats + BASIS_FLOATS + Factorised.floats(conditions, self.fill)):
            work = conditions.products * self.fill / conditions.hamiltonian.entries
            self.count(0, SOLVES_PER_FACTORISATION * work / conditions.shape[1])
            yield from self._gmres(Factorised(conditions), vector, FULL_PATIENCE, work)
        elif is_open(Path.SLOW_MODES) and WithSlowModes.applies(conditions):
            yield from self._gmres(WithSlowModes(conditions), vector, FULL_PATIENCE)
        else:
            yield from self._gmres(NodeByNode(conditions), vector, FULL_PATIENCE)

    def update_states(self, vector: Array) -> None:
        if self.lagging:
            self.lagging.set_states(vector)
        self.lagging = None

    def _reduced(self, system: SchurComplement, vector: Array) -> Iterator[Report]:
        conditions = system.conditions
        # New exponentials leave the states as they were; new panels and references do not.
        if conditions.basis.panels or conditions.basis.discrete:
            system.set_states(vector)
        for report in system.improve(vector, self.count, HASTY_PATIENCE):
            self.lagging = system
            yield report
        self.update_states(vector)

    def _gmres(
        self, invert: Preconditioner, vector: Array, patience: int, extra_work: float = 0.0
    ) -> Iterator[Report]:
        conditions = invert.conditions
        products = conditions.products * (1 + invert.applications)

        def apply(direction: Array) -> Array:
            self.count(products, extra_work)
            return invert(conditions.apply(direction))

        self.count(products, extra_work)
        residual = invert(conditions.right_side() - conditions.apply(vector))
        longest = int(np.clip(BASIS_FLOATS / len(vector), SHORTEST_RESTART, LONGEST_RESTART))
        # A solve with factors costs more than orthogonalising, so no step is to be wasted.
        first = longest if extra_work else max(CACHED_FLOATS // len(vector), USUAL_RESTART)
        return gmres(apply, residual, vector, (min(first, longest), longest), patience)
