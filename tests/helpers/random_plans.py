"""Seeded windows with limits that bind, or cannot be kept."""

import networkx as nx
import numpy as np

from graphon_control import GraphonLQR, GraphonMPC, GraphonSystem, W, per_node

from .plans import reference_plan


def random_window(seed, method="auto", unlike=False):
    """A controller, its state, and the reference. Its states come in units that span decades."""
    rng = np.random.default_rng(seed)
    size, n, m = rng.integers(3, 9), rng.integers(1, 4), rng.integers(1, 3)
    steps = int(rng.choice([1, 4, 12, 30]))
    graph = nx.gnm_random_graph(size, size + 1, seed=seed)
    w = nx.normalized_laplacian_matrix(graph).toarray()
    own, linked = rng.normal(size=(2, n, n))
    own *= rng.uniform(0.5, 1.1) / abs(np.linalg.eigvals(own)).max()
    linked *= 0.05
    b, root = rng.normal(size=(n, m)), rng.normal(size=(n, n))
    q, r = root @ root.T + 0.1 * np.eye(n), 10 ** rng.uniform(-3, 1) * np.eye(m)
    gains = rng.uniform(0.5, 2, size) if unlike else np.ones(size)
    nodes = np.eye(size)
    a = np.kron(nodes, own) + np.kron(w, linked)
    weights = [np.kron(nodes, each) for each in (q, r, np.zeros((n, m)), q)]
    matrices = [a, np.kron(np.diag(gains), b), *weights]
    x0 = rng.normal(size=size * n)
    free = reference_plan(matrices, x0, steps)
    limits = {}
    kind = rng.integers(4)
    if kind != 1:
        level = abs(free.inputs).max() * 10 ** rng.uniform(-1.3, 0)
        limits["inputs"] = (
            -level * rng.uniform(0.5, 1, (size * m, 1)),
            np.full((size * m, 1), level),
        )
    if kind:
        level = np.full((size * n, 1), abs(free.states[:, 1:]).max() * rng.uniform(0.3, 1.1))
        level[rng.random(size * n) < 0.3] = np.inf
        limits["states"] = -level, level
    penalty = 10 ** rng.uniform(-1, 3) if kind == 3 else None
    expected = reference_plan(matrices, x0, steps, penalty=penalty, **limits)

    units = 10 ** rng.uniform(-4, 4, n) if seed % 2 and not penalty else np.ones(n)
    scales = np.tile(units, size)
    ratios = np.outer(units, 1 / units)
    A = own * ratios + linked * ratios * W
    B = per_node(gains) * (units[:, None] * b) if unlike else units[:, None] * b
    system = GraphonSystem(graph, A, B, coupling="normalized_laplacian", dt=1)
    Q = q / np.outer(units, units)
    mpc = GraphonMPC(
        GraphonLQR(system, Q, r, Qf=Q, horizon=steps, method=method),
        input_limits=[side[:, 0] for side in limits.get("inputs", ())] or None,
        state_limits=[side[:, 0] * scales for side in limits.get("states", ())] or None,
        penalty=penalty,
    )
    return mpc, x0 * scales, expected
