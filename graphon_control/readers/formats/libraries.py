"""Reach the libraries that parse files: optional ones, and SciPy in any version."""

import importlib
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

from ..request import Request


def import_extra(module: str, extra: str, alternative: str, request: Request) -> ModuleType:
    """Import a library that comes with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"Reading {request.path} needs {library}. Run pip install {library}, or "
            f'pip install "path/to/graphon_control[{extra}]" with your clone; or {alternative}.'
        ) from error


def sparse_arrays(reader: Callable[..., Any]) -> dict[str, Any]:
    """Ask for sparse arrays: new versions warn unless told, and old ones lack the keyword."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}
