"""What users write A, B and the weights in: `W`, `per_node`, and the expressions that they form."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..errors import InputError
from ..graphons.couplings import COUPLINGS
from ..graphons.labelled import PAIR_VIEWS, counts_rows
from ..graphons.topology import Network, Topology
from ..support.caching import cached_property
from ..support.checks import Array, finite_array, frozen, one_of, quiet, whole_number
from ..support.matrices import NetworkMatrix
from .networks import OtherNetwork, as_graphon
from .polynomial import MatrixPolynomial, as_matrices, as_polynomial, words_of
from .terms import Blocks, Frame, InOther, InW, Product, Shape, Sum, Term, network_for_values


class Polynomial(MatrixPolynomial):
    """A polynomial in the network operator. Build one from `W`.

    Coefficients are numbers or node matrices: ``A0 + D * W`` stands for
    ``kron(I, A0) + kron(W, D)``, and a number beside matrices is that multiple of the identity.
    Between matrices, ``*`` and ``@`` are both the matrix product. ``W.T`` differs from ``W`` on a
    directed network only; `coefficients`, calls and ``==`` treat the two as one.

    Attributes
    ----------
    coefficients : ndarray
        Lowest power first, with shape (degree + 1,) or (degree + 1, rows, columns).

    Examples
    --------
    >>> (1 - W) ** 2
    1 - 2 * W + W**2
    >>> float((2 + W / 2)(1.0))
    2.5
    """

    @quiet
    def of(self, network: Any, coupling: str | None = None) -> Expression:
        """The same polynomial in another network on the plant's nodes.

        Parameters
        ----------
        network : graphon, path, or anything that `StepGraphon` takes
            Labelled nodes are matched to the plant's by label, and a bare matrix by position.
        coupling : str, optional
            As for `GraphonSystem`. The default is the plant's.

        Returns
        -------
        Expression
            It joins `W`, `per_node` and terms in further networks by ``+ - *``.

        Examples
        --------
        >>> from graphon_control import GraphonSystem
        >>> A = W - 3 * W.of([[1, 0], [0, 0]])
        >>> GraphonSystem([[0, 1], [1, 0]], A, coupling="adjacency").to_statespace().A
        array([[-3.,  1.],
               [ 1.,  0.]])
        """
        one_of(coupling, "coupling", (None, *COUPLINGS))
        return Expression(InOther(InW(self), OtherNetwork(as_graphon(network), coupling)))


W = Polynomial(np.array([0.0, 1.0]))


class Expression:
    """A linear map on the network that is no polynomial in its `W`.

    Get it from `per_node` or `Polynomial.of`. It joins `W`, numbers and node matrices by ``+ - *``,
    in the order written: ``per_node(c) * W`` scales what each node receives, and
    ``W * per_node(c)`` what it sends.
    """

    # These make NumPy, pandas and Polynomial hand `other * expression` to __rmul__ whole.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, term: Term) -> None:
        self._term = term

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one node's matrix; empty for numbers."""
        return self._term.shape

    @property
    def T(self) -> Expression:
        """The transpose."""
        return Expression(self._term.transposed())

    def of(self, network: Any, coupling: str | None = None) -> NoReturn:
        """Refuse: only a polynomial moves to another network. See `Polynomial.of`."""
        raise InputError(
            "Only a polynomial in W moves to another network. Call .of on that, and join the rest "
            "afterwards, as in per_node(c) * W.of(network)."
        )

    def __add__(self, other: Any) -> Expression:
        return Expression(Sum(self._term, term_of(other)))

    def __mul__(self, other: Any) -> Expression:
        return Expression(Product(self._term, term_of(other)))

    def __radd__(self, other: Any) -> Expression:
        return Expression(Sum(term_of(other), self._term))

    def __rmul__(self, other: Any) -> Expression:
        return Expression(Product(term_of(other), self._term))

    __matmul__ = __mul__
    __rmatmul__ = __rmul__

    def __pos__(self) -> Expression:
        return self

    def __neg__(self) -> Expression:
        return -1 * self

    def __sub__(self, other: Any) -> Expression:
        return self + -Expression(term_of(other))

    def __rsub__(self, other: Any) -> Expression:
        return other + -self

    def __truediv__(self, divisor: Any) -> Expression:
        if not isinstance(divisor, Real) or divisor == 0:
            return self.__rtruediv__(divisor)
        return self * (1 / float(divisor))

    def __rtruediv__(self, other: Any) -> Expression:
        raise InputError(
            "Divide by a nonzero number only. To divide by values on the nodes, multiply by "
            "per_node(1 / values)."
        )

    def __pow__(self, exponent: Any) -> Expression:
        power = Expression(term_of(1))
        for done in range(whole_number(exponent, "A power")):
            power = power * self if done else self
        return power

    def __repr__(self) -> str:
        return repr(self._term)


