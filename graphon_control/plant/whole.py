"""Matrices of the whole network as terms, and how to tell one from a node's matrix.

A term is either `Whole`, or holds none and is written in the plant's W. `product_on` and `sum_on`
keep it so: beside a whole matrix, every term becomes one.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..graphons.labelled import counts_rows
from ..graphons.topology import Topology
from ..support.caching import cached_property
from ..support.checks import Array, finite_array
from ..support.labels import default_names
from ..support.matrices import NetworkMatrix, chosen, product, total, transposed
from .expression import Expression, Polynomial, by_name, term_of
from .layouts import Layout, NodeLayout, numbered, order_of
from .polynomial import LONGEST_QUOTED, WHOLE_IN_EXPRESSION, MatrixPolynomial, words_of
from .terms import Frame, InW, Product, Shape, Sum, Term


class Whole(Term):
    """A matrix that `compute` gives when it is first needed. It knows no nodes, nor any W."""

    shape = ()
    has_w = True

    def __init__(
        self,
        compute: Callable[[], NetworkMatrix],
        text: str = "<whole matrix>",
        *,
        is_zero: bool = False,
        is_definite: bool = False,
    ) -> None:
        self._compute = compute
        self._text = text
        self._is_zero = is_zero
        self._is_definite = is_definite

    @staticmethod
    def of(matrix: sparse.csr_array) -> "Whole":
        text = "<{:,} × {:,} matrix>".format(*matrix.shape)
        return Whole(partial(sparse.csr_array, matrix), text, is_zero=not matrix.count_nonzero())

    @cached_property
    def value(self) -> NetworkMatrix:
        return self._compute()

    @property
    def is_zero(self) -> bool:
        return self._is_zero

    @property
    def is_definite(self) -> bool:
        return self._is_definite

    def require_shape(self, shape: Shape, name: str) -> None:
        """Its shape was checked when it was read."""

    def transposed(self) -> Term:
        return Whole(partial(_transposed, self), is_zero=self.is_zero)

    def matrix(self, frame: Frame, shape: Shape) -> NetworkMatrix:
        return self.value

    def __repr__(self) -> str:
        return self._text


def _transposed(term: Whole) -> NetworkMatrix:
    return transposed(term.value)


def whole(
    term: Term, frame: Frame, shape: Shape, rows: Array | None = None, columns: Array | None = None
) -> Whole:
    """These rows and columns of the term's matrix, in which W stays that of `frame`."""
    compute = partial(_chosen, term, frame, shape, rows, columns)
    return Whole(compute, repr(term), is_zero=term.is_zero, is_definite=term.is_definite)


def _chosen(term: Term, frame: Frame, shape: Shape, rows: Any, columns: Any) -> NetworkMatrix:
    return chosen(term.matrix(frame, shape), rows, columns)


def selection(entries: Array, size: int) -> Whole:
    """The matrix that takes these entries from a vector of this size."""
    return Whole.of(sparse.eye_array(size, format="csr")[entries])


def product_on(topology: Topology, coupling: str, *factors: Term) -> Term:
    """The product of terms on this network, from left to right."""
    if not any(isinstance(factor, Whole) for factor in factors):
        return reduce(Product, factors).on(topology, "A product")
    frame = Frame(topology.finite("A whole matrix"), coupling)
    is_zero = any(factor.is_zero for factor in factors)
    return Whole(partial(_whole_product, frame, factors), is_zero=is_zero)


def sum_on(topology: Topology, coupling: str, *terms: Term) -> Term:
    """The sum of terms on this network."""
    if not any(isinstance(term, Whole) for term in terms):
        return reduce(Sum, terms).on(topology, "A sum")
    frame = Frame(topology.finite("A whole matrix"), coupling)
    return Whole(partial(_whole_sum, frame, terms), is_zero=all(term.is_zero for term in terms))


def _whole_product(frame: Frame, factors: tuple[Term, ...]) -> NetworkMatrix:
    start = next(i for i, factor in enumerate(factors) if isinstance(factor, Whole))
    result = factors[start].matrix(frame, ())
    for factor in factors[start + 1 :]:
        result = product(result, _beside(result.shape[1], factor, frame))
    for factor in reversed(factors[:start]):
        result = product(_beside(result.shape[0], factor, frame), result)
    return result


def _whole_sum(frame: Frame, terms: tuple[Term, ...]) -> NetworkMatrix:
    first = next(term for term in terms if isinstance(term, Whole))
    others = (term for term in terms if term is not first and not term.is_zero)
    return total([first.value, *(_beside(first.value.shape[0], term, frame) for term in others)])


