"""Find the network among the variables of a file: a square matrix, or a MATPOWER case."""

from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import Any

from scipy import sparse

from ..network import Network
from ..request import Request
from .matpower import COLUMNS, from_case

Shape = tuple[int, ...]
# What MATPOWER and PYPOWER save beside a case that is not in a struct. Any may happen to be square.
CASE_FIELDS = {"bus", "branch", "gen", "gencost", "areas", "dcline", "order"}
# How deep in structs a case hides its other fields. It bounds the work on a name full of dots.
MAX_DEPTH = 16


def from_variables(
    shapes: Mapping[str, Shape], load: Callable[[str], Any], request: Request
) -> Network:
    """Read the network that `variable=` names, or else the only one."""
    cases = {name for name in shapes if _tables(name, shapes) and not _too_narrow(name, shapes)}
    name = _choose(shapes, cases, request)
    if name in cases:
        return from_case(load(name.removesuffix("branch") + "bus"), load(name), request)
    return checked_matrix(load(name), request)


def checked_matrix(matrix: Any, request: Request) -> Network:
    """Refuse a stored matrix whose shape or indices are unsafe to compute with."""
    if not _is_square(matrix.shape):
        raise request.error(
            f"The array has the shape {matrix.shape}. Save a square adjacency matrix, "
            "or write a list of edges as text."
        )
    request.limit_nodes(matrix.shape[0])
    if sparse.issparse(matrix) and hasattr(matrix, "check_format"):
        with request.parsing("sparse matrix"):
            matrix.check_format(full_check=True)
    return Network(matrix)


def _choose(shapes: Mapping[str, Shape], cases: set[str], request: Request) -> str:
    """Return the name of a matrix, or of a case's table of branches."""
    wanted, needs_case = request.variable, request.format == "matpower"
    if wanted is not None and wanted in (cases if needs_case else shapes):
        return wanted
    candidates = [
        name
        for name, shape in shapes.items()
        if (name in cases or (not needs_case and _is_square(shape) and shape != (1, 1)))
        and not _is_inside_a_case(name, cases)
        # `variable=` may name a struct, or a field without it.
        and (wanted is None or f".{wanted}." in f".{name}.")
    ]
    for name in shapes:
        is_meant = wanted is None or f".{wanted}." in f".{name}."
        if is_meant and (fault := _too_narrow(name, shapes)):
            if not candidates:
                raise request.error(f"{fault} Save the whole table.")
            if candidates == [name]:
                request.warn(f"{fault} {name!r} was read as a matrix. Pass variable={name!r}.")
    if "Problem.A" in candidates and all(name.startswith("Problem.") for name in candidates):
        return "Problem.A"  # SuiteSparse keeps auxiliary matrices beside it
    matrices = [name for name in candidates if name not in cases]
    if len(matrices) == 1 < len(candidates):
        request.warn(
            f"The matrix {matrices[0]!r} was read, and not the MATPOWER case beside it. Pass "
            f"variable={matrices[0]!r} to confirm that, or variable={min(cases, key=len)!r}."
        )
        return matrices[0]
    problem, remedy = f"matrix {wanted!r}", "Pass one as variable=."
    if wanted is None:
        problem = "square matrix, and a lone number is no network"
        remedy = "Save the adjacency matrix in it, or a list of edges as text."
    if needs_case:
        problem = "MATPOWER case" if wanted is None else f"MATPOWER case {wanted!r}"
        remedy = "A case has a bus and a branch table. For a matrix, leave out format=."
    contents = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items()) or "none"
    if_none = f"The file holds no {problem}. Its numeric arrays: {contents}. {remedy}"
    return request.choose(candidates, "square matrices or cases", if_none)


def _tables(name: str, shapes: Mapping[str, Shape]) -> dict[str, Shape]:
    """The shapes of a case's two tables, if this is its table of branches."""
    tables = {table: shapes.get(name.removesuffix("branch") + table, ()) for table in COLUMNS}
    is_case = name.rpartition(".")[2] == "branch" and all(len(s) == 2 for s in tables.values())
    return tables if is_case else {}


def _too_narrow(name: str, shapes: Mapping[str, Shape]) -> str | None:
    """What keeps a pair of bus and branch tables from being a case."""
    for table, (_, width) in _tables(name, shapes).items():
        if width < (needed := COLUMNS[table][-1] + 1):
            return (
                f"The {table} table has too few columns for a MATPOWER case: {width}, not {needed}."
            )
    return None


def _is_inside_a_case(name: str, cases: set[str]) -> bool:
    """Whether this is another field of a case, such as the copy of its tables in `order`."""
    *owners, _ = parts = name.split(".", MAX_DEPTH)
    tables = [owner + "branch" for owner in accumulate(owner + "." for owner in owners)]
    tables += ["branch"] * (parts[0] in CASE_FIELDS)
    return any(table in cases and table != name for table in tables)


def _is_square(shape: Shape) -> bool:
    return len(shape) == 2 and shape[0] == shape[1] > 0
