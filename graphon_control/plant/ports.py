"""The plant as its user sees it: the network, and the signals that go in and come out.

The solvers may work on fewer states than these, since they leave the algebraic ones out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..graphons.base import Graphon, topology_of
from ..graphons.couplings import COUPLINGS
from ..graphons.drawing import Subject
from ..graphons.topology import Topology
from ..numerics.spectral.signals import combined
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.labels import apart_from
from ..support.matrices import NetworkMatrix
from .expression import Expression
from .layouts import Layout, Listing
from .states import Given, Signal, appended, is_numbers, padded
from .terms import Frame, Term
from .whole import Whole, between, product_on, sum_on


class Elimination(NamedTuple):
    """How all states X follow from the solvers' states x, the inputs u and the loads d:

    X = from_states x + from_inputs u + from_loads d,    x = pick X = X[kept].
    """

    kept: Array
    pick: Term
    from_states: Term
    from_inputs: Term
    from_loads: Term

    @property
    def is_whole(self) -> bool:
        """Whether its terms are whole matrices, or else functions of the eigenvalue."""
        return isinstance(self.pick, Whole)

    @property
    def node_pick(self) -> Array:
        """In the second case, the matrix by which `pick` acts on each node."""
        assert self.pick.polynomial is not None
        return self.pick.polynomial.coefficients[0]


@dataclass(frozen=True, eq=False)
class Ports:
    """`states` are the plant's `own` ones, and with integral action the integrators too."""

    graphon: Graphon
    coupling: str
    own: Layout
    states: Layout
    inputs: Layout
    elimination: Elimination | None = None

    @property
    def topology(self) -> Topology:
        return topology_of(self.graphon)

    @property
    def frame(self) -> Frame:
        """What W stands for. A continuum has no frame, and is refused."""
        return Frame(self.topology.finite("A matrix of the whole network"), self.coupling)

    @property
    def meaning_of_w(self) -> str:
        """What W stands for, in words."""
        network = self.frame.network
        direction = f", with directed={network.directed!r}" if network.directed else ""
        return COUPLINGS[self.coupling].format(n_nodes=network.n_nodes) + direction

    # Terms on this network.

    def between(self, term: Term, name: str, rows: Layout, columns: Layout) -> Term:
        return between(term, name, rows, columns, self.coupling)

    def product(self, *factors: Term) -> Term:
        return product_on(self.topology, self.coupling, *factors)

    def sum(self, *terms: Term) -> Term:
        return sum_on(self.topology, self.coupling, *terms)

    def matrix(self, term: Term) -> NetworkMatrix:
        """That of a term which is whole, or has a node's shape."""
        return term.matrix(self.frame, term.shape)

    def vanishes(self, term: Term) -> bool:
        """Whether such a term is zero, as far as a product with a random vector tells."""
        if term.is_zero or term.polynomial is not None:
            return term.is_zero
        matrix = self.matrix(term)
        return not (matrix @ np.random.default_rng(0).standard_normal(matrix.shape[1])).any()

    # States as users write them.

    @property
    def own_entries(self) -> Array:
        """A mask of the states that are no integrators."""
        if isinstance(self.states, Listing):
            return np.arange(self.states.size) < self.own.size
        own = np.arange(self.states.width) < self.own.width
        return np.tile(own, self.frame.network.n_nodes)

    def with_zero_integrators(self, values: Array) -> Array:
        """From the own states (places, n, batch) to all."""
        if isinstance(self.states, Listing):
            return appended(self.states.size - self.own.size, values)
        return padded(self.states.width - self.own.width, values)

    def read(self, x: Any) -> Given:
        """Accept a state, with any integrators."""
        try:
            return self.states.read(x)
        except InputError as error:
            if self.states is self.own or isinstance(self.states, Listing):
                raise
            raise InputError(
                f"{error} With integral action a node's states are {', '.join(self.states.names)}."
            ) from None

    def read_start(self, x: Any) -> Given:
        """Accept an initial state. Integrators that it leaves out start at 0."""
        if self.states is self.own:
            return self.read(x)
        try:
            # A number says nothing of the integrators, whose units differ.
            return self._read_own(x) if is_numbers(x) else self.read(x)
        except InputError as error:
            try:
                return self._read_own(x)
            except InputError:
                raise InputError(f"{error} The integrators may be left out.") from None

    def _read_own(self, x: Any) -> Given:
        own = self.own.read(x)
        return replace(own, state=combined(self.with_zero_integrators, own.state))

    def inputs_like(self, given: Given, evaluate: Callable[[Any], Array]) -> Signal:
        """Inputs, in the form in which the state was given."""
        if isinstance(self.inputs, Listing) and self.own.width > 1:  # they have no rows by node
            given = replace(given, shaped=False)
        return self.inputs.like(given, evaluate)

    @cached_property
    def pick(self) -> sparse.csr_array:
        """The matrix that takes the solvers' states from all."""
        identity = sparse.eye_array(self.states.size, format="csr")
        return identity[self.elimination.kept] if self.elimination else identity

    def on_all_states(self, matrix: Any, *axes: int) -> Any:
        """A matrix with the solvers' states along these axes, with zeros for the algebraic ones."""
        for axis in axes if self.elimination else ():
            matrix = matrix @ self.pick if axis else self.pick.T @ matrix
        return matrix

    @cached_property
    def maps(self) -> tuple[NetworkMatrix, ...]:
        """The matrices that give all states: from the solvers' states, the inputs and the loads."""
        if self.elimination:
            return tuple(self.matrix(term) for term in self.elimination[2:])
        size = self.states.size
        return self.pick, *(sparse.csr_array((size, each.size)) for each in (self.inputs, self.own))

    # Labels and pictures.

    def wired_labels(self, what: str) -> list[list[str]]:
        """The names of all states and of all inputs in a python-control system."""
        self.topology.finite(what)
        states = self.states.labels(wired=True)
        # Names such as "a:b" and "a_b" are alike once they are wired.
        return [states, apart_from(states, self.inputs.labels(wired=True))]

    @property
    def wired_estimate_labels(self) -> list[str]:
        """Likewise for a filter's estimates of the states."""
        states, inputs = self.wired_labels("A filter")
        return apart_from(states + inputs, self.states.labels(wired=True, suffix="_hat"))

    def differential(self, labels: list[str]) -> list[str]:
        """Of a label for each state, those of the states that are not algebraic."""
        return [labels[i] for i in self.elimination.kept] if self.elimination else labels

    def subject(self, sensors: Layout | None = None) -> Subject:
        """What a picture of the plant shows."""
        layouts = [self.states, self.inputs, *([sensors] if sensors else [])]
        signals = [layout.drawn for layout in layouts]
        measured = sensors.marked if sensors else None
        as_array = partial(_drawable, layouts)
        return Subject(self.topology, signals, self.inputs.marked, measured, as_array)


def _drawable(layouts: list[Layout], values: Any) -> Any:
    """Values in a form that a picture reads by itself. The first layout is that of the states."""
    states = layouts[0]
    if isinstance(values, Expression):
        values = states.read(values).state.at(None)[..., 0]
        values = values.ravel() if isinstance(states, Listing) else values
    if not isinstance(values, np.ndarray) or values.shape == (states.network.n_nodes,):
        return values
    fitting = next((layout for layout in layouts if values.shape == (layout.size,)), None)
    return fitting.table(values) if isinstance(fitting, Listing) else values
