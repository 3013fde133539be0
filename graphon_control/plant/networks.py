"""All the networks that W stands for in a problem: the plant's own, and any others on its nodes.

Several networks share no eigendirections. But if their ranks are low, the problem still splits in
two: the joint span of their ranges, and the rest, on which every W is zero.
"""

import os
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from ..errors import InputError, TooLargeError, warn
from ..graphons.base import Graphon, topology_of
from ..graphons.step import StepGraphon
from ..graphons.topology import Topology
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..numerics.spectral.joint_span import JointSpan, joint_span
from ..numerics.spectral.operators import SMALL_NETWORK, Deferred, Source
from ..readers import read_network
from ..support.caching import cached_property


class OtherNetwork(NamedTuple):
    """A network that is not the plant's, and its coupling; None stands for the plant's."""

    graphon: Graphon
    coupling: str | None = None


@dataclass(frozen=True, eq=False)
class Networks:
    """The plant's `graphon` under its `coupling`, and the `others` that some terms are in."""

    graphon: Graphon
    coupling: str
    others: tuple[OtherNetwork, ...]

    @property
    def members(self) -> dict[OtherNetwork | None, Graphon]:
        """Each network, under the key that `Directions.of` takes. None is the plant's own."""
        return {None: self.graphon, **{other: other.graphon for other in self.others}}

    @property
    def _sources(self) -> dict[OtherNetwork | None, Source]:
        return {
            key: topology_of(graphon).source((key and key.coupling) or self.coupling)
            for key, graphon in self.members.items()
        }

    @cached_property
    def source(self) -> Source:
        """Where functions of W are applied: on the one network, or on the span of all."""
        sources = self._sources
        return Deferred(partial(_span_of, sources)) if self.others else sources[None]

    @property
    def span_is_wide(self) -> bool:
        """Whether several finite networks span so much that it is no help. None may be directed."""
        size = topology_of(self.graphon).n_nodes
        if size is None or not self.others:
            return False
        sources = self._sources.values()
        if size <= SMALL_NETWORK:
            return sum(len(source.eigenpairs.values) for source in sources) >= size
        return not all(source.operator and source.operator.has_low_rank for source in sources)

    def require_one(self, what: str) -> None:
        """Refuse a request that rests on the eigendirections of a single network."""
        if not self.others:
            return
        remedy = "Use control, gain, cost and simulate of GraphonLQR."
        if topology_of(self.graphon).n_nodes is None:
            remedy = (
                "Use control, cost and simulate of GraphonLQR. For a controller of n nodes, design "
                "anew with graphon.discretize(n) in place of each graphon."
            )
        raise InputError(
            f"{what} rests on the eigendirections of one network, and so has no meaning with an "
            f"input_network or a term in another network. {remedy}"
        )


def as_graphon(network: Any) -> Graphon:
    """Accept a graphon, a path, or anything that `StepGraphon` takes."""
    if isinstance(network, Graphon):
        return network
    is_path = isinstance(network, (str, os.PathLike))
    return read_network(network) if is_path else StepGraphon(network)


def require_plain_coupling(coupling: str | None) -> None:
    """Refuse a coupling that a continuum does not have."""
    if coupling not in (None, "graphon"):
        raise InputError(
            f"coupling={coupling!r} applies to finite networks. Leave it out on a continuum "
            "graphon, or pass graphon.discretize(n)."
        )


def on_same_nodes(other: Graphon, topology: Topology, name: str) -> Graphon:
    """The `other` network in the node order of the plant's. A bare matrix is taken as it is.

    `name` is what an error calls it.
    """
    sizes = [topology_of(other).n_nodes, topology.n_nodes]
    if sizes == [None, None]:
        return other
    if None in sizes:
        kinds = ["a continuum" if size is None else "finite" for size in sizes]
        raise InputError(
            "{} is {}, and the plant's network is {}. Pass graphon.discretize(n) for the "
            "continuum.".format(name, *kinds)
        )
    given = topology_of(other).finite(name)
    wanted = topology.finite(name)
    if given.n_nodes != wanted.n_nodes:
        raise InputError(
            f"{name} has shape {(given.n_nodes,) * 2}, but the network has shape "
            f"{(wanted.n_nodes,) * 2}. They need the same nodes; add any isolated ones."
        )
    if not given.labelled or given.nodes == wanted.nodes:
        return other
    wanted.require_known(given.nodes, name)
    order = given.indices(wanted.nodes)
    return StepGraphon(
        given.entries()[order][:, order], nodes=wanted.nodes, directed=given.directed
    )


def _span_of(sources: dict[OtherNetwork | None, Source]) -> JointSpan | Eigenpairs:
    try:
        span = joint_span({key: source.eigenpairs for key, source in sources.items()})
    except TooLargeError:
        raise TooLargeError(
            "With several networks, the directions that they span together must fit in memory, and "
            "these do not. Use networks of low rank (a Laplacian is not), or on a finite network "
            "leave method out."
        ) from None
    if not span.null:
        warn(
            f"The networks together span all {span.basis.dimension:,} directions, so this is "
            "the dense problem: exact, but no cheaper than control.lqr."
        )
    return span
