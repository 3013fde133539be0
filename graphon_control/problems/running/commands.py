"""What a running controller asks for, and how its integrators yield to the limits."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...engines.closed_loop import ControlLaw
from ...numerics.choice import allows_dense, forms_gain
from ...numerics.spectral.bases import NodeState
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, joined
from ..interconnection import Interconnection


class Commands:
    """The law of an interconnection, on columns of z. One simulation owns it.

    `gain` is K if that is constant and has entries, and `records` tell of any other way. `calls` is
    about how many commands the simulation takes, if that is known.
    """

    def __init__(self, link: Interconnection, calls: float | None = None) -> None:
        self._link = link
        self.records: list[Diagnostics] = []
        self.gain: Array | sparse.csr_array | None = None
        loop = link.loop
        n_states, n_inputs = link.problem.plant.shape
        self._offset: Array | float = 0.0
        has_choice = allows_dense(link.method, n_states)
        if loop and calls and has_choice and (solving := loop.by_solves(calls)):
            self._law: ControlLaw = solving.running()
            self._offset = link.feedforward
            return
        if loop and not link.problem.timeline.finite:
            is_cheap = loop.sparse_gain() is not None or forms_gain(link.method, n_inputs, n_states)
            if is_cheap and not isinstance(link.gain.matrix, LinearOperator):
                self.gain = link.gain.matrix
        self._law = link.law.running() if self.gain is None else link.law

    def __call__(self, z: Array, tick: float) -> Array:
        """(inputs, batch)."""
        link = self._link
        if self.gain is not None:
            return link.feedforward - self.gain @ z
        seen = z if link.view.is_identity else link.view.matrix @ z
        state = NodeState(seen.reshape(-1, link.problem.plant.states.width, z.shape[1]))
        values, diagnostics = self._law.feedback(state, np.array([tick]), None)
        self.records = [joined(diagnostics, *self.records)]
        return self._offset - values.reshape(-1, z.shape[1])

    def pushes(self, z: Array, tick: float, asked: Array, changes: Array) -> Array:
        """How the commands `asked` at z would move if the integrators made these changes."""
        moved = z.copy()
        moved[self._link.integrators] += changes
        return self(moved, tick) - asked

    def held_back(self, winding: Array) -> Array:
        """How far each integrator stops, from 0 to 1, given that for each input that it winds up.

        It heeds the inputs at its own node, or all if that has none.
        """
        links = self._links
        alone = np.diff(links.indptr) == 0
        return np.minimum(links @ winding + np.outer(alone, winding.sum(axis=0)), 1)

    @cached_property
    def _links(self) -> sparse.csr_array:
        plant = self._link.problem.plant
        sites = plant.states.sites[self._link.integrators]
        return sparse.csr_array(sites @ plant.inputs.sites.T, dtype=float)
