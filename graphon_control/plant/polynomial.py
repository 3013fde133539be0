"""Polynomials in the network operator, whose coefficients are numbers or node matrices."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..support.checks import Array, finite_array, frozen, whole_number

# A monomial in W and its transpose, which do not commute: (True, False) stands for W.T * W.
Word = tuple[bool, ...]
# A flat list up to this long may be meant as coefficients, and its error quotes both readings.
LONGEST_QUOTED = 8
# What an error calls a value that is joined to an expression.
OPERAND = "A coefficient"
WHOLE_IN_EXPRESSION = (
    "A matrix of the whole network joins an expression only in a weight or a covariance, as a "
    "dense array that is added to terms without node matrices. Otherwise work with the "
    "expression's matrix, which is GraphonSystem(network, expression, coupling=...)"
    ".to_statespace().A."
)

Kind = TypeVar("Kind", bound="MatrixPolynomial")


class MatrixPolynomial:
    """The arithmetic of the public `Polynomial`, which is all that a `Term` needs of it."""

    # These make NumPy and pandas hand `matrix * W` to __rmul__ whole.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, coefficients: Array, words: Iterable[Word] | None = None) -> None:
        values = np.array(finite_array(coefficients, "A polynomial"))
        powers = ((False,) * power for power in range(len(values)))
        self._words: dict[Word, Array] = {(): np.zeros(values.shape[1:])}
        for word, value in zip(powers if words is None else words, values):
            self._words[word] = self._words.get(word, 0) + value
        self._words = {
            word: value for word, value in self._words.items() if value.any() or not word
        }
        by_power = np.zeros((1 + max(map(len, self._words)), *values.shape[1:]))
        for word, value in self._words.items():
            by_power[len(word)] += value
        used = np.flatnonzero(by_power.reshape(len(by_power), -1).any(axis=1))
        self._coefficients = frozen(by_power[: used.max(initial=0) + 1])

    @property
    def _values(self) -> Array:
        """The coefficient of each word."""
        return np.array(list(self._words.values()))

    @property
    def coefficients(self) -> Array:
        """The coefficients, lowest power first."""
        return self._coefficients

    @property
    def degree(self) -> int:
        """The highest power of `W`."""
        return len(self.coefficients) - 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a coefficient; empty for numbers."""
        return self.coefficients.shape[1:]

    @property
    def T(self: Kind) -> Kind:
        """The transpose."""
        words = (tuple(not flipped for flipped in reversed(word)) for word in self._words)
        return type(self)(self._values.swapaxes(1, 2) if self.shape else self._values, words)

    def __call__(self, eigenvalue: Any) -> Array:
        """Evaluate at an eigenvalue or an array of them; matrix axes come last."""
        points = finite_array(eigenvalue, "The eigenvalue")
        points = points.reshape(points.shape + (1,) * len(self.shape))
        return np.polynomial.polynomial.polyval(points, self.coefficients, tensor=False)

    def __add__(self: Kind, other: Any) -> Kind:
        if _does_its_own_arithmetic(other):
            return NotImplemented
        other = as_polynomial(other)
        shape = self.shape or other.shape
        if other.shape not in ((), shape):
            raise cannot_add(self.shape, other.shape)
        terms = [*self._words.items(), *words_of(other).items()]
        values = [as_matrices(np.array([v]), shape, "A term of the sum")[0] for _, v in terms]
        return type(self)(np.array(values), (word for word, _ in terms))

    def __mul__(self: Kind, other: Any) -> Kind:
        if _does_its_own_arithmetic(other):
            return NotImplemented
        other = as_polynomial(other)
        if self.shape and other.shape and self.shape[1] != other.shape[0]:
            raise InputError(f"Cannot multiply matrices of shapes {self.shape} and {other.shape}.")
        pairs = [(left, right) for left in self._words.items() for right in words_of(other).items()]
        values = [np.dot(left[1], right[1]) for left, right in pairs]
        return type(self)(np.array(values), (left[0] + right[0] for left, right in pairs))

    def __rmul__(self: Kind, other: Any) -> Kind:
        left = as_polynomial(other)
        return type(self)(left._values, left._words) * self

    __radd__ = __add__
    __matmul__ = __mul__
    __rmatmul__ = __rmul__

    def __pos__(self: Kind) -> Kind:
        return self

    def __neg__(self: Kind) -> Kind:
        return type(self)(-self._values, self._words)

    def __sub__(self: Kind, other: Any) -> Kind:
        return self + -(other if _does_its_own_arithmetic(other) else as_polynomial(other))

    def __rsub__(self: Kind, other: Any) -> Kind:
        return -self + other

    def __truediv__(self: Kind, divisor: Any) -> Kind:
        if _does_its_own_arithmetic(divisor):
            return NotImplemented
        if not isinstance(divisor, Real) or divisor == 0:
            raise InputError(f"Divide a polynomial by a nonzero number only, not by {divisor!r}.")
        return type(self)(self._values / float(divisor), self._words)

    def __rtruediv__(self: Kind, other: Any) -> Kind:
        raise InputError("Dividing by W gives no polynomial. Use sums and whole powers of W.")

    def __pow__(self: Kind, exponent: Any) -> Kind:
        if isinstance(exponent, float) and exponent.is_integer():
            exponent = int(exponent)
        power = type(self)(shaped(as_polynomial(1), self.shape, "The start of a power"))
        for _ in range(whole_number(exponent, "A power of W")):
            power = power * self
        return power

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MatrixPolynomial):
            return NotImplemented
        return np.array_equal(self.coefficients, other.coefficients)

    def __hash__(self) -> int:
        return hash(tuple(self.coefficients.ravel().tolist()))

    def __repr__(self) -> str:
        terms = [
            _term_text(word, self._words[word])
            for word in sorted(self._words, key=lambda word: (len(word), word))
            if np.any(self._words[word]) or len(self._words) == 1
        ]
        return " + ".join(terms).replace("+ -", "- ")


