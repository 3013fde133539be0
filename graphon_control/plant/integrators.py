"""Integral action: the plant with dz/dt = C x, or z⁺ = z + C x, after each node's own states."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ..errors import InputError, NotStabilizableError
from ..support.checks import Array
from ..support.labels import default_names
from .expression import term_of
from .model import Plant
from .terms import Blocks, Product, Sum, Term


def with_integrators(plant: Plant, c: Term) -> Plant:
    """The augmented plant, with A = [[A, 0], [C, 0]] and B = [[B], [0]] at each node.

    In discrete time the last block of A is I. A number C stands for that multiple of the identity.
    """
    n = plant.node_shape[0]
    count = (c.shape or (n,))[0]
    if c.shape not in ((), (count, n)):
        raise InputError(
            f"integral_action has shape {c.shape}, but needs a column for each of a node's {n} "
            "state(s), and a row for each of its integrators. Matrices belong to one node."
        )
    if c.is_zero:
        raise InputError("integral_action is zero, so it integrates nothing. Leave it out.")
    # These columns place a node's own states, and its integrators, in the augmented state.
    own, added = np.split(np.eye(n + count), [n], axis=1)
    carry = 1.0 if plant.dt else 0.0
    a = Sum(_between(own, plant.a, own.T), _between(added, c, own.T))
    a = Sum(a, term_of(carry * added @ added.T))
    return replace(
        plant,
        a=a.on(plant.topology, "A"),
        b=Product(term_of(own), plant.b).on(plant.topology, "B"),
        names=(state_names(plant, c), plant.names[1]),
        integrators=count,
    )


def state_names(plant: Plant, c: Term) -> tuple[str, ...]:
    """A node's own states, and then z, or z0, z1, ...; or zz if those are taken."""
    names = default_names("z", (c.shape or plant.node_shape)[0])
    while set(names) & {*plant.names[0], *plant.names[1]}:
        names = tuple(f"z{name}" for name in names)
    return plant.names[0] + names


def _between(left: Array, term: Term, right: Array) -> Term:
    """left @ term @ right, for node matrices on both sides."""
    return reduce(Product, (term_of(left), term, term_of(right)))


def in_use(plant: Plant, c: Term) -> Array | None:
    """A mask (nodes, count) of the integrators whose row of C is not zero.

    It is None if C is alike at all nodes.
    """
    if c.polynomial is not None:
        return None
    count = plant.integrators
    matrix = c.matrix(plant.frame, (count, plant.node_shape[0] - count))
    probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
    return (matrix @ probe != 0).reshape(-1, count)


def without_idle(weights: dict[str, Term], plant: Plant, used: Array) -> dict[str, Term]:
    """The weights, with none on the integrators that are not `used`, which nothing can move."""
    kept = np.c_[np.ones((len(used), len(plant.own_names))), used]
    mask = Blocks(kept[:, :, None] * np.eye(plant.node_shape[0]))
    masked: dict[str, Term] = {
        name: Product(mask, Product(weights[name], mask)) for name in ("Q", "Qf")
    }
    masked["N"] = weights["N"] if weights["N"].is_zero else Product(mask, weights["N"])
    return {**weights, **{name: term.on(plant.topology, name) for name, term in masked.items()}}


def require_enough_inputs(plant: Plant, used: Array | None) -> None:
    """Refuse more integrators than inputs: it takes one steady input to hold each of them still."""
    needed = plant.integrators
    inputs = plant.node_shape[1]
    scope = "a node"
    if used is not None or plant.actuated is not None:
        needed = needed * plant.frame.network.n_nodes if used is None else int(used.sum())
        inputs = plant.shape[1]
        scope = "the network"
    if needed > inputs:
        raise NotStabilizableError(
            f"The input cannot hold the integrators: {scope} has {needed:,} of them, and "
            f"{inputs:,} input(s). Give integral_action fewer rows, or with actuated= write it as "
            "per_node({node: C, ...}, default=0) on as many nodes as have inputs.",
            "the integrators",
        )
