"""Pair a network with a separate input network, for which W stands inside B."""

from ..errors import InputError, TooLargeError, warn
from ..graphons.base import Graphon, topology_of
from ..graphons.step import StepGraphon
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..numerics.spectral.joint_span import JointSpan, joint_span
from ..numerics.spectral.operators import Source


def on_same_nodes(inputs: Graphon, network: Graphon) -> Graphon:
    """The input network in the node order of the network. A bare matrix is taken as it is."""
    sizes = [topology_of(graphon).n_nodes for graphon in (inputs, network)]
    if sizes == [None, None]:
        return inputs
    if None in sizes:
        raise InputError(
            "One network is finite and the other a continuum. Pass graphon.discretize(n) for it."
        )
    given, wanted = (topology_of(graphon).finite("input_network") for graphon in (inputs, network))
    if given.n_nodes != wanted.n_nodes:
        raise InputError(
            f"input_network has shape {(given.n_nodes,) * 2}, but the network has shape "
            f"{(wanted.n_nodes,) * 2}. They need the same nodes; add any isolated ones."
        )
    if not given.labelled or given.nodes == wanted.nodes:
        return inputs
    wanted.require_known(given.nodes, "input_network")
    order = given.indices(wanted.nodes)
    return StepGraphon(
        given.entries()[order][:, order], nodes=wanted.nodes, directed=given.directed
    )


def span_of(network: Source, inputs: Source) -> JointSpan | Eigenpairs:
    """The joint span of both networks' eigenvectors, on which the problem does not decouple."""
    try:
        span = joint_span(network.eigenpairs, inputs.eigenpairs)
    except TooLargeError:
        raise TooLargeError(
            "With an input_network, the directions that both networks span must fit in memory, and "
            "these do not. Use networks of low rank (a Laplacian is not), or one network only."
        ) from None
    if not span.null:
        warn(
            f"The two networks together span all {span.basis.dimension:,} directions, so this is "
            "the dense problem: exact, but no cheaper than control.lqr."
        )
    return span
