"""Plants on all states, algebraic ones too, in which a reference for any state has a place.

The ordinary plant of `descriptor` has no algebraic states. So tracking poses its problem on one of
these, and takes the answer back.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..numerics.spectral.signals import TimeSignal
from ..support import matrices
from ..support.checks import Array
from ..support.matrices import NetworkMatrix
from .expression import term_of
from .model import Plant
from .signals import times_matrix
from .whole import Whole, selection


def algebraic_offset(plant: Plant, reference: TimeSignal, load: TimeSignal) -> TimeSignal | None:
    """Minus the algebraic states that the reference's others and the load give, with no input.

    It is None if there are none, or if the reference asks for just those.
    """
    ports = plant.ports
    if ports.elimination is None:
        return None
    from_states, _, from_loads = ports.maps
    width = ports.states.width

    def of_reference(values: Array) -> Array:
        x = ports.pick @ values.reshape(-1, values.shape[-1])
        return (ports.pick.T @ x - from_states @ x).reshape(values.shape)

    offset = reference.mapped(of_reference).plus(
        load.mapped(partial(times_matrix, -from_loads, width))
    )
    wanted = reference.plus(offset).samples().reshape(ports.states.size, -1)
    return offset if np.delete(wanted, ports.elimination.kept, axis=0).any() else None


def padded_plant(plant: Plant) -> Plant:
    """The plant with a state that stays at zero in the place of each algebraic one, and adds to it.

    A reference for that state then says how far the algebraic one is wanted from where the other
    states put it.
    """
    ports = plant.ports
    elimination = ports.elimination
    assert elimination and plant.stated and plant.load_map
    product = ports.product
    pick = elimination.pick
    spread = partial(product, pick.transposed())
    entries = np.arange(ports.states.size)
    identity = (
        selection(entries, len(entries))
        if elimination.is_whole
        else term_of(np.eye(ports.states.width))
    )
    added = ports.sum(identity, product(term_of(-1), spread(pick)))
    from_states = ports.sum(product(elimination.from_states, pick), added)
    elimination = elimination._replace(kept=entries, pick=identity, from_states=from_states)
    return replace(
        plant,
        ports=replace(ports, elimination=elimination),
        a=spread(plant.a, pick),
        b=spread(plant.b),
        b_everywhere=None,
        load_map=spread(plant.load_map),
        states=plant.stated.plant.states,
        stated=None,
    )


def plant_at_rest(plant: Plant) -> tuple[Plant, NetworkMatrix]:
    """A plant on all states with the same steady states and the stated sparse matrices; and its E.

    A discrete plant stays discrete, since a solver must know that its drift carries the round-off
    of E. So its rows are scaled until E is about the identity.
    """
    assert plant.stated
    equations = plant.stated.plant
    mass = plant.stated.mass_matrix
    if plant.stated.period or not plant.dt:
        return equations, mass
    probe = np.random.default_rng(0).uniform(1, 2, equations.shape[0])
    of_mass, of_drift = (
        (abs(matrix) if sparse.issparse(matrix) else matrix) @ probe
        for matrix in (mass, equations.matrices[0])
    )
    sizes = abs(np.where(of_mass != 0, of_mass, of_drift))
    scale = Whole.of(sparse.diags_array(2.0 ** -np.floor(np.log2(sizes)), format="csr"))
    ports = equations.ports
    discrete = replace(
        equations,
        dt=plant.dt,
        a=ports.sum(ports.product(scale, equations.a), term_of(1)),
        b=ports.product(scale, equations.b),
        load_map=scale,
        unlike="its rows are scaled",
    )
    return discrete, matrices.product(scale.value, mass)
