"""Networks known by their products alone, such as SciPy's LinearOperator."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..support.checks import Array, real_array
from ..support.products import ProductOperator
from .entries import ASYMMETRY_ROUND_OFF, require_finite

# Two ways to one product agree to this share of its norm: an entry's round-off, over long sums.
PRODUCT_ROUND_OFF = 100 * ASYMMETRY_ROUND_OFF


def from_products(network: LinearOperator, directed: bool) -> tuple[LinearOperator, bool]:
    """Wrap an operator, and say whether it is symmetric. Unless it is `directed`, it must be."""
    probes = _probes(network.shape[0])
    multiply = _multiplier(network, probes)
    cross, allowed = _cross_products(multiply, probes)
    if abs(cross[0, 1] - cross[1, 0]) <= allowed:
        return ProductOperator(network.shape, multiply, multiply), True
    if not directed:
        raise InputError(
            "The operator is not symmetric in double precision: y·(Ax) differs from x·(Ay). To "
            'keep its directions pass directed="drives" or directed="listens" to StepGraphon; to '
            "symmetrize it, pass (A + A.T) / 2, computed in float64."
        )
    multiply_transposed = _multiplier(network.T, probes)
    try:
        is_transpose = abs(probes.T @ multiply_transposed(probes.copy()) - cross.T).max() <= allowed
    except (NotImplementedError, TypeError):
        is_transpose = False
    if not is_transpose:
        raise InputError(
            "A directed operator needs products with its transpose too, in double precision. Give "
            "the LinearOperator an rmatvec that computes them."
        )
    return ProductOperator(network.shape, multiply, multiply_transposed), False


def is_symmetric(multiply: Callable[[Array], Array], size: int) -> bool:
    """Whether y·(Ax) = x·(Ay) for two fixed random vectors."""
    cross, allowed = _cross_products(multiply, _probes(size))
    return bool(abs(cross[0, 1] - cross[1, 0]) <= allowed)


def _probes(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, 2))


def _cross_products(multiply: Callable[[Array], Array], probes: Array) -> tuple[Array, float]:
    """XᵀAX, and the round-off in its entries."""
    images = multiply(probes.copy())
    require_finite(images)
    return probes.T @ images, PRODUCT_ROUND_OFF * float(np.linalg.norm(images))


def _multiplier(network: LinearOperator, probes: Array) -> Callable[[Array], Array]:
    return BlockProduct(network) if _has_sound_matmat(network, probes) else VectorProducts(network)


class BlockProduct:
    """Multiplies all columns at once."""

    def __init__(self, network: LinearOperator) -> None:
        self.network = network

    def __call__(self, x: Array) -> Array:
        # `@` would hand a lone column to matvec.
        return _own_product(self.network.matmat(x)).reshape(x.shape)


class VectorProducts:
    """Multiplies one flat vector at a time, which is all that many operators are written for."""

    def __init__(self, network: LinearOperator) -> None:
        self.network = network

    def __call__(self, x: Array) -> Array:
        return np.stack([_own_product(self.network.matvec(vector)) for vector in x.T], axis=1)


def _own_product(product: Any) -> Array:
    return real_array(product, "The operator's product", copy=True)


def _has_sound_matmat(network: LinearOperator, probes: Array) -> bool:
    """Whether the operator has a matmat of its own, which treats each column as matvec would."""
    multiply = BlockProduct(network)
    try:
        # SciPy's default matmat fails on no columns, before it can hand a column to a flat matvec.
        network.matmat(probes[:, :0])
        together = multiply(probes.copy())
        others = [np.hstack([multiply(column[:, None].copy()) for column in probes.T])]
    except Exception:  # the user's code may fail in any way on shapes it was not written for
        return False
    with suppress(Exception):  # csgraph.laplacian's operator, for one, takes no flat vector
        others.append(VectorProducts(network)(probes.copy().view(_FlatVector)))
    allowed = PRODUCT_ROUND_OFF * np.linalg.norm(together)
    return all(np.linalg.norm(together - other) <= allowed for other in others)


class _FlatVector(np.ndarray):
    """Refuses to broadcast against a column, where code written for blocks would fill a square."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        if ufunc.signature is None and (self.size, 1) in map(np.shape, inputs):
            raise ValueError("A flat vector met a column.")
        if "out" in options:
            options["out"] = tuple(map(self._plain, options["out"]))
        return getattr(ufunc, method)(*map(self._plain, inputs), **options)

    @staticmethod
    def _plain(value: Any) -> Any:
        return np.asarray(value) if isinstance(value, _FlatVector) else value
