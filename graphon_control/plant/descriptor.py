"""Solve E dx/dt = A x + B u + d for the derivative, or E x⁺ = A x + B u + d for the next state.

A state whose row and column of E are zero is algebraic. With those last, and index 2 for them,

    0 = A₂₁ x + A₂₂ z + B₂ u + d₂    gives    z = -A₂₂⁻¹ (A₂₁ x + B₂ u + d₂),

which the other equations take in. On a grid that is the Kron reduction (Dörfler and Bullo, "Kron
reduction of graphs with applications to electrical networks", 2013). The results are terms like any
other, so the solvers see only an ordinary plant. It stays decoupled if A, B and E are.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..graphons.topology import Network, Topology
from ..numerics.dense.stacks import inverted, masked
from ..numerics.sparse.inverse import SingularMatrixError, inverse
from ..numerics.unreachable import on_nodes
from ..support.checks import Array
from ..support.directions import Directions, without_noise
from ..support.matrices import FEW_STATES, NetworkMatrix
from ..support.tolerances import CANCELLED
from .expression import term_of
from .layouts import NodeLayout, layout_of
from .model import Plant, Stated, why_unlike
from .polynomial import MatrixPolynomial, shaped
from .ports import Elimination, Ports
from .terms import Frame, InW, Shape, Term
from .whole import Whole, selection

SINGULAR_MASS = (
    "E is singular {}, beyond the states whose row and column are both zero. Only those count as "
    "algebraic: change the states or combine the equations, so that the rest of E is invertible."
)
UNDETERMINED = (
    "The equations do not determine the algebraic states {}: their block of A is singular. Join "
    "each to a state with dynamics, give it a term of its own in A, or a small entry in E. A "
    "constraint that must first be differentiated is not supported."
)


@dataclass(eq=False, repr=False)
class Inverse(Term):
    """The inverse of a modal term with n rows. `fault` is the message, with a blank for where."""

    term: Term
    n: int
    fault: str

    def __post_init__(self) -> None:
        self.shape = (self.n, self.n)
        self.has_w = True
        # Only the latest, since a continuum's plant is put on one network after another.
        self._latest: tuple[Frame, NetworkMatrix] | None = None

    @property
    def parts(self) -> tuple[Term, ...]:
        return (self.term,)

    @property
    def outline(self) -> MatrixPolynomial:
        """The inverse at the eigenvalue 0, or the identity if there is none."""
        assert self.term.outline is not None
        at_zero = shaped(self.term.outline, self.shape, "A term")[:1]
        return MatrixPolynomial(inverted(at_zero, CANCELLED * abs(at_zero))[0])

    def on(self, topology: Topology, name: str) -> Term:
        self.term.on(topology, name)  # refuses networks on other nodes
        return self

    def transposed(self) -> Term:
        return replace(self, term=self.term.transposed())

    def evaluate(self, directions: Directions, shape: Shape) -> tuple[Array, Array]:
        values, noise = self.term.evaluate(directions, self.shape)
        inverses, is_regular = inverted(values, noise)
        if directions.exact and not is_regular.all():
            where = directions.describe(int(is_regular.argmin()))
            raise InputError(self.fault.format(f"on {where}"))
        noise = abs(inverses) @ noise @ abs(inverses)
        return without_noise(masked(inverses, is_regular), masked(noise, is_regular))

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        latest = self._latest
        if latest is None or latest[0] != frame:
            states = NodeLayout(frame.network, ("",) * self.n)
            matrix = _inverse_of(self.term.matrix(frame, self.shape), states, self.fault)
            latest = self._latest = frame, matrix
        return latest[1]

    def __repr__(self) -> str:
        return f"inverse({self.term!r})"


def _inverse_of(matrix: NetworkMatrix, states: NodeLayout, fault: str) -> NetworkMatrix:
    try:
        return inverse(matrix)
    except SingularMatrixError as error:
        labels = [states.place_labels[place] for place in error.columns // states.width]
        raise InputError(fault.format(on_nodes(labels))) from None


def _inverted_term(ports: Ports, term: Term, states: NodeLayout, fault: str) -> Term:
    """The inverse of a term on these states. If it is singular, that shows now where it can."""
    n = states.width
    if not term.is_modal or (term.has_w and ports.topology.directed):
        matrix = _inverse_of(term.matrix(ports.frame, (n, n)), states, fault)
        return Whole(partial(_itself, matrix), f"inverse({term!r})")
    if term.polynomial is None or term.has_w:
        lazy = Inverse(term, n, fault)
        if ports.topology.n_nodes and states.size <= FEW_STATES:
            lazy.matrix(ports.frame, (n, n))
        return lazy
    constant = shaped(term.polynomial, (n, n), "E")
    values, is_regular = inverted(constant, CANCELLED * abs(constant))
    if not is_regular.all():
        raise InputError(fault.format("on every node"))
    return InW(MatrixPolynomial(values))


def _itself(matrix: NetworkMatrix) -> NetworkMatrix:
    return matrix


def explicit(plant: Plant, e: Term) -> Plant:
    """The plant whose A and B are those of E dx/dt = A x + B u, as an ordinary one."""
    ports = plant.ports
    drift = ports.sum(plant.a, ports.product(term_of(-1), e)) if plant.dt else plant.a
    stated = Stated(replace(plant, a=drift, dt=0), e)
    plant = replace(plant, stated=stated, unlike=plant.unlike or why_unlike({"E": e}))
    is_modal = not plant.coupled_by
    is_algebraic = _algebraic(plant, e, is_modal)
    if is_algebraic.any():
        return _reduced(plant, e, is_algebraic, is_modal)
    return _under(plant, _inverted_term(ports, e, plant.states, SINGULAR_MASS), plant.a)


def _under(plant: Plant, load_map: Term, a: Term) -> Plant:
    """The plant whose dynamics are load_map @ (a x + B u + d)."""
    times = partial(plant.ports.product, load_map)
    everywhere = plant.b_everywhere and times(plant.b_everywhere)
    return replace(plant, a=times(a), b=times(plant.b), b_everywhere=everywhere, load_map=load_map)


def _algebraic(plant: Plant, e: Term, is_modal: bool) -> Array:
    """A mask of the states whose row and column are zero: those of a node, if it `is_modal`."""
    n = plant.node_shape[0]
    if is_modal:
        assert e.outline is not None
        sizes = abs(shaped(e.outline, (n, n), "E")).sum(axis=0)
        return (sizes + sizes.T).sum(axis=0) == 0
    matrix = e.matrix(plant.frame, (n, n))
    probe = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    return (matrix @ probe == 0) & (matrix.T @ probe == 0)


def _reduced(plant: Plant, e: Term, is_algebraic: Array, is_modal: bool) -> Plant:
    ports = plant.ports
    if is_algebraic.all():
        raise InputError("E is zero, so no state has dynamics. Give some state an entry in E.")
    plant.finite("An algebraic state")
    split = _split_node if is_modal else _split_network
    keep, kept = split(plant, ~is_algebraic)
    drop, dropped = split(plant, is_algebraic)
    product = ports.product

    def block_inverse(term: Term, rows: Term, states: NodeLayout, fault: str) -> Term:
        return _inverted_term(ports, product(rows, term, rows.transposed()), states, fault)

    solved = block_inverse(plant.a, drop, dropped, UNDETERMINED)
    from_loads = product(term_of(-1), drop.transposed(), solved, drop)
    from_states = ports.sum(keep.transposed(), product(from_loads, plant.a, keep.transposed()))
    entries = np.flatnonzero(~np.resize(is_algebraic, plant.shape[0]))
    from_inputs = product(from_loads, plant.b)
    elimination = Elimination(entries, keep, from_states, from_inputs, from_loads)

    over_mass = product(block_inverse(e, keep, kept, SINGULAR_MASS), keep)
    load_map = ports.sum(over_mass, product(over_mass, plant.a, from_loads))
    return replace(
        _under(plant, load_map, plant.a),
        a=product(over_mass, plant.a, from_states),
        states=kept,
        ports=replace(ports, elimination=elimination),
    )


def _split_node(plant: Plant, chosen: Array) -> tuple[Term, NodeLayout]:
    """The matrix that takes these of a node's states, and their layout."""
    names = tuple(name for name, is_chosen in zip(plant.states.names, chosen) if is_chosen)
    return term_of(np.eye(len(chosen))[chosen]), NodeLayout(plant.topology, names)


def _split_network(plant: Plant, chosen: Array) -> tuple[Term, NodeLayout]:
    """Likewise for states of the whole network."""
    entries = np.flatnonzero(chosen)
    owners = plant.states.sites.indices[entries]
    return selection(entries, len(chosen)), in_equal_blocks(plant.frame.network, owners)


def in_equal_blocks(network: Network, owners: Array) -> NodeLayout:
    """How solvers see states at these nodes: node by node if they can, or else one by one."""
    layout = layout_of(network, owners, "x")
    return layout if isinstance(layout, NodeLayout) else NodeLayout(network, ("x",), owners)
