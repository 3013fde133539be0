"""The weights of a plant with algebraic states or an E, on the states that the solvers work on.

With X = T x + D u, the cost in X and u is one in x and u with

    q = TᵀQ T,    n = Tᵀ(Q D + N),    r = R + DᵀQ D + DᵀN + NᵀD,    z = TᵀQf T.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..numerics.choice import dense_is_open
from ..numerics.grounding import Grounding, clean_product, costless_groups
from ..numerics.problem import CoupledProblem
from ..support.matrices import NetworkMatrix, to_dense
from .model import Plant
from .ports import Ports
from .terms import Term


def reduced_weights(ports: Ports, weights: dict[str, Term]) -> dict[str, Term]:
    """Q, R, N and Qf without the algebraic states."""
    if ports.elimination is None:
        return weights
    t, d = ports.elimination.from_states, ports.elimination.from_inputs
    product = ports.product
    q_d = product(weights["Q"], d)
    r = ports.sum(weights["R"], product(d.transposed(), q_d))
    if not weights["N"].is_zero:
        mixed = product(d.transposed(), weights["N"])
        r = ports.sum(r, mixed, mixed.transposed())
        q_d = ports.sum(q_d, weights["N"])
    q, z = (product(t.transposed(), weights[name], t) for name in ("Q", "Qf"))
    return {"Q": q, "R": r, "N": product(t.transposed(), q_d), "Qf": z}


def with_exact_groups(problem: CoupledProblem, plant: Plant, q: NetworkMatrix) -> CoupledProblem:
    """The reduced problem, in which costless groups cost and move just as in the stated one.

    A grid's common angle costs nothing and rests. The solves with E and with the algebraic
    equations blur both facts, and the solvers would then see a faint leak. So the column of each
    group's ground is replaced, by what makes the product with the group right. `q` is the weight as
    stated.
    """
    stated = plant.stated
    assert stated and plant.load_map
    drift = stated.plant.matrices[0]
    if not (sparse.issparse(q) and sparse.issparse(drift) and dense_is_open(problem.dense_size)):
        return problem
    ports = plant.ports
    groups = costless_groups(q, ports.states.width)
    motion = clean_product(drift, groups)
    picked = ports.pick @ groups
    off_algebraic = abs(motion - ports.pick.T @ (ports.pick @ motion)).sum(axis=0) == 0
    chosen = np.flatnonzero(off_algebraic & (picked.sum(axis=0) > 0))
    if not chosen.size:
        return problem

    own = ports.own_entries
    motion = motion[:, chosen].toarray()
    load_map = plant.load_map.matrix(plant.frame, (plant.states.width, ports.own.width))
    images = load_map @ motion[own] + ports.pick @ (motion * ~own[:, None])
    a, q, n = (sparse.csr_array(to_dense(each)) for each in (problem.a, problem.q, problem.n))
    grounding = Grounding.of(sparse.csr_array(picked[:, chosen]), a)
    from_grounds = grounding.differences @ grounding.contract
    identity = sparse.eye_array(problem.n_states, format="csr")
    at_grounds = identity[grounding.grounds]
    if problem.timeline.discrete:
        images += picked[:, chosen].toarray()
    q = from_grounds.T @ (q @ from_grounds)
    return replace(
        problem,
        a=sparse.csr_array(a @ from_grounds + sparse.csr_array(images) @ at_grounds),
        q=sparse.csr_array((q + q.T) / 2),
        n=sparse.csr_array(from_grounds.T @ n),
    )