def _term_text(word: Word, coefficient: Array) -> str:
    """One term for a repr, such as "2 * W**3" or "-W.T * W"."""
    factor = _matrix_text(coefficient) if np.ndim(coefficient) else f"{coefficient:.12g}"
    if not word:
        return factor
    symbol = " * ".join("W.T" if flipped else "W" for flipped in word)
    if len(word) > 1 and not any(word):
        symbol = f"W**{len(word)}"
    if factor in ("1", "-1"):
        return factor.removesuffix("1") + symbol
    return f"{factor} * {symbol}"


def _matrix_text(matrix: Array) -> str:
    """A node matrix for a repr: its entries to 12 digits, or of a large one the shape."""
    if matrix.size > 16:
        return "<{} × {} matrix>".format(*matrix.shape)
    return str([[float(f"{entry:.12g}") for entry in row] for row in matrix])


def cannot_add(left: tuple[int, ...], right: tuple[int, ...]) -> InputError:
    """The error for a sum of matrices with these shapes."""
    small, large = sorted([left, right])
    may_be_whole = large[0] > small[0] and not (large[0] % small[0] or large[1] % small[1])
    remedy = f" {WHOLE_IN_EXPRESSION}" if may_be_whole else ""
    return InputError(f"Cannot add matrices of shapes {left} and {right}.{remedy}")


def words_of(polynomial: MatrixPolynomial) -> dict[Word, Array]:
    """The coefficient of each product of W and its transpose, for the package's own use."""
    return polynomial._words  # noqa: SLF001


def _does_its_own_arithmetic(value: Any) -> bool:
    """Whether the value wants its own reflected operator called, as a `per_node` expression does.

    It says so by ``__array_ufunc__ = None``. Polynomials do too, but they are callable.
    """
    return getattr(value, "__array_ufunc__", True) is None and not callable(value)


def as_polynomial(value: Any, name: str = OPERAND) -> MatrixPolynomial:
    """Accept a polynomial in `W`, a number, a node matrix or a NumPy polynomial."""
    if isinstance(value, MatrixPolynomial):
        return value
    if isinstance(value, np.polynomial.Polynomial):
        return MatrixPolynomial(finite_array(value.convert().coef, name))
    if callable(value):
        raise InputError(
            f"{name} must be a polynomial in W, not a {type(value).__name__}. "
            "Import W from graphon_control and write, say, 2 + W / 2."
        )
    if sparse.issparse(value):
        raise InputError(
            f"{name} is a sparse matrix, but matrices here belong to one node. Write the network "
            "as W, values that differ as per_node(values), and chosen inputs as actuated=[nodes]; "
            "or give the whole matrices to GraphonSystem.from_matrices."
            + f" {WHOLE_IN_EXPRESSION}"
            * (name == OPERAND)
        )
    array = finite_array(value, name)
    if array.shape == (1,):
        raise InputError(f"{name} is a flat list. Write the number {array[0]:g} without brackets.")
    if array.ndim == 1 and array.size > LONGEST_QUOTED:
        raise InputError(f"{name} is a flat list. For one value a node, write per_node(values).")
    if array.ndim == 1 and array.size:
        raise InputError(
            f"{name} is a flat list, whose order is ambiguous. Write it with W: "
            f"{MatrixPolynomial(array)} if the lowest power is first, or "
            f"{MatrixPolynomial(array[::-1])} if the highest is. A node matrix needs two "
            "dimensions, such as [[0], [1]]. For one value a node, write per_node(values)."
        )
    if array.ndim > 2 or not array.size:
        raise InputError(
            f"{name} has shape {array.shape}. Pass a number, a 2-D node matrix or a polynomial "
            "in W, such as A0 + D * W. For one matrix a node, write per_node(values)."
        )
    return MatrixPolynomial(array[None])


def shaped(polynomial: MatrixPolynomial, shape: tuple[int, ...], name: str) -> Array:
    """Coefficients as matrices of `shape`, with numbers as multiples of the identity."""
    return as_matrices(polynomial.coefficients, shape, name)


def as_matrices(stack: Array, shape: tuple[int, ...], name: str) -> Array:
    """Likewise for any stack of numbers or of matrices."""
    if stack.shape[1:] == shape:
        return stack
    if stack.ndim > 1:
        raise InputError(f"{name} has shape {stack.shape[1:]}, but shape {shape} is needed.")
    if shape[0] != shape[1] and stack.any():
        raise InputError(
            f"{name} is a number, which stands for a multiple of the identity, but shape {shape} "
            "is needed and is not square. Write the matrix out."
        )
    return stack[:, None, None] * np.eye(shape[0], shape[1])
