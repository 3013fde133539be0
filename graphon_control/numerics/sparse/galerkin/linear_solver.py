"""Solve the optimality conditions on one basis, by the cheapest iteration that makes progress.

1. Conjugate gradients on the `SchurComplement`, if q is diagonal and positive.
2. GMRES, preconditioned `NodeByNode`.
3. GMRES, preconditioned by sparse factors (`Factorised`) if they fit. If not, by the plant's
   slow modes (`WithSlowModes`), or failing that as in 2.

The first two are trials. One that proves slow hands its solution on, and is not tried again on
later bases.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ....support.checks import Array
from ....support.memory import fits_in_memory
from ....support.progress import Bar
from ...choice import Shortcut, is_open
from ..krylov_solvers import Progress, gmres
from .conditions import Conditions
from .preconditioners import Factorised, NodeByNode, Preconditioner, WithSlowModes
from .schur_complement import ScaledBlocks, SchurComplement

# GMRES keeps as many vectors as fit in this many floats, within the two limits.
BASIS_FLOATS = 1.5e8
SHORTEST_RESTART = 12
LONGEST_RESTART = 200
# It starts with as many as fit in the cache, or with the usual number if that is more. Beyond the
# cache, a longer basis saves about a tenth of the steps and triples the cost of each.
CACHED_FLOATS = 1_000_000
USUAL_RESTART = 20
# The vectors that a step needs besides; the Schur complement needs no more in all.
WORKING_VECTORS = 6
# A trial ends if a digit takes more steps than this, since the next method is likely to be faster.
TRIAL_STEPS_PER_DIGIT = 15
# The last method has stalled if a digit takes more than this.
MOST_STEPS_PER_DIGIT = 400
# A factorisation takes about as long as this many solves with it.
SOLVES_PER_FACTORISATION = 20
# A search for a mode out of reach adds a fraction to a call that has taken this many products.
SLOW_PRODUCTS = 6000


class OutOfWork(Exception):
    """The budget of products is spent, or the memory would be."""


class LinearSolver:
    """Solves all levels of one call. It counts their work, and remembers which trials failed.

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
        self.tries_schur = True
        self.blocks: ScaledBlocks | None = None
        self.fill: float | None = None  # of sparse factors; None while trial 2 has not failed
        self.lagging: SchurComplement | None = None  # set while X is out of date

    def count(self, products: int, extra_work: float = 0.0) -> None:
        """Record products, and other work in the same unit. Raises `OutOfWork` past the budget."""
        self.work_left -= products + extra_work
        if self.work_left < 0:
            raise OutOfWork
        self.products += products
        self.bar.update(products)
        if self.when_slow and self.products - products <= SLOW_PRODUCTS < self.products:
            self.when_slow()

    def improve(self, conditions: Conditions, vector: Array) -> Iterator[Progress]:
        """Improve `vector` in place, and pause at each digit. It ends once all methods stall.

        At a pause X may lag behind P, until `update_states` is called.
        """
        if self.tries_schur and not conditions.penalty:
            self.blocks = self.blocks or ScaledBlocks.of(conditions)
            if self.blocks:
                yield from self._conjugate_gradients(
                    SchurComplement(conditions, self.blocks), vector
                )
            self.tries_schur = False
            self.blocks = None
        floats = (SHORTEST_RESTART + WORKING_VECTORS) * len(vector) + NodeByNode.floats(conditions)
        if not fits_in_memory(floats):
            raise OutOfWork
        if self.fill is None:
            yield from self._gmres(NodeByNode(conditions), vector, TRIAL_STEPS_PER_DIGIT)
            self.fill = Factorised.fill(conditions.hamiltonian)
        if fits_in_memory(floats + BASIS_FLOATS + Factorised.floats(conditions, self.fill)):
            work = conditions.products * self.fill / conditions.hamiltonian.entries
            self.count(0, SOLVES_PER_FACTORISATION * work / conditions.shape[1])
            yield from self._gmres(Factorised(conditions), vector, MOST_STEPS_PER_DIGIT, work)
        elif is_open(Shortcut.SLOW_MODES) and WithSlowModes.applies(conditions):
            yield from self._gmres(WithSlowModes(conditions), vector, MOST_STEPS_PER_DIGIT)
        else:
            yield from self._gmres(NodeByNode(conditions), vector, MOST_STEPS_PER_DIGIT)

    def update_states(self, vector: Array) -> None:
        """Bring X up to date. Conjugate gradients move only P, which is all a control needs."""
        if self.lagging:
            self.lagging.set_states(vector)
        self.lagging = None

    def _conjugate_gradients(self, system: SchurComplement, vector: Array) -> Iterator[Progress]:
        conditions = system.conditions
        # New exponentials leave the states as they were; new panels and references do not.
        if conditions.basis.panels or conditions.basis.discrete:
            system.set_states(vector)
        for progress in system.improve(vector, self.count, TRIAL_STEPS_PER_DIGIT):
            self.lagging = system
            yield progress
        self.update_states(vector)

    def _gmres(
        self,
        precondition: Preconditioner,
        vector: Array,
        stagnation_steps: int,
        extra_work: float = 0.0,
    ) -> Iterator[Progress]:
        """Preconditioned from the left. `extra_work` is that of one solve with factors."""
        conditions = precondition.conditions
        products = conditions.products * (1 + precondition.applications)

        def apply(direction: Array) -> Array:
            self.count(products, extra_work)
            return precondition(conditions.apply(direction))

        self.count(products, extra_work)
        residual = precondition(conditions.right_side() - conditions.apply(vector))
        longest = int(np.clip(BASIS_FLOATS / len(vector), SHORTEST_RESTART, LONGEST_RESTART))
        # A solve with factors costs more than orthogonalising, so no step is to be wasted.
        restart = longest if extra_work else max(CACHED_FLOATS // len(vector), USUAL_RESTART)
        return gmres(
            apply,
            residual,
            vector,
            restart=min(restart, longest),
            max_restart=longest,
            stagnation_steps=stagnation_steps,
        )
