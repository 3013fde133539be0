"""Integral action: the plant with dz/dt = C x, or z⁺ = z + C x.

A node's integrators follow its own states. Those of a whole matrix C are numbered, and follow all
states.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError, NotStabilizableError
from ..support.checks import Array
from ..support.labels import default_names
from .expression import term_of
from .layouts import Layout, Listing, NodeLayout, numbered
from .model import Plant, Stated, why_unlike
from .ports import Elimination, Ports
from .terms import Blocks, Term
from .whole import Whole, results_of, selection


def checked_action(ports: Ports, c: Term) -> Term:
    """C on the plant's own states. It is whole unless those are listed node by node."""
    own = ports.own
    if not isinstance(c, Whole):
        n = len(own.names)
        if own.is_regular and c.shape[1:] not in ((), (n,)):
            raise InputError(
                f"integral_action has shape {c.shape}, but needs a column for each of a node's {n} "
                "state(s), and a row for each of its integrators."
            )
        c = ports.between(c, "integral_action", results_of(c, own, "z"), own)
        if isinstance(c, Whole):  # a row of zeros stands for a node without an integrator
            c = Whole.of(c.value[np.flatnonzero(abs(c.value).sum(axis=1))])
    if c.is_zero:
        raise InputError("integral_action is zero, so it integrates nothing. Leave it out.")
    if isinstance(c, Whole) and not (sums := abs(c.value).sum(axis=1)).all():
        raise InputError(
            f"Row {sums.argmin()} of integral_action is zero, so it integrates nothing. Leave "
            "it out."
        )
    return c


def state_layout(ports: Ports, c: Term) -> Layout:
    """The own states, and then z, or z0, z1, ...; or zz if those are taken."""
    own = ports.own
    count = 1 if isinstance(c, Whole) else (c.shape or (own.width,))[0]
    names = default_names("z", count)
    while set(names) & {*own.names, *ports.inputs.names}:
        names = tuple(f"z{name}" for name in names)
    if not isinstance(c, Whole):
        return NodeLayout(own.topology, own.names + names)
    return own.listed().followed_by(numbered(names[0], c.value, own))


def with_integrators(plant: Plant, c: Term) -> Plant:
    """The augmented plant, with A = [[A, 0], [C, 0]] and B = [[B], [0]], for a `checked_action`.

    In discrete time the last block of A is I. Where C takes in an algebraic state, that brings the
    inputs and the loads in with it.
    """
    ports = replace(plant.ports, states=state_layout(plant.ports, c))
    elimination = ports.elimination
    is_by_node = not isinstance(c, Whole) and not (elimination and elimination.is_whole)
    larger = _with_room(replace(plant, ports=ports), is_by_node)
    inner = _Parts.of(larger.own_entries if not is_by_node else None, plant.states, larger.states)
    outer = _Parts.of(ports.own_entries if not is_by_node else None, ports.own, ports.states)
    product = ports.product

    def stacked(dynamics: Term, taken_in: Term | None) -> Term:
        """The rows of the own states, above those of the integrators."""
        own = product(inner.own, dynamics)
        return ports.sum(own, product(inner.added, c, taken_in)) if taken_in else own

    from_states = elimination.from_states if elimination else term_of(1)
    a = product(stacked(plant.a, from_states), inner.own.transposed())
    if plant.dt:
        a = ports.sum(a, product(inner.added, inner.added.transposed()))
    stated = plant.stated
    if stated:
        mass = stated.mass and _beside_identity(ports, outer, stated.mass, outer)
        stated = Stated(with_integrators(stated.plant, c), mass, stated.period)
    return replace(
        larger,
        ports=_with_elimination(ports, inner, outer),
        a=a,
        b=stacked(plant.b, elimination and elimination.from_inputs),
        b_everywhere=plant.b_everywhere and product(inner.own, plant.b_everywhere),
        load_map=stacked(plant.load_map or term_of(1), elimination and elimination.from_loads),
        stated=stated,
        unlike=plant.unlike or why_unlike({"integral_action": c}),
    )


