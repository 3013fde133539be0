"""Choose the adjacency matrix among the variables of a file."""

from collections.abc import Mapping
from typing import Any

from scipy import sparse

from ..network import Network
from ..request import Request

Shape = tuple[int, ...]


def choose_variable(shapes: Mapping[str, Shape], request: Request) -> str:
    """Return the name that `variable=` asks for, or else that of the only square matrix."""
    contents = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items()) or "none"
    if (wanted := request.variable) is None:
        square = [name for name, shape in shapes.items() if _is_square(shape)]
        candidates = [name for name in square if shapes[name] != (1, 1)] or square
        if not candidates:
            raise request.error(
                f"The file holds no square matrix. Its numeric arrays: {contents}. "
                "Save the adjacency matrix in it."
            )
    elif wanted in shapes:
        return wanted
    else:  # a struct by its name, or a field without it
        candidates = [
            name
            for name, shape in shapes.items()
            if wanted in name.split(".") and _is_square(shape) and shape != (1, 1)
        ]
        if not candidates:
            raise request.error(
                f"The file has no matrix {wanted!r}. Its numeric arrays: {contents}. "
                "Pass one as variable=."
            )
    if "Problem.A" in candidates and all(name.startswith("Problem.") for name in candidates):
        return "Problem.A"  # SuiteSparse keeps auxiliary matrices beside it
    if len(candidates) > 1:
        raise request.error(
            f"The file holds several square matrices: {', '.join(map(repr, candidates))}. "
            "Pass one as variable=."
        )
    return candidates[0]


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


def _is_square(shape: Shape) -> bool:
    return len(shape) == 2 and shape[0] == shape[1] > 0
