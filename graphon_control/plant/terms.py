"""An expression as a tree of terms, which can give its matrix on the whole network.

The leaves are polynomials in W (`InW`), values that differ by node (`Blocks`), and the exponentials
of `hold`. `Sum` and `Product` join them, and `InOther` lets W stand for another network. `on` ties
a tree to a network, and folds it into one polynomial if it can. A tree that `is_modal` can
`evaluate` itself on eigendirections.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..graphons.base import topology_of
from ..graphons.topology import Network, Topology
from ..support.checks import Array
from ..support.directions import Directions, without_noise
from ..support.matrices import (
    NetworkMatrix,
    block_diagonal,
    chosen,
    entries_of,
    kron,
    product,
    total,
    transposed,
)
from .networks import OtherNetwork, on_same_nodes, require_plain_coupling
from .polynomial import MatrixPolynomial, Word, as_matrices, cannot_add, shaped, words_of

Shape = tuple[int, ...]


class Frame(NamedTuple):
    """What W stands for."""

    network: Network
    coupling: str

    def word(self, word: Word) -> NetworkMatrix:
        """A product of W and its transpose."""
        if not word:
            return sparse.eye_array(self.network.n_nodes, format="csr")
        w = self.network.matrix(self.coupling)
        flipped = transposed(w) if self.network.directed and any(word) else w
        return reduce(product, (flipped if is_transposed else w for is_transposed in word))


class Term(ABC):
    """A linear map between the nodes' signals. `shape` is that of one node; empty for a number."""

    shape: Shape
    has_w: bool

    @property
    def polynomial(self) -> MatrixPolynomial | None:
        """The term as a polynomial in W, if it is one."""
        return None

    @property
    def outline(self) -> MatrixPolynomial | None:
        """A polynomial that is roughly like it; None if it is no function of the eigenvalue."""
        return self.polynomial

    @property
    def parts(self) -> "tuple[Term, ...]":
        """The terms that it is made of."""
        return ()

    @property
    def other_networks(self) -> tuple[OtherNetwork, ...]:
        """Those for which W stands somewhere inside it, each once."""
        return other_networks_of(self.parts)

    @property
    def is_modal(self) -> bool:
        """Whether the term is a function of the eigenvalue, or of those of several networks."""
        return self.outline is not None

    def evaluate(self, directions: Directions, shape: Shape) -> tuple[Array, Array]:
        """If the term `is_modal`: its values (k, rows, columns), and the round-off in each."""
        assert self.polynomial is not None
        return directions.evaluate(shaped(self.polynomial, shape, "A term"))

    @property
    def is_zero(self) -> bool:
        return self.polynomial is not None and not any(
            coefficient.any() for coefficient in words_of(self.polynomial).values()
        )

    @property
    def is_definite(self) -> bool:
        """Whether the term is seen to be positive definite, without a look at the network."""
        return False

    def on(self, topology: Topology, name: str) -> "Term":
        """The term for this network, with labelled values in node order and equal ones as one.

        `name` is what an error calls it.
        """
        return self

    def require_shape(self, shape: Shape, name: str) -> None:
        """Refuse the term unless it has this shape, or is a number that can stand for it."""
        as_matrices(np.full((1, *self.shape), float(not self.is_zero)), shape, name)

    @abstractmethod
    def transposed(self) -> "Term":
        """The transpose."""

    @abstractmethod
    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        """The node-major matrix of the whole network, in blocks of this shape."""


class InW(Term):
    """A polynomial in W."""

    def __init__(self, polynomial: MatrixPolynomial) -> None:
        self._polynomial = polynomial
        self.shape = polynomial.shape
        self.has_w = any(words_of(polynomial))

    @property
    def polynomial(self) -> MatrixPolynomial:
        return self._polynomial

    @property
    def is_definite(self) -> bool:
        return not self.has_w and _are_definite(self._polynomial.coefficients)

    def transposed(self) -> Term:
        return InW(self._polynomial.T)

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        if frame.network.directed:
            words = words_of(self._polynomial)
            blocks = dict(zip(words, as_matrices(np.array(list(words.values())), shape, "A term")))
        else:
            powers = shaped(self._polynomial, shape, "A term")
            blocks = {(False,) * power: block for power, block in enumerate(powers)}
        terms = [kron(frame.word(word), block) for word, block in blocks.items() if block.any()]
        size = frame.network.n_nodes
        return total(terms) if terms else sparse.csr_array((size * shape[0], size * shape[1]))

    def __repr__(self) -> str:
        return repr(self._polynomial)