def per_node(values: Any, *, default: Any = None) -> Expression:
    """A number or a matrix for each node: a block-diagonal operator.

    Parameters
    ----------
    values : array_like, mapping or Series
        An array in node order, (n_nodes,) or (n_nodes, rows, columns); or values by node label,
        of which a flat list is a column.
    default : number or 2-D array_like, optional
        The value of the nodes that a mapping or Series leaves out.

    Returns
    -------
    Expression
        It goes wherever a polynomial in `W` does, and wherever a state does: there a number fills
        all of its node's entries, and a flat list gives them one by one. The values are copied.

    Examples
    --------
    >>> from graphon_control import GraphonSystem, W
    >>> A = per_node([1, 2]) * W - per_node({1: 5}, default=0)
    >>> GraphonSystem([[0, 1], [1, 0]], A, coupling="adjacency").to_statespace().A
    array([[ 0.,  1.],
           [ 2., -5.]])
    """
    if isinstance(values, PAIR_VIEWS):
        values = {label: value for label, value in values if value is not None}
    if isinstance(values, (Mapping, pd.Series)):
        labels = list(values.keys())
        listed = list(values.values()) if isinstance(values, Mapping) else values.tolist()
        listed = listed if default is None else [*listed, default]
        is_unlabelled = isinstance(values, pd.Series) and counts_rows(labels)
        by_position = is_unlabelled and default is None
        if not by_position and (lists := Lists.of(labels, listed)):
            return Expression(lists)
        return Expression(Labelled.of(labels, listed, by_position))
    if default is not None:
        raise InputError(
            "default fills in the nodes that a dict or Series leaves out, and an array leaves out "
            "none. Pass the values by label, or leave default out."
        )
    if isinstance(values, (Polynomial, Expression)) or callable(values):
        raise InputError("per_node takes numbers or matrices. Multiply its result by W instead.")
    return Expression(Blocks(_stacked(values)))


def _flat_as_column(value: Any) -> Any:
    if isinstance(value, Real):
        return value
    array = _unlabelled(value)
    return array[:, None] if array.ndim == 1 else value


def _unlabelled(value: Any) -> Array:
    if isinstance(value, Mapping) or (
        isinstance(value, pd.Series) and not counts_rows(value.index)
    ):
        raise InputError(
            "per_node does not know the names of a node's signals. List each node's values in "
            "their order; or write the state without per_node, as a dict with an entry for each "
            "node."
        )
    return finite_array(value, "per_node")


def _stacked(values: Any) -> Array:
    """A private array, by node along axis 0. Numbers among matrices multiply the identity."""
    if isinstance(values, (list, tuple)) and not all(isinstance(v, Real) for v in values):
        items = [finite_array(value, "per_node") for value in values]
        shapes = sorted({item.shape for item in items} - {()})
        if len(shapes) > 1:
            raise InputError(
                f"per_node has values of shapes {shapes[0]} and {shapes[1]}. All nodes need the "
                "same size. For a plant whose nodes differ, use GraphonSystem.from_matrices."
            )
        if shapes and len(shapes[0]) == 2:
            values = [
                as_matrices(item[None], shapes[0], "A value of per_node")[0] for item in items
            ]
    array = np.array(finite_array(values, "per_node"))
    if array.ndim not in (1, 3) or not array.size:
        raise InputError(
            f"per_node got shape {array.shape}, and needs (n_nodes,) for a number a node, or "
            "(n_nodes, rows, columns) for a matrix. For a column a node write values[:, :, None], "
            "and for a diagonal values[:, :, None] * np.eye(rows). One value for all needs no "
            "per_node."
        )
    return frozen(array)


class Labelled(Term):
    """Values by node label, followed by the default if there is one.

    With `counts_rows` the labels are pandas' 0, 1, 2, ..., which go by position unless the nodes
    have just those labels. `on` turns the term into `Blocks`.
    """

    has_w = False

    def __init__(self, labels: list[Hashable], values: Array, counts_rows: bool) -> None:
        self._labels = labels
        self._values = values
        self._counts_rows = counts_rows
        self.shape = values.shape[1:]
        # The rows and the columns of the values that were DataFrames, by their place.
        self._axes: dict[int, list[pd.Index]] = {}

    @staticmethod
    def of(labels: list[Hashable], listed: list[Any], counts_rows: bool) -> Labelled:
        """From the values as the user wrote them."""
        term = Labelled(labels, _stacked([_flat_as_column(value) for value in listed]), counts_rows)
        term._axes = {i: v.axes for i, v in enumerate(listed) if isinstance(v, pd.DataFrame)}
        return term

    def by_name(self, rows: tuple[str, ...] | None, columns: tuple[str, ...] | None) -> Labelled:
        """With each DataFrame that is labelled by these signals put in their order."""
        listed = list(self._values)
        for i, axes in self._axes.items():
            listed[i] = by_name(pd.DataFrame(listed[i], *axes), rows, columns)
        return Labelled.of(self._labels, listed, self._counts_rows) if self._axes else self

    def on(self, topology: Topology, name: str) -> Term:
        network = network_for_values(topology, name)
        if self._counts_rows and set(self._labels) != set(network.labels):
            return Blocks(self._values).on(topology, name)
        rows = _rows_by_node(self._labels, len(self._values), network, name)
        return Blocks(self._values[rows]).on(topology, name)

    def transposed(self) -> Term:
        values = self._values.swapaxes(1, 2) if self.shape else self._values
        return Labelled(self._labels, values, self._counts_rows)

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        return self.on(frame.network, "an expression").matrix(frame, shape)

    def __repr__(self) -> str:
        return f"per_node({len(self._labels):,} labelled values)"


