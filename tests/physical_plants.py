"""Rods and power grids, with their full matrices written out apart from the package."""

from typing import NamedTuple

import control
import networkx as nx
import numpy as np
from scipy.linalg import block_diag

from graphon_control import GraphonSystem, W, per_node

NOMINAL_SPEED = 120 * np.pi
ANGLE = np.diag([1.0, 0, 0])


def heat(size, A=-W, **options):
    return GraphonSystem(nx.path_graph(size), A, coupling="laplacian", **options)


class Grid(NamedTuple):
    """The package's plant, Q and B, then the full A, B and Q."""

    system: GraphonSystem
    weight: object
    kick: object
    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray

    def gain(self):
        """By python-control, with every angle measured from that of the first generator."""
        relative = np.eye(len(self.A))[1:]
        relative[2::3, 0] = -1
        reduced = relative @ self.A[:, 1:], relative @ self.B, self.Q[1:, 1:]
        return control.lqr(*reduced, np.eye(self.B.shape[1]), method="scipy")[0] @ relative


def stiff_grid(size, batteries, seed=0):
    """Every fourth bus has a generator with a governor. The others are loads with little damping.

    A load's angle is a million times faster than a governor. Two idle states pad its node.
    """
    rng = np.random.default_rng(seed)
    lines = np.zeros((size, size))
    for bus in range(size):
        lines[bus, (bus + 1) % size] = rng.uniform(30, 300)
        lines[bus, (bus + 7) % size] = rng.uniform(10, 100) * (bus % 3 == 0)
    lines += lines.T
    own, pull, push, speed = [], [], [], []
    for bus in range(size):
        if bus % 4:
            damping = rng.uniform(0.1, 0.15) / NOMINAL_SPEED
            own.append(np.diag([0, -1, -1]))
            push.append([[1 / damping], [0], [0]])
            speed.append(np.zeros((3, 3)))
        else:
            rating = rng.uniform(5, 10) / NOMINAL_SPEED
            own.append([[0, 1, 0], [0, -0.2, 0.1 / rating], [0, -4 * rating, -0.2]])
            push.append([[0], [0.1 / rating], [0]])
            speed.append(np.diag([0, 100 * rating, 0]))
        pull.append(-np.array(push[-1]) @ ANGLE[:1])
    own, pull, push, speed = map(np.array, (own, pull, push, speed))
    system = GraphonSystem(
        lines,
        per_node(own) + per_node(pull) * W,
        per_node(push),
        coupling="laplacian",
        actuated=batteries,
    )
    laplacian = np.diag(lines.sum(axis=1)) - lines
    return Grid(
        system,
        ANGLE * W + per_node(speed),
        per_node(push),
        block_diag(*own) + block_diag(*pull) @ np.kron(laplacian, np.eye(3)),
        block_diag(*push)[:, batteries],
        np.kron(laplacian, ANGLE) + block_diag(*speed),
    )