def _beside(size: int, term: Term, frame: Frame) -> NetworkMatrix:
    """The term's matrix. If it is a number, or one at each node, that has this size."""
    if (number := _number(term)) is not None:
        return number * sparse.eye_array(size, format="csr")
    return term.matrix(frame, term.shape or (size // frame.network.n_nodes,) * 2)


def _number(term: Term) -> float | None:
    polynomial = term.polynomial
    if polynomial is None or term.shape or term.has_w:
        return None
    return float(polynomial.coefficients[0])


def whole_matrix(value: Any, name: str) -> sparse.csr_array:
    """Accept a dense or sparse matrix, as a private copy."""
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, copy=True)
        matrix.sum_duplicates()
        matrix.data = finite_array(matrix.data, name)
        matrix.eliminate_zeros()
        return matrix
    return sparse.csr_array(finite_array(value, name))


def read_matrix(value: Any, name: str, rows: Layout | None, columns: Layout | None) -> Term:
    """Accept a map between two kinds of signals, of which None may have any number.

    It is an expression, a number, one node's matrix, or by its size a matrix of the whole network.
    """
    if isinstance(value, Polynomial) and value.shape and not value.degree:
        value = value.coefficients[0]
    _refuse_flat(value, name, rows, columns)
    sides = [(side, layout) for side, layout in zip(_shape_of(value), (rows, columns)) if layout]
    is_finite = all(layout.topology.n_nodes for _, layout in sides)
    if all(layout.is_regular and side == len(layout.names) for side, layout in sides):
        value = value.toarray() if sparse.issparse(value) else value
    elif is_finite and all(side == layout.size for side, layout in sides):
        return Whole.of(whole_matrix(_in_order(value, name, rows, columns), name))
    elif is_finite:
        raise _misfit(name, _shape_of(value), rows, columns)
    names = (layout.names if layout else None for layout in (rows, columns))
    term = term_of(by_name(value, *names), name)
    if not (rows and columns or isinstance(term, Whole) or term.is_zero):
        _require_by_node(term, name, rows, columns)
    return term


def _refuse_flat(value: Any, name: str, rows: Layout | None, columns: Layout | None) -> None:
    """A flat list with an entry for each signal is meant as a row, a column or a diagonal."""
    if not isinstance(value, (list, tuple, np.ndarray, pd.Series)):
        return
    shape = value.shape if hasattr(value, "shape") else np.asarray(value, dtype=object).shape
    layout = rows or columns
    assert layout
    n_nodes = layout.topology.n_nodes
    sizes = len(layout.names), n_nodes and layout.size
    if len(shape) != 1 or shape[0] < 2 or shape[0] not in sizes:
        return
    entries = "values"
    if shape[0] <= LONGEST_QUOTED:
        entries = f"[{', '.join(f'{entry:g}' for entry in finite_array(value, name))}]"
    if rows is columns:
        remedy = f"a diagonal matrix, write np.diag({entries})"
    else:
        remedy = f"one column, write np.c_[{entries}]" if rows else f"one row, write [{entries}]"
    by_node = " For one value a node, write per_node(values)." * (shape[0] == n_nodes)
    raise InputError(f"{name} is a flat list. For {remedy}.{by_node}")


def _require_by_node(term: Term, name: str, rows: Layout | None, columns: Layout | None) -> None:
    """Refuse a term that does not fit the nodes of the states, which are on one of its sides."""
    states = rows or columns
    assert states
    if not states.is_regular and (term.shape or term.has_w):
        side = "rows" if rows else "columns"
        raise InputError(
            f"{name} cannot be written node by node, since the nodes differ in size. Pass a matrix "
            f"with {states.size:,} {side}, one for each state."
        )
    count = term.shape[0 if rows else 1] if term.shape else states.width
    if count != states.width and states.topology.n_nodes and count == states.size:
        raise InputError(f"{name} has shape {term.shape}. {WHOLE_IN_EXPRESSION}")


def _shape_of(value: Any) -> Shape:
    """That of a plain matrix; empty for anything else."""
    if isinstance(value, (Polynomial, Expression)):
        return ()
    shape = value.shape if hasattr(value, "shape") else np.asarray(value, dtype=object).shape
    return shape if len(shape) == 2 and all(shape) else ()


def _in_order(value: Any, name: str, rows: Layout | None, columns: Layout | None) -> Any:
    """A DataFrame's entries, in the order of the signals that it is labelled with."""
    if not isinstance(value, pd.DataFrame):
        return value
    entries = value.to_numpy()
    for axis, (labels, layout) in enumerate(zip(value.axes, (rows, columns))):
        order = order_of(labels, layout) if layout else None
        if order is not None:
            entries = entries.take(order, axis)
        elif layout and not counts_rows(labels):
            raise InputError(
                f"{name} has labels such as {labels[0]!r}, which are not those of its signals, "
                f"such as {layout.labels(wired=False)[0]!r}. Nodes serve as labels only if each "
                f"has one signal. Pass {name}.to_numpy() to go by position."
            )
    return entries


def _misfit(name: str, given: Shape, rows: Layout | None, columns: Layout | None) -> InputError:
    sides = list(zip(given, (rows, columns)))
    of_all = tuple(layout.size if layout else side for side, layout in sides)
    if not all(layout.is_regular for _, layout in sides if layout):
        return InputError(f"{name} has shape {given}, but shape {of_all} is needed, or a number.")
    of_one = tuple(len(layout.names) if layout else side for side, layout in sides)
    signals = rows or columns
    assert signals
    return InputError(
        f"{name} has shape {given}, but shape {of_one} is needed for one node's "
        f"{', '.join(signals.names)}, or shape {of_all} for the whole network."
    )


def between(term: Term, name: str, rows: Layout, columns: Layout, coupling: str) -> Term:
    """The term from one kind of signals to another. It is whole unless all nodes have both."""
    if isinstance(term, Whole):
        return term
    shape = len(rows.names), len(columns.names)
    is_misfit = term.shape not in ((), shape)
    if is_misfit and rows.topology.n_nodes and term.shape == (rows.size, columns.size):
        parts = (between(part, name, rows, columns, coupling) for part in _summands(term, name))
        return sum_on(rows.topology, coupling, *parts)
    term = term.on(rows.topology, name)
    if rows.is_regular and columns.is_regular:
        term.require_shape(shape, name)
        if rows.grid is None and columns.grid is None:
            return term
    number = _number(term)
    if term.is_zero or (number is not None and rows is columns):
        matrix = (number or 0) * sparse.eye_array(rows.size, columns.size, format="csr")
        compute = partial(sparse.csr_array, matrix)
        return Whole(compute, repr(term), is_zero=term.is_zero, is_definite=term.is_definite)
    if not (rows.is_regular and columns.is_regular):
        _require_diagonal(term, name, rows, columns)
    return whole(term, Frame(rows.network, coupling), shape, rows.grid, columns.grid)


def _summands(term: Term, name: str) -> list[Term]:
    """An expression of the whole network's shape, as whole matrices and terms without matrices."""
    if not term.shape:
        return [term]
    if isinstance(term, Sum):
        return [each for part in term.parts for each in _summands(part, name)]
    if term.polynomial is not None:
        words = dict(words_of(term.polynomial))
        constant = Whole.of(sparse.csr_array(words.pop(())))
        # Of any other factor, a polynomial does not keep on which side of W it stood.
        if all(np.array_equal(c, c[0, 0] * np.eye(*c.shape)) for c in words.values()):
            numbers = np.array([0, *(c[0, 0] for c in words.values())])
            return [constant, InW(MatrixPolynomial(numbers, [(), *words]))]
    raise InputError(f"{name} has shape {term.shape}. {WHOLE_IN_EXPRESSION}")


def _require_diagonal(term: Term, name: str, rows: Layout, columns: Layout) -> None:
    """Refuse what has no meaning between signals that are numbered, or differ in number by node."""
    is_numbered = rows.has_numbered or columns.has_numbered
    if is_numbered or term.shape or term.has_w or len(rows.names) != len(columns.names):
        cause = "some of its signals are numbered" if is_numbered else "the nodes differ in size"
        others = "" if is_numbered else " A number for each node, from per_node, may serve too."
        raise InputError(
            f"{name} cannot be written node by node, since {cause}. Pass a matrix of shape "
            f"{(rows.size, columns.size)}.{others}"
        )


def results_of(term: Term, states: Layout, letter: str, nodes: Array | None = None) -> Layout:
    """The layout of term @ states, at these nodes. A whole matrix gives numbered signals."""
    if isinstance(term, Whole):
        return numbered(letter, term.value, states)
    if not term.shape or not states.is_regular:
        return states.at(nodes, default_names(letter, len(states.names)))
    return NodeLayout(states.topology, default_names(letter, term.shape[0]), nodes)
