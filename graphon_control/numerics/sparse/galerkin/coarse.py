"""A second level for the node-by-node preconditioner: the few slow modes that span the network.

Consensus, or the leading mode of an epidemic, shows at no single node. It leaves an outlying
eigenvalue for each function of time, and GMRES pays for each anew. So the conditions are projected
on these modes and solved there outright, for what the first level left of the residual.

Tang, Nabben, Vuik and Erlangga, J. Sci. Comput. 39 (2009), where this is called A-DEF2.
"""

from dataclasses import replace

import numpy as np

from ....support.checks import Array
from .conditions import Conditions, Task
from .preconditioners import NodeByNode

# The projected conditions are inverted in about a second at this size.
MOST_UNKNOWNS = 2000


class WithSlowModes(NodeByNode):
    """Node by node, and then exactly on the plant's slow modes."""

    applications = 1

    @staticmethod
    def applies(conditions: Conditions) -> bool:
        if conditions.task.target is not None:  # a few modes say little of the Gramian
            return False
        count = conditions.hamiltonian.slow_modes.shape[1]
        return 0 < count * (2 * conditions.basis.size + 1) <= MOST_UNKNOWNS

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        self.modes = modes = conditions.hamiltonian.slow_modes
        task = Task(np.zeros((modes.shape[1], 1)))
        small = replace(conditions, hamiltonian=conditions.hamiltonian.projected(modes), task=task)
        self.inverse = np.linalg.inv(np.column_stack(list(map(small.apply, np.eye(small.size)))))

    def __call__(self, vector: Array) -> Array:
        conditions = self.conditions
        modes = self.modes
        solved = super().__call__(vector)
        left = conditions.parts(vector - conditions.apply(solved))
        batch = conditions.shape[1]
        # The batch goes first, so that each state has one row for the small system.
        rows = [np.tensordot(modes, part, (0, 0)).swapaxes(0, 1) for part in left if part.size]
        steps = np.hstack([row.reshape(batch, -1) for row in rows]) @ self.inverse.T
        ends = np.cumsum([row[0].size for row in rows])
        for part, row, step in zip(conditions.parts(solved), rows, np.hsplit(steps, ends)):
            part += np.tensordot(modes, step.reshape(row.shape), (1, 1))
        return solved
