"""The covariance of a noise, as a function of the eigenvalue or a matrix of the whole network."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.dense.covariance import ModalCovariance, fault, screened
from ..numerics.dense.stacks import masked, transpose
from ..numerics.dense.weights import FOR_A_NETWORK, least_eigenvalue, remedy_for, symmetric
from ..numerics.spectral.bases import NodeState
from ..numerics.spectral.calculus import Calculus, Settings
from ..numerics.spectral.operators import Matrix, Products
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix, block_diagonal
from ..support.products import ProductOperator
from ..support.tolerances import EPS
from ..support.vocabulary import NOISE
from .layouts import Layout, NodeLayout
from .model import Plant
from .polynomial import shaped
from .weights import symmetric_weight
from .whole import Whole, read_matrix

# Maps a stack of covariances to a stack of matrices of the same shape.
MatrixFunction = Callable[[Array], Array]


class Covariance:
    """The covariance of the signals in `layout`, as a user writes it.

    It must be positive semidefinite, or `definite`.
    """

    def __init__(
        self,
        plant: Plant,
        value: Any,
        name: str,
        layout: Layout,
        tol: float,
        definite: bool = False,
    ) -> None:
        given = read_matrix(value, name, layout, layout)
        self.term = plant.ports.between(given, name, layout, layout)
        self.width = layout.width
        has_whole = given.shape not in ((), (self.width,) * 2)  # as in C.T @ C + W
        self._given = self.term if has_whole else given.on(plant.topology, name)
        self._plant = plant
        self._name = name
        self._tol = tol
        self._layout = layout
        self._definite = definite
        # The covariance as a function of the eigenvalue; None if it is no such function.
        self.modal: ModalCovariance | None = None
        topology = plant.topology
        outline = self.term.outline if topology.n_nodes is None else self.term.polynomial
        if outline is not None and not topology.directed:
            shape = (self.width,) * 2
            evaluate = partial(self.term.evaluate, shape=shape)
            coefficients = shaped(outline, shape, name)
            by_term = evaluate if self.term.polynomial is None else None
            self.modal = ModalCovariance(coefficients, name, definite, evaluate=by_term)
        if self._is_local:
            self.check()

    @cached_property
    def _is_local(self) -> bool:
        """Whether it joins no two places."""
        if isinstance(self._layout, NodeLayout) and not isinstance(self._given, Whole):
            return not self._given.has_w
        if not sparse.issparse(self.matrix):
            return False
        rows, columns = self.matrix.nonzero()
        return bool((rows // self.width == columns // self.width).all())

    def check(self) -> None:
        """Raise if it is not semidefinite, or not definite."""
        _ = self._checked

    @cached_property
    def _checked(self) -> bool:
        if self._is_local:
            _ = self._blocks
        else:
            calculus = self._spectral[0]
            calculus.validate(calculus.prefers_products())
        return True

    @cached_property
    def matrix(self) -> NetworkMatrix:
        """The symmetric matrix of the whole network, on the chosen nodes."""
        whole = self.term.matrix(self._plant.frame, (self.width, self.width))
        return symmetric_weight(whole, self._name, self._labels)

    def function(self, func: MatrixFunction) -> NetworkMatrix:
        """The square root or the inverse of the whole matrix, given `func`, that of a stack.

        Without W the matrix is block diagonal, and so is the result. With W it is an operator.
        """
        self.check()
        if self._is_local:
            blocks = func(self._blocks)
            return block_diagonal(np.broadcast_to(blocks, (len(self._labels), *blocks.shape[1:])))
        products = (partial(self._times, func, flipped) for flipped in (False, True))
        return ProductOperator((len(self._labels) * self.width,) * 2, *products)

    @property
    def _labels(self) -> Sequence[Hashable]:
        return self._layout.place_labels

    @cached_property
    def _blocks(self) -> Array:
        """Of a covariance without W: its checked blocks (nodes, width, width), or one for all."""
        polynomial = self._given.polynomial
        width = self.width
        if polynomial is not None and isinstance(self._layout, NodeLayout):
            constant = shaped(polynomial, (width, width), self._name)
            return self._screened(symmetric(constant, self._name))
        entries = sparse.coo_array(self.matrix)
        blocks = np.zeros((len(self._labels), width, width))
        blocks[entries.row // width, entries.row % width, entries.col % width] = entries.data
        return self._screened(blocks)

    def _screened(self, blocks: Array) -> Array:
        """The blocks, cleared of round-off. Refuse any that is not a covariance."""
        blocks, faulty = screened(blocks, 8 * EPS * abs(blocks), self._definite)
        if faulty.any():
            first = int(faulty.argmax())
            block = blocks[first]
            place = "every node" if (blocks == block).all() else f"node {self._labels[first]!r}"
            where = f"at {place}, where {least_eigenvalue(block)}"
            raise fault(self._name, where, self._definite, remedy_for(block[None]))
        return blocks

    @cached_property
    def _spectral(self) -> tuple[Calculus, ModalCovariance]:
        """The covariance as a function of a symmetric operator, and the calculus that applies it.

        The operator is W if possible. Otherwise it is the whole matrix, and the function λ ↦ λ.
        """
        if self.modal:
            source = self._plant.networks_in(self.term).source
            modal = self.modal
        else:
            matrix = self.matrix
            if sparse.issparse(matrix):
                source = Matrix(matrix)
            else:
                source = Products(matrix.dot, matrix.shape[0])
            itself = np.array([[[0.0]], [[1.0]]])  # the coefficients of 0 + 1 λ
            modal = ModalCovariance(itself, self._name, self._definite, FOR_A_NETWORK)
        return Calculus(source, Settings("auto", self._tol, modal, words=NOISE)), modal

    def _times(self, func: MatrixFunction, flipped: bool, x: Array) -> Array:
        """func(covariance) @ x for columns x, or its transpose if `flipped`."""
        calculus, modal = self._spectral

        def evaluate(directions: Directions) -> Array:
            covariances, valid = modal.on(directions)
            values = masked(func(covariances), valid)
            return (transpose(values) if flipped else values)[None]

        state = NodeState(x.reshape(-1, modal.coefficients.shape[-1], x.shape[1]))
        return calculus.apply(evaluate, state, None).values.reshape(x.shape)
