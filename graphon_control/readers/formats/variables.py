"""Find the network among the variables of a file: a square matrix, or a MATPOWER case."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import Any

from scipy import sparse

from ..request import Network, Request
from .matpower import COLUMNS, THREE_PHASE_WARNING, from_case

Shape = tuple[int, ...]
# What MATPOWER and PYPOWER save beside a case that is not in a struct. Any may happen to be square.
CASE_FIELDS = {"bus", "branch", "gen", "gencost", "areas", "dcline", "order"}
# A field in a case is nested at most this deep, which bounds the work on a name full of dots.
MAX_DEPTH = 16
CASE_WIDTH = COLUMNS["branch"][-1] + 1


def from_variables(
    shapes: Mapping[str, Shape], load: Callable[[str], Any], request: Request
) -> Network:
    """Read the network that `variable=` names, or else the only one."""
    # A case goes by the name of its table of branches.
    widths = {name: shape[1] for name, shape in shapes.items() if len(shape) == 2}
    branches = (name for name in widths if f".{name}".endswith(".branch"))
    buses = {name: name.removesuffix("branch") + "bus" for name in branches}
    pairs = {name for name, bus in buses.items() if widths.get(bus, 0) > 1}
    cases = {name for name in pairs if widths[name] >= CASE_WIDTH}
    name = _choose(shapes, cases, request)
    if name in cases:
        bus = load(buses[name])
        branch = load(name)
        gen = None
        if (gen_name := name.removesuffix("branch") + "gen") in widths:
            with suppress(Exception):  # a damaged or oversized table costs only the capacity
                gen = load(gen_name)
        network = from_case(bus, branch, gen, request)
        if all(shapes.get(f"{buses[name]}3p", [0])):
            request.warn(THREE_PHASE_WARNING)
        return network
    if name in pairs and name != request.variable:
        cause = f"{name!r} has too few columns for a MATPOWER case, and was read as a matrix"
        request.warn(f"{cause}. Pass variable={name!r} to confirm that, or save all {CASE_WIDTH}.")
    return checked_matrix(load(name), request)


def checked_matrix(matrix: Any, request: Request) -> Network:
    """Refuse a stored matrix whose shape or indices are unsafe to compute with."""
    if not _is_square(matrix.shape):
        raise request.error(f"The shape is {matrix.shape}. Save a square matrix, or edges as text.")
    request.limit("nodes", matrix.shape[0])
    if sparse.issparse(matrix) and hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return Network(matrix)


def _choose(shapes: Mapping[str, Shape], cases: set[str], request: Request) -> str:
    """The name of the one matrix or case that can be meant."""
    wanted = request.variable
    needs_case = request.format == "matpower"
    if wanted is not None and wanted in (cases if needs_case else shapes):
        return wanted
    candidates = [
        name
        for name, shape in shapes.items()
        if (name in cases or (not needs_case and _is_square(shape) and shape != (1, 1)))
        and not _is_inside_a_case(name, cases)
        and (wanted is None or f".{wanted}." in f".{name}.")  # a struct, or a field without it
    ]
    if "Problem.A" in candidates and all(name.startswith("Problem.") for name in candidates):
        return "Problem.A"  # SuiteSparse keeps auxiliary matrices beside it
    matrices = [name for name in candidates if name not in cases]
    if len(matrices) == 1 < len(candidates):
        request.warn(
            f"The matrix {matrices[0]!r} was read, and not the MATPOWER case beside it. Pass "
            f"variable={matrices[0]!r} to confirm that, or variable={min(cases, key=len)!r}."
        )
        return matrices[0]
    problem = f"matrix {wanted!r}" if wanted else "square matrix larger than a lone number"
    contents = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items()) or "none"
    if_none = (
        f"The file holds no {'MATPOWER case' if needs_case else problem}. Its numeric arrays: "
        f"{contents}. Pass one as variable=, or save a square matrix, or a MATPOWER case with "
        f"{CASE_WIDTH} columns in its branch table. Save a list of edges as text."
    )
    return request.choose(candidates, "square matrices or cases", if_none)


def _is_inside_a_case(name: str, cases: set[str]) -> bool:
    """Whether this is another field of a case, such as the copy of its tables in `order`."""
    parts = name.split(".", MAX_DEPTH)
    # The structs around a.b.c are "a." and "a.b.".
    structs = accumulate(part + "." for part in parts[:-1])
    tables = [struct + "branch" for struct in structs]
    if parts[0] in CASE_FIELDS:
        tables.append("branch")
    return any(table in cases and table != name for table in tables)


def _is_square(shape: Shape) -> bool:
    return len(shape) == 2 and shape[0] == shape[1] > 0
