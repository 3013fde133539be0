"""The process noise G w that drives a plant, and the measurements y = C x."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..graphons.drawing import Subject
from ..graphons.node_values import Signals
from ..numerics.dense.covariance import square_root
from ..numerics.dense.stacks import transpose
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.labels import apart_from, default_names, signal_labels
from ..support.matrices import NetworkMatrix, chosen, entries_of, product
from .covariance import Covariance, node_term
from .expression import term_of
from .model import Plant
from .terms import Product, Term


def require_finite(plant: Plant, what: str) -> None:
    """Refuse noise on a continuum."""
    if plant.topology.n_nodes is None:
        raise InputError(
            f"{what} needs a finite network: on a continuum graphon, independent noise at each "
            "point has no meaning. Build the system on graphon.discretize(n) or graphon.sample(n), "
            "or carry a controller there with controller.apply_to(network)."
        )


class Noise:
    """G w, where the white noise w has the covariance QN. `name` is what the user calls that.

    G has rows for the plant's own states, and gets zeros for any integrators. A sampled plant
    holds w over each step.
    """

    def __init__(self, plant: Plant, G: Any, QN: Any, tol: float, name: str = "QN") -> None:
        require_finite(plant, "Noise")
        g = term_of(G, "G")
        n = len(plant.own_names)
        total = plant.node_shape[0]
        self._plant = plant
        width = g.shape[1] if g.shape else n
        self.shape = (total, width)
        self.g = node_term(plant, g, "G", (n, width))
        if plant.hold:
            self.g = Product(plant.hold, self.g).on(plant.topology, "G")
        if plant.integrators:
            self.g = Product(term_of(np.eye(total, n)), self.g).on(plant.topology, "G")
        self.covariance = Covariance(plant, term_of(QN, name), name, width, tol)

    @property
    def is_modal(self) -> bool:
        """Whether it is a function of the eigenvalue."""
        return self.g.is_modal and self.covariance.modal is not None

    @property
    def intensity(self) -> Term:
        """G QN Gᵀ."""
        term = Product(Product(self.g, self.covariance.term), self.g.transposed())
        return term.on(self._plant.topology, "G")

    def intensity_on(self, directions: Directions) -> tuple[Array, Array]:
        """G QN Gᵀ on these directions, and a mask of those on which QN is a covariance."""
        g, covariance, valid = self._on(directions)
        return g @ covariance @ transpose(g), valid

    def factor_on(self, directions: Directions) -> tuple[Array, Array]:
        """Likewise F = G √QN."""
        g, covariance, valid = self._on(directions)
        return g @ square_root(covariance), valid

    def _on(self, directions: Directions) -> tuple[Array, Array, Array]:
        assert self.covariance.modal is not None
        return self.g.evaluate(directions, self.shape)[0], *self.covariance.modal.on(directions)

    @cached_property
    def factor(self) -> NetworkMatrix:
        """F of the whole network."""
        g = self.g.matrix(self._plant.frame, self.shape)
        return product(g, self.covariance.function(square_root))


class Sensors:
    """y = C x at the nodes with the indices `measured` (None for all, in their order)."""

    def __init__(self, plant: Plant, C: Any, measured: Array | None) -> None:
        c = term_of(C, "C")
        n = plant.node_shape[0]
        self._plant = plant
        self.shape = (c.shape[0] if c.shape else n, n)
        self.c = node_term(plant, c, "C", self.shape)
        self.measured = measured
        self.names = default_names("y", self.shape[0])

    @cached_property
    def nodes(self) -> Sequence[Hashable]:
        """The labels of the measured nodes."""
        return self._plant.frame.network.labels_at(self.measured)

    @property
    def subject(self) -> Subject:
        """What a picture of the plant with these sensors shows."""
        plant = self._plant.subject
        signals = *plant.signals, Signals(self.names, self.measured)
        return plant._replace(signals=signals, measured=self.measured)

    @property
    def count(self) -> int:
        """How many measurements the whole network gives."""
        return len(self.nodes) * self.shape[0]

    @property
    def wired_labels(self) -> list[str]:
        """The names of the measurements in a python-control system.

        They differ from the inputs' names. They may equal the states', since a plant's outputs are
        either its states or its measurements.
        """
        inputs = self._plant.wired_labels("A measurement")[1]
        return apart_from(inputs, signal_labels(self.nodes, self.names, wired=True))

    @cached_property
    def matrix(self) -> NetworkMatrix:
        """C of the whole network."""
        rows = None if self.measured is None else entries_of(self.measured, self.shape[0])
        return chosen(self.c.matrix(self._plant.frame, self.shape), rows, None)