class _Parts(NamedTuple):
    """The columns that place the own states, and the integrators, among all states."""

    own: Term
    added: Term

    @staticmethod
    def of(own_entries: Array | None, own: Layout, both: Layout) -> "_Parts":
        """Whole matrices for this mask, or without one the matrices of a node."""
        if own_entries is None:
            return _Parts(*map(term_of, np.split(np.eye(both.width), [own.width], axis=1)))
        masks = own_entries, ~own_entries
        return _Parts(*(selection(np.flatnonzero(mask), both.size).transposed() for mask in masks))


def _with_room(plant: Plant, is_by_node: bool) -> Plant:
    """The plant with the integrators of its ports listed among the solvers' states."""
    ports = plant.ports
    if is_by_node:
        names = ports.states.names[len(ports.own.names) :]
        states = replace(plant.states, names=plant.states.names + names)
        return replace(plant, states=states, integrators=len(names))
    added = ports.states.sites[~ports.own_entries]
    owners = np.r_[plant.states.sites.indices, added.indices[added.indptr[:-1]]]
    states = NodeLayout(plant.topology, ("x",), owners)
    return replace(plant, states=states, appended=added.shape[0])


def _beside_identity(ports: Ports, rows: _Parts, term: Term, columns: _Parts) -> Term:
    """[[term, 0], [0, I]]."""
    own = ports.product(rows.own, term, columns.own.transposed())
    return ports.sum(own, ports.product(rows.added, columns.added.transposed()))


def _with_elimination(ports: Ports, inner: _Parts, outer: _Parts) -> Ports:
    """The ports, with an elimination that passes the integrators through."""
    old = ports.elimination
    if old is None:
        return ports
    pick = _beside_identity(ports, inner, old.pick, outer)
    new = Elimination(
        kept=sparse.csr_array(ports.matrix(pick)).indices,
        pick=pick,
        from_states=_beside_identity(ports, outer, old.from_states, inner),
        from_inputs=ports.product(outer.own, old.from_inputs),
        from_loads=ports.product(outer.own, old.from_loads),
    )
    return replace(ports, elimination=new)


def in_use(ports: Ports, c: Term) -> Array | None:
    """A mask (nodes, count) of the integrators whose row of C is not zero.

    It is None if C is alike at all nodes, or whole.
    """
    if c.polynomial is not None or isinstance(c, Whole) or not ports.topology.n_nodes:
        return None
    count = ports.states.width - ports.own.width
    matrix = c.matrix(ports.frame, (count, ports.own.width))
    probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
    return (matrix @ probe != 0).reshape(-1, count)


def without_idle(weights: dict[str, Term], ports: Ports, used: Array) -> dict[str, Term]:
    """The weights, with none on the integrators that are not `used`, which nothing can move."""
    kept = np.c_[np.ones((len(used), ports.own.width)), used]
    mask = Blocks(kept[:, :, None] * np.eye(ports.states.width))
    masked = {name: ports.product(mask, weights[name], mask) for name in ("Q", "Qf")}
    masked["N"] = weights["N"] if weights["N"].is_zero else ports.product(mask, weights["N"])
    return {**weights, **masked}


def require_enough_inputs(plant: Plant, used: Array | None) -> None:
    """Refuse more integrators than inputs: it takes one steady input to hold each of them still."""
    ports = plant.ports
    needed = plant.integrators
    inputs = plant.node_shape[1]
    scope = "a node"
    if used is not None or plant.coupled_by:
        needed = ports.states.size - ports.own.size if used is None else int(used.sum())
        inputs = plant.shape[1]
        scope = "the network"
    if needed <= inputs:
        return
    remedy = (
        "Give integral_action fewer rows, or with actuated= write it as "
        "per_node({node: C, ...}, default=0) on as many nodes as have inputs."
    )
    if isinstance(ports.states, Listing) or ports.inputs.has_numbered:
        remedy = (
            f"Give integral_action as a matrix with at most {inputs:,} row(s), and a column for "
            f"each of the {ports.own.size:,} states."
        )
    raise NotStabilizableError(
        f"The input cannot hold the integrators: {scope} has {needed:,} of them, and "
        f"{inputs:,} input(s). {remedy}",
        "the integrators",
    )
