"""Bridge the versions of SciPy's readers."""

import inspect
from collections.abc import Callable
from typing import Any


def sparse_arrays(reader: Callable[..., Any]) -> dict[str, Any]:
    """Ask for sparse arrays: new versions warn unless told, and old ones lack the keyword."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}