class Lists(Term):
    """Flat lists and numbers by node label, followed by the default if there is one.

    In a state the lists may differ in length. Only as a matrix must they stack, as columns.
    """

    has_w = False

    def __init__(self, labels: list[Hashable], values: list[Array]) -> None:
        self._labels = labels
        self._values = values
        self.shape = max(value.size for value in values), 1

    @staticmethod
    def of(labels: list[Hashable], listed: list[Any]) -> Lists | None:
        """From the values as the user wrote them; None if they hold a matrix, or no list."""
        if all(isinstance(value, Real) for value in listed):
            return None
        values = [np.array(_unlabelled(value)) for value in listed]
        return Lists(labels, values) if max(value.ndim for value in values) == 1 else None

    def as_state(self, network: Network, sizes: Array) -> Array:
        """A row for each node, which has so many entries. Zeros follow those."""
        width = int(sizes.max())
        rows = _rows_by_node(self._labels, len(self._values), network, "The state")
        is_list = np.array([value.ndim for value in self._values], dtype=bool)[rows]
        lengths = np.array([value.size for value in self._values])[rows]
        if (misfits := is_list & (lengths != sizes) & (lengths != width)).any():
            node = int(misfits.argmax())
            raise InputError(
                f"per_node gives node {network.labels[node]!r} a list of {lengths[node]}. Give it "
                f"a number, or its {sizes[node]} value(s) as a list."
            )
        table = np.array([np.resize(value, width) for value in self._values])[rows]
        return table * (np.arange(width) < np.where(is_list, lengths, sizes)[:, None])

    @cached_property
    def _columns(self) -> Labelled:
        return Labelled.of(self._labels, self._values, counts_rows=False)

    def on(self, topology: Topology, name: str) -> Term:
        return self._columns.on(topology, name)

    def transposed(self) -> Term:
        return self._columns.transposed()

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        return self._columns.matrix(frame, shape)

    def __repr__(self) -> str:
        return f"per_node({len(self._labels):,} labelled values)"


def _rows_by_node(labels: list[Hashable], n_values: int, network: Network, name: str) -> Array:
    """Which value each node takes: that of its label, or else the default after those."""
    count = len(labels)
    rows = np.full(network.n_nodes, count)
    rows[network.distinct_indices(labels, f"per_node in {name}")] = np.arange(count)
    if count == n_values < network.n_nodes:
        raise InputError(
            f"{name} has no value for node {network.labels[int(rows.argmax())]!r}, one of "
            f"{network.n_nodes - count:,} left out. Add them; per_node also takes default=."
        )
    return rows


def by_name(matrix: Any, rows: tuple[str, ...] | None, columns: tuple[str, ...] | None) -> Any:
    """A DataFrame that is labelled by a node's signals may list them in any order.

    So may those in `per_node`. A side that is None may have any labels.
    """
    if isinstance(matrix, Expression) and isinstance(term := term_of(matrix), Labelled):
        return Expression(term.by_name(rows, columns))
    if not isinstance(matrix, pd.DataFrame):
        return matrix
    sides = list(zip(matrix.axes, (rows, columns)))
    if any(names and set(labels) != set(names) for labels, names in sides):
        return matrix
    return matrix.loc[tuple(list(names) if names else slice(None) for _, names in sides)]


def as_expression(value: Any, name: str = "A coefficient") -> Polynomial | Expression:
    """Accept whatever stands for A, B or a weight."""
    if isinstance(value, (Polynomial, Expression)):
        return value
    words = words_of(as_polynomial(value, name))
    return Polynomial(np.array(list(words.values())), words)


def term_of(value: Any, name: str = "A coefficient") -> Term:
    """The `Term` of whatever stands for A, B or a weight."""
    if isinstance(value, Expression):
        return value._term  # noqa: SLF001
    return InW(as_polynomial(value, name))
