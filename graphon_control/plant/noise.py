"""The process noise G w that drives a plant, and the measurements y = C x."""

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.dense.covariance import square_root
from ..numerics.dense.stacks import transpose
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.labels import apart_from
from ..support.matrices import NetworkMatrix, formed, product
from .covariance import Covariance
from .hold import warn_if_held_twice
from .layouts import Layout, NodeLayout
from .model import Plant
from .terms import Term, other_networks_of
from .whole import Whole, read_matrix, results_of

WHITE_IN_SPACE = (
    "{}: on a continuum graphon, independent noise at each point has no meaning. Build the system "
    "on graphon.discretize(n) or graphon.sample(n), or carry a controller there with "
    "controller.apply_to(network)."
)
# Outside the range of every network.
AT_ZERO = Directions(np.zeros(1), 0.0)


def read_sources(plant: Plant, G: Any, letter: str) -> tuple[Term, Layout]:
    """Accept a map G into the plant's own states, and name the signals that it takes."""
    ports = plant.ports
    given = read_matrix(G, "G", ports.own, None)
    warn_if_held_twice(plant, given)
    sources = results_of(given.transposed(), ports.own, letter)
    return ports.between(given, "G", ports.own, sources), sources


class Noise:
    """G w, where the white noise w has the covariance QN. `name` is what the user calls that.

    G has rows for the plant's own states, as a load has. `g` is its term in the solvers' dynamics.
    """

    def __init__(self, plant: Plant, G: Any, QN: Any, tol: float, name: str = "QN") -> None:
        ports = plant.ports
        self._plant = plant
        self.given, sources = read_sources(plant, G, "w")
        if sources.is_regular and len(sources.names) == len(ports.own.names):
            sources = sources.at(None, ports.own.names)  # so that QN may be labelled by state
        self.sources = sources
        self.g = ports.product(plant.load_map, self.given) if plant.load_map else self.given
        self.shape = plant.states.width, sources.width
        self.covariance = Covariance(plant, QN, name, sources, tol)
        if plant.topology.n_nodes is None and self.intensity_on(AT_ZERO)[0].any():
            remedy = f" Or give {name} no multiple of the identity, as in W or W.of(kernel)."
            raise InputError(WHITE_IN_SPACE.format(f"{name} has a term without W") + remedy)

    @property
    def is_modal(self) -> bool:
        """Whether it is a function of the eigenvalue; on a network, of the plant's own."""
        is_elsewhere = self._plant.topology.n_nodes and other_networks_of([self.g])
        return self.g.is_modal and self.covariance.modal is not None and not is_elsewhere

    @property
    def intensity(self) -> Term:
        """G QN Gᵀ."""
        return self.between(self.g, self.g)

    def between(self, left: Term, right: Term) -> Term:
        """The covariance of left w and right w."""
        return self._plant.ports.product(left, self.covariance.term, right.transposed())

    def through(self, from_loads: Term | None) -> Term | None:
        """The map from w to what this one makes of a load at once; None if that is zero."""
        ports = self._plant.ports
        direct = from_loads and ports.product(from_loads, self.given)
        return None if direct is None or ports.vanishes(direct) else direct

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
    """y = C X at the nodes with the indices `measured` (None for all, in their order).

    In the solvers' states that is y = c x + from_inputs u + from_loads d. The last two are None
    unless an input or a load moves an algebraic state that is measured.
    """

    def __init__(self, plant: Plant, C: Any, measured: Array | None) -> None:
        ports = plant.ports
        self._plant = plant
        given = read_matrix(C, "C", None, ports.own)
        if isinstance(given, Whole) and measured is not None:
            raise InputError(
                "C is a matrix of the whole network, so its rows say already what is measured. "
                "Leave measured out."
            )
        self.layout = results_of(given, ports.own, "y", measured)
        self.given = self.c = ports.between(given, "C", self.layout, ports.own)
        # C as if all nodes had sensors, if that is known.
        is_by_node = isinstance(self.layout, NodeLayout) and isinstance(ports.own, NodeLayout)
        self.everywhere = given.on(plant.topology, "C") if is_by_node else None
        self.from_inputs = self.from_loads = None
        if elimination := ports.elimination:
            self.c, *direct = (ports.product(self.given, term) for term in elimination[2:])
            self.from_inputs, self.from_loads = (None if ports.vanishes(t) else t for t in direct)
            self.everywhere = self.everywhere and ports.product(
                self.everywhere, elimination.from_states
            )

    @property
    def count(self) -> int:
        """How many measurements the whole network gives."""
        return self.layout.size

    @property
    def wired_labels(self) -> list[str]:
        """The names of the measurements in a python-control system.

        They differ from the inputs' names. They may equal the states', since a plant's outputs are
        either its states or its measurements.
        """
        inputs = self._plant.ports.wired_labels("A measurement")[1]
        return apart_from(inputs, self.layout.labels(wired=True))

    @cached_property
    def matrix(self) -> NetworkMatrix:
        """c of the whole network."""
        plant = self._plant
        matrix = self.c.matrix(plant.frame, (self.layout.width, plant.states.width))
        return formed(matrix) if plant.ports.elimination else matrix

    @cached_property
    def feedthrough(self) -> NetworkMatrix:
        """Likewise from_inputs."""
        return self._direct(self.from_inputs, self._plant.inputs.size)

    @cached_property
    def load_feedthrough(self) -> NetworkMatrix:
        """Likewise from_loads."""
        return self._direct(self.from_loads, self._plant.ports.own.size)

    def _direct(self, term: Term | None, columns: int) -> NetworkMatrix:
        if term is None:
            return sparse.csr_array((self.count, columns))
        return formed(self._plant.ports.matrix(term))