class Blocks(Term):
    """A number or a matrix for each node, in node order."""

    has_w = False

    def __init__(self, values: Array) -> None:
        self.values = values
        self.shape = values.shape[1:]

    @property
    def is_definite(self) -> bool:
        return _are_definite(self.values)

    def on(self, topology: Topology, name: str) -> Term:
        size = network_for_values(topology, name).n_nodes
        if len(self.values) != size:
            raise InputError(
                f"per_node in {name} has {len(self.values):,} values, but the network has "
                f"{size:,} nodes. Give one for each node, in the order of its .nodes, or pass a "
                "dict by label with default= for the others."
            )
        return (
            InW(MatrixPolynomial(self.values[:1]))
            if (self.values == self.values[0]).all()
            else self
        )

    def transposed(self) -> Term:
        return Blocks(self.values.swapaxes(1, 2)) if self.shape else self

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        return block_diagonal(as_matrices(self.values, shape, "per_node"))

    def __repr__(self) -> str:
        return f"per_node({len(self.values):,} values)"


class Sum(Term):
    """left + right."""

    def __init__(self, left: Term, right: Term) -> None:
        self.shape = left.shape or right.shape
        self.has_w = left.has_w or right.has_w
        if right.shape not in ((), self.shape):
            raise cannot_add(left.shape, right.shape)
        for term in (left, right):
            term.require_shape(self.shape, "A term of the sum")
        self._terms = left, right

    @property
    def parts(self) -> tuple[Term, ...]:
        return self._terms

    def on(self, topology: Topology, name: str) -> Term:
        left, right = (term.on(topology, name) for term in self._terms)
        if left.polynomial is None or right.polynomial is None:
            return Sum(left, right)
        return InW(left.polynomial + right.polynomial)

    @property
    def outline(self) -> MatrixPolynomial | None:
        left, right = (term.outline for term in self._terms)
        return None if left is None or right is None else left + right

    def evaluate(self, directions: Directions, shape: Shape) -> tuple[Array, Array]:
        left, left_noise = self._terms[0].evaluate(directions, shape)
        right, right_noise = self._terms[1].evaluate(directions, shape)
        return without_noise(left + right, left_noise + right_noise)

    def transposed(self) -> Term:
        return Sum(*(term.transposed() for term in self._terms))

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        return total([term.matrix(frame, shape) for term in self._terms])

    def __repr__(self) -> str:
        return "({!r} + {!r})".format(*self._terms)


class Product(Term):
    """left @ right."""

    def __init__(self, left: Term, right: Term) -> None:
        self.shape = left.shape or right.shape
        self.has_w = left.has_w or right.has_w
        if left.shape and right.shape:
            if left.shape[1] != right.shape[0]:
                raise InputError(
                    f"Cannot multiply matrices of shapes {left.shape} and {right.shape}."
                )
            self.shape = left.shape[0], right.shape[1]
        self._left = left
        self._right = right

    @property
    def parts(self) -> tuple[Term, ...]:
        return self._left, self._right

    def on(self, topology: Topology, name: str) -> Term:
        left = self._left.on(topology, name)
        right = self._right.on(topology, name)
        if left.polynomial is not None and right.polynomial is not None:
            return InW(left.polynomial * right.polynomial)
        if left.is_zero or right.is_zero:
            return InW(MatrixPolynomial(np.zeros((1, *self.shape))))
        return Product(left, right)

    def transposed(self) -> Term:
        return Product(self._right.transposed(), self._left.transposed())

    @property
    def outline(self) -> MatrixPolynomial | None:
        left = self._left.outline
        right = self._right.outline
        return None if left is None or right is None else left * right

    def evaluate(self, directions: Directions, shape: Shape) -> tuple[Array, Array]:
        left_shape, right_shape = self._factor_shapes(shape)
        left, left_noise = self._left.evaluate(directions, left_shape)
        right, right_noise = self._right.evaluate(directions, right_shape)
        return without_noise(left @ right, abs(left) @ right_noise + left_noise @ abs(right))

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        left_shape, right_shape = self._factor_shapes(shape)
        return product(self._left.matrix(frame, left_shape), self._right.matrix(frame, right_shape))

    def _factor_shapes(self, shape: Shape) -> tuple[Shape, Shape]:
        inner = (self._left.shape or (shape[0],))[-1]
        return (shape[0], inner), (inner, shape[1])

    def __repr__(self) -> str:
        left, right = (f"({t!r})" if t.polynomial else repr(t) for t in (self._left, self._right))
        return f"{left} * {right}"


