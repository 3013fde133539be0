"""Finite networks."""

from collections.abc import Hashable, Iterable
from typing import Any

from .adjacency import as_adjacency


class StepGraphon:
    """A finite undirected network."""

    def __init__(
        self,
        network: Any,
        *,
        weight: str | None = "weight",
        nodes: Iterable[Hashable] | None = None,
        symmetrize: str | None = None,
        self_loops: bool = True,
    ) -> None:
        self.adjacency, labels = as_adjacency(network, weight, nodes, symmetrize, self_loops)
        self.nodes = tuple(labels)
