"""The one choice of path: which ways to an answer are open, and in what order to try them.

Every job prices its paths from the table in `costs`, and hands them to `ranked`. A path is either
direct, with a fixed price and an exact result, or iterative, and may then fall short.

    "eig", "dense"   the direct path, at any size that fits in memory
    "matrix-free"    the iterative paths, cheapest first; the direct one only if those fail
    "auto"           the cheapest first, and none after the direct one, since none does better

Only coupled tracking adds to that order, since one of its two dense solvers may fall short.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum, auto
from math import inf, isnan
from typing import TypeVar

from ..errors import TooLargeError
from ..support.matrices import FEW_STATES
from ..support.memory import fits_in_memory, require_memory
from . import costs

METHODS = ("auto", "eig", "matrix-free", "dense")

# Cubic work is started unasked up to these sizes only, where it takes minutes.
MOST_DENSE_STATES = 2500
MOST_NODES_FOR_EIG = 10_000
# How many matrices of full size the dense Riccati solvers and the eigensolver hold at once.
DENSE_COPIES = 40
EIGH_COPIES = 4
# A constant gain with so few rows, or so few columns, costs less to form than the hundreds of
# controls that a simulation takes.
FEW_GAIN_ROWS = 50
FEW_GAIN_COLUMNS = 1500

Answer = TypeVar("Answer")


class Path(Enum):
    """A way to an answer."""

    EIGENPAIRS = auto()  # a full eigendecomposition of W
    DENSE = auto()  # dense matrices of the whole network
    PRODUCTS = auto()  # an iteration on sparse products
    TRAJECTORIES = auto()  # the regulator's iteration that is run for each state: Galerkin
    WHOLE_GAIN = auto()  # the regulator's iteration that is run once for all states: Newton-ADI
    FACTORS = auto()  # sparse LU factors


class Shortcut(Enum):
    """A step within a path, which is taken wherever the size allows and so has no price."""

    FORMED_GAIN = auto()  # the gain as a matrix, within a simulation
    SLOW_MODES = auto()  # a second level of the preconditioner, on modes that span the network
    DENSE_MODES = auto()  # all eigenvalues of a small block, in the search for an unreachable mode
    UNIT_VECTORS = auto()  # a diagonal from every column, and not from random probes


DIRECT = (Path.EIGENPAIRS, Path.DENSE)

_closed: list[Path | Shortcut] = []


@contextmanager
def closed(*paths: Path | Shortcut) -> Iterator[None]:
    """Choose, in all threads, as if every network were too large for these paths.

    This is how a test sends a small plant, whose answer it can check, down a large plant's path.
    """
    _closed.extend(paths)
    try:
        yield
    finally:
        for path in paths:
            _closed.remove(path)


def is_open(path: Path | Shortcut) -> bool:
    """Whether the path may be taken unasked, if its size allows."""
    return path not in _closed


def dense_is_open(size: int) -> bool:
    """Whether work on dense matrices with this side may be started unasked."""
    fits = size <= MOST_DENSE_STATES and fits_in_memory(DENSE_COPIES * size**2)
    return fits and is_open(Path.DENSE)


def eigenpairs_are_open(nodes: int) -> bool:
    """Whether a full eigendecomposition of so many nodes may be started unasked."""
    fits = nodes <= MOST_NODES_FOR_EIG and fits_in_memory(EIGH_COPIES * nodes**2)
    return fits and is_open(Path.EIGENPAIRS)


def require_dense(size: int, what: str, method: str) -> None:
    """Refuse dense work that does not fit, or that would take very long and was not asked for."""
    way_out = "Use control, cost and simulate, which need sparse products only"
    require_memory(DENSE_COPIES * size**2, f"{what} for {size:,} states", f"{way_out}.")
    if method != "dense" and not dense_is_open(size):
        raise TooLargeError(
            f"{what} takes dense matrices, and {size:,} states are over the limit of "
            f'{MOST_DENSE_STATES:,} for that. {way_out}, or pass method="dense" and wait.'
        )


def ranked(method: str, seconds: Mapping[Path, float]) -> list[Path]:
    """The paths to try, in order. One that takes inf seconds is closed; of equals, the first wins.

    Parameters
    ----------
    method : one of `METHODS`
    seconds : the predicted time of each path that the job has, of which one is direct
    """
    if method in ("eig", "dense"):
        return [path for path in seconds if path in DIRECT]
    order = sorted((path for path in seconds if seconds[path] < inf), key=seconds.__getitem__)
    if method == "matrix-free":
        return sorted(order, key=lambda path: path in DIRECT)
    direct = [index for index, path in enumerate(order) if path in DIRECT]
    return order[: direct[0] + 1] if direct else order


def dense_or_products(method: str, size: int, dense: float, products: float) -> list[Path]:
    """`ranked` for a job with these two paths, which take so many seconds."""
    dense = dense if dense_is_open(size) else inf
    return ranked(method, {Path.DENSE: dense, Path.PRODUCTS: products})


def allows_dense(method: str, size: int) -> bool:
    """Whether to take the dense path of a job that prefers it at any price."""
    return method == "dense" or (method != "matrix-free" and dense_is_open(size))


def joint_method(*methods: str) -> str:
    """The method of a job that several designs share. Dense matrices may not fit, and go last."""
    return next((method for method in ("matrix-free", "dense") if method in methods), "auto")


def forms_gain(method: str, rows: int, columns: int) -> bool:
    """Whether a simulation forms a constant gain of this shape, or multiplies by it unformed."""
    if method == "dense":
        return True
    # Few rows are found by products too, but many take a dense solution.
    is_small = rows <= FEW_GAIN_ROWS or (columns <= FEW_GAIN_COLUMNS and method != "matrix-free")
    return is_small and is_open(Shortcut.FORMED_GAIN)


def forms_exponential(size: int, reach: float) -> bool:
    """Whether exp(h A) is formed, or applied by a series. `reach` is h times A's fastest rate."""
    # With some five entries in a row of A, the series then reads as many as a formed product.
    series_is_slower = 5 * costs.series_length(reach) > size
    return dense_is_open(size) and (size <= FEW_STATES or series_is_slower)


def first_within(
    tol: float, answers: Iterable[Answer], error: Callable[[Answer], float]
) -> Answer | None:
    """The first of some lazily computed answers that meets `tol`; or else the best, if any."""
    best = None
    least = inf
    for answer in answers:
        reached = error(answer)
        if reached <= tol:
            return answer
        if best is None or reached < least:
            best = answer
            least = inf if isnan(reached) else reached
    return best