@dataclass(eq=False, repr=False)
class InOther(Term):
    """A term whose W stands for an `other` network than the plant's."""

    term: Term
    other: OtherNetwork

    def __post_init__(self) -> None:
        self.shape = self.term.shape
        self.has_w = self.term.has_w

    @property
    def other_networks(self) -> tuple[OtherNetwork, ...]:
        return tuple(dict.fromkeys([self.other, *self.term.other_networks]))

    @property
    def outline(self) -> MatrixPolynomial | None:
        return None if topology_of(self.other.graphon).directed else self.term.outline

    def on(self, topology: Topology, name: str) -> Term:
        term = self.term.on(topology, name)
        graphon, coupling = self.other
        if not term.has_w or (topology_of(graphon) is topology and coupling is None):
            return term
        graphon = on_same_nodes(graphon, topology, f"The other network in {name}")
        if topology.n_nodes is None:
            require_plain_coupling(coupling)
        return InOther(term, OtherNetwork(graphon, coupling))

    def evaluate(self, directions: Directions, shape: Shape) -> tuple[Array, Array]:
        return self.term.evaluate(directions.of(self.other), shape)

    def transposed(self) -> Term:
        return InOther(self.term.transposed(), self.other)

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        graphon, coupling = self.other
        network = topology_of(graphon).finite("A matrix of the whole network")
        return self.term.matrix(Frame(network, coupling or frame.coupling), shape)

    def __repr__(self) -> str:
        graphon, coupling = self.other
        term = "W" if repr(self.term) == "W" else f"({self.term!r})"
        return f"{term}.of({graphon!r}{f', {coupling!r}' if coupling else ''})"


@dataclass(eq=False, repr=False)
class Carried(Term):
    """A term whose W stays that of the design's `frame` when it is carried to another plant.

    `order` says where that plant's nodes stand in the design's network; None if they are in place.
    """

    term: Term
    frame: Frame
    order: Array | None

    def __post_init__(self) -> None:
        self.shape = self.term.shape
        self.has_w = False

    def transposed(self) -> Term:
        return Carried(self.term.transposed(), self.frame, self.order)

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        matrix = self.term.matrix(self.frame, shape)
        if self.order is None:
            return matrix
        return chosen(matrix, entries_of(self.order, shape[0]), entries_of(self.order, shape[1]))

    def __repr__(self) -> str:
        return repr(self.term)


def other_networks_of(terms: Iterable[Term]) -> tuple[OtherNetwork, ...]:
    """Those of all these terms, each once."""
    return tuple(dict.fromkeys(other for term in terms for other in term.other_networks))


def _are_definite(values: Array) -> bool:
    """Whether all in a stack of numbers, or of symmetric matrices, are positive definite."""
    if values.shape[1:2] != values.shape[2:]:
        return False
    return bool(((values if values.ndim == 1 else np.linalg.eigvalsh(values)) > 0).all())


def network_for_values(topology: Topology, name: str) -> Network:
    """The network whose nodes `per_node` gives values to."""
    if topology.n_nodes is None:
        raise InputError(
            f"per_node in {name} needs a finite network, and this graphon is a continuum, whose "
            "nodes are identical. Build the system on graphon.discretize(n), or design for "
            "identical nodes and run that on the real plant with design.apply_to(system)."
        )
    return topology.finite(name)
