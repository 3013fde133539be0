"""The eigenvalues at which `numerics/spectral` asks for a function of W, and such functions."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .checks import Array
from .tolerances import EPS


@dataclass(frozen=True, eq=False)
class Directions:
    """A batch of eigenvalues, each known to within `resolution`.

    If `exact`, they belong to the network and invalid data on one is an error. Otherwise they
    are trial points of an iteration, and a function marks the invalid ones with NaN.
    """

    values: Array
    resolution: Any  # one number, or one for each
    exact: bool = True
    wording: str = "the direction with eigenvalue"
    # Trial points that later calls will ask about again, so that what is solved is worth keeping.
    recurring: bool = False

    @property
    def width(self) -> int:
        """How many nodes' worth of states one direction holds."""
        return 1

    def of(self, network: Hashable) -> "Directions":
        """The same directions, with W standing for another network.

        Only a `Block` tells networks apart. Beside one, these are outside the range of them all.
        """
        return self

    def evaluate(self, coefficients: Array) -> tuple[Array, Array]:
        """Values of a matrix polynomial, and the round-off in each entry."""
        points = self.values[:, None, None]
        value, slope, size = np.zeros((3, len(points), *coefficients.shape[1:]))
        for coefficient in coefficients[::-1]:
            slope = slope * points + value
            value = value * points + coefficient
            size = size * abs(points) + abs(coefficient)
        noise = 8 * EPS * size + np.reshape(self.resolution, (-1, 1, 1)) * abs(slope) * (
            points != 0
        )
        return without_noise(value, noise)

    def describe(self, index: int) -> str:
        """Name one direction in a message."""
        return f"{self.wording} {self.values[index]:.6g}"


@dataclass(frozen=True, eq=False)
class Block(Directions):
    """One large direction: a subspace on which each of several networks acts as a matrix.

    W stands for the one with the key `network`. None is the plant's own.
    """

    matrices: Mapping[Any, Array] = field(kw_only=True)
    network: Hashable = field(default=None, kw_only=True)

    @property
    def width(self) -> int:
        return len(self.matrices[None])

    def of(self, network: Hashable) -> "Block":
        return replace(self, network=network)

    def evaluate(self, coefficients: Array) -> tuple[Array, Array]:
        w = self.matrices[self.network]
        powers = (np.linalg.matrix_power(w, k) for k in range(len(coefficients)))
        terms = [np.kron(power, matrix) for power, matrix in zip(powers, coefficients)]
        value = np.sum(terms, axis=0)[None]
        noise = 8 * EPS * sum(abs(term).max() for term in terms)
        return without_noise(value, np.full_like(value, noise))

    def describe(self, index: int) -> str:
        return "the span of the networks"


class Domain(Protocol):
    """Where the functions to be applied are defined, may be sharp, and may be inaccurate."""

    def is_valid(self, directions: Directions) -> Array: ...

    @property
    def critical_points(self) -> Array: ...

    def accuracy_warning(self, directions: Directions, influence: Array) -> str | None:
        """What to warn of, if a result rests on trial points that were evaluated inaccurately.

        A relative error e at point j changes the result by a relative e × influence[j].
        """


class Everywhere:
    """The `Domain` of a function that is defined, smooth and accurate at every eigenvalue."""

    critical_points = np.zeros(0)

    def is_valid(self, directions: Directions) -> Array:
        return np.ones(len(directions.values), dtype=bool)

    def accuracy_warning(self, directions: Directions, influence: Array) -> str | None:
        return None


def without_noise(values: Array, noise: Array) -> tuple[Array, Array]:
    """Both, with zero for the values within their round-off: a square root would magnify them."""
    return np.where(abs(values) <= noise, 0.0, values), noise


def snapped(values: Array, ends: Array, resolution: float) -> Array:
    """Estimates of eigenvalues, kept between `ends`, with those within round-off of 0 set to 0."""
    values = np.clip(values, ends[0], ends[-1])
    return np.where(abs(values) <= resolution, 0.0, values)


# Maps k directions to an array (F, k, p, n): F matrix-valued functions of the eigenvalue.
ModalFunction = Callable[[Directions], Array]
# A linear map in time on some of a batch's directions, which may repeat: it takes samples
# (K, k, n, batch) and the index of those k directions, and gives (F, k, p, batch).
Sweep = Callable[[Array, Array], Array]
TimeMap = Callable[[Directions], Sweep]
