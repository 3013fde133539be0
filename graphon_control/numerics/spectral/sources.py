"""Holders of eigenpairs, which every design on one network shares."""

from collections.abc import Callable
from typing import Any

from .eigenpairs import Eigenpairs
from .operators import Source


class Deferred(Source):
    """Eigenpairs that a function will compute."""

    def __init__(self, decompose: Callable[[], Any]) -> None:
        self._decompose = decompose

    def _find_eigenpairs(self) -> Any:
        return self._decompose()


class Known(Source):
    """Eigenpairs that are at hand."""

    def __init__(self, pairs: Eigenpairs) -> None:
        self.eigenpairs = pairs
        self._is_decomposed = True

    def _find_eigenpairs(self) -> Eigenpairs:
        return self.eigenpairs
