"""Weights that were computed in float32."""

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close

from graphon_control import GraphonLQR, GraphonSystem, InputError, W

A = np.eye(4, k=1) - np.eye(4) - 0.1 * W
SYSTEM = GraphonSystem(nx.path_graph(3), A, np.eye(4), coupling="laplacian")


def weight(levels, seed, dtype):
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0].astype(dtype)
    return axes @ np.diag(np.array(levels, dtype)) @ axes.T


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "options",
    [
        lambda full, singular: {"Q": full, "R": full, "Qf": full, "horizon": 1},
        lambda full, singular: {"Q": singular},
        lambda full, singular: {"Q": 1e5 / 3 * singular.astype(float) * W},
        lambda full, singular: {"Q": singular * (1 - W / 3) + full * W / 3},
        lambda full, singular: {"Q": 0, "Qf": singular * (1 - W) ** 2, "horizon": 1},
        lambda full, singular: {
            "Q": singular @ singular + singular,
            "R": full @ full,
            "N": singular @ full,
        },
    ],
)
def test_single_precision_weights_are_accepted(options, seed):
    single, double = (
        GraphonLQR(
            SYSTEM, **options(weight([1, 2, 3, 0.7], seed, t), weight([3, 0.7, 0, 0], seed, t))
        )
        for t in (np.float32, float)
    )
    assert_close(single.gain(), double.gain(), 1e-4)


def test_only_the_symmetric_part_counts():
    q, plant = weight([1, 2, 3, 0.7], 0, np.float32).astype(float), SYSTEM.to_statespace()
    exact = control.lqr(plant, np.kron(np.eye(3), (q + q.T) / 2), np.eye(12), method="scipy")[0]
    assert_close(GraphonLQR(SYSTEM, q).gain(), exact, 1e-12)


@pytest.mark.parametrize(
    "Q, message",
    [
        (np.eye(4) + 1e-5 * np.eye(4, k=1), "not symmetric"),
        (weight([1, 1, 1, -1e-4], 0, float), "Q is negative"),
        (np.diag([1, 1, 1, -1e-9]), "Q is negative"),
        (np.diag([1, 1, 1, 0]) + 1e-4 * np.eye(4)[::-1], "Q is negative"),
        (W - 1e-9, "Q is negative"),
    ],
)
def test_larger_faults_are_still_refused(Q, message):
    with pytest.raises(InputError, match=message):
        GraphonLQR(SYSTEM, Q).gain()
