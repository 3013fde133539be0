"""A weight or covariance that is negative is refused with its eigenvalue, and advice that fits."""

import networkx as nx
import numpy as np
import pytest

from graphon_control import (
    GraphonKalman,
    GraphonLQR,
    GraphonSystem,
    InputError,
    SparseLQR,
    StepGraphon,
    W,
    per_node,
)

# Rank one, until it was rounded. Its least eigenvalue is -0.0006.
ROUNDED = np.array([[0.333, 0.667], [0.667, 1.333]])
PATH = nx.path_graph(4)
PLANTS = {
    "decoupled": GraphonSystem(PATH, -np.eye(2) - W, coupling="laplacian"),
    "coupled": GraphonSystem(PATH, -np.eye(2) * per_node([1, 2, 3, 4]) - W, coupling="laplacian"),
}
USES = {
    "Q": lambda system, weight: GraphonLQR(system, weight).gain(),
    "R": lambda system, weight: GraphonLQR(system, 1, weight).gain(),
    "Qf": lambda system, weight: GraphonLQR(system, 1, Qf=weight, horizon=1).gain(),
    "QN": lambda system, weight: GraphonKalman(system, weight, 1).gain(),
    "RN": lambda system, weight: GraphonKalman(system, 1, weight).gain(),
    "noise": lambda system, weight: GraphonLQR(system, 1).simulate(np.ones(8), 1, noise=weight),
    "covariance": lambda system, weight: SparseLQR(
        GraphonLQR(system, 1), hops=1, covariance=weight
    ).gain(),
}


def refusal(name, system, weight):
    with pytest.raises(InputError, match=f"^{name} is ") as caught:
        USES[name](system, weight)
    return str(caught.value)


@pytest.mark.parametrize("weight", [ROUNDED, per_node({2: ROUNDED}, default=np.eye(2))])
@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("name", USES)
def test_a_rounded_matrix_is_refused_with_its_eigenvalue(name, plant, weight):
    message = refusal(name, PLANTS[plant], weight)
    assert "the eigenvalue -0.0006." in message
    assert "W" not in message
    assert name in ("R", "RN") or "rounded" in message


@pytest.mark.parametrize("name", ["Q", "Qf", "QN"])
def test_a_square_is_advised_only_where_w_is_at_fault(name):
    message = refusal(name, PLANTS["decoupled"], ROUNDED * (1 + W**2))
    assert "rounded" in message and "(1 - W) ** 2" not in message
    message = refusal(name, PLANTS["decoupled"], 3 - W)  # the largest eigenvalue is 2 + √2
    assert "it has the eigenvalue -0.414." in message and "(1 - W) ** 2" in message
    message = refusal(name, PLANTS["decoupled"], -2)
    assert "the eigenvalue -2." in message and "values of 0 or more" in message


@pytest.mark.parametrize("name", ["Q", "QN"])
def test_a_directed_network_gets_a_square_that_is_symmetric(name):
    ring = StepGraphon(nx.cycle_graph(4, create_using=nx.DiGraph), directed="drives")
    system = GraphonSystem(ring, W - 2, coupling="adjacency")
    message = refusal(name, system, W + W.T)
    assert "-2." in message and "W.T * W" in message and "(1 - W) ** 2" not in message


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("name", ["R", "RN"])
def test_round_off_is_not_given_as_an_eigenvalue(name, plant):
    singular = np.outer([0.1, 0.7], [0.1, 0.7])
    assert "the eigenvalue 0, up to round-off" in refusal(name, PLANTS[plant], singular)


def test_a_large_block_gets_a_bound():
    system = GraphonSystem(nx.cycle_graph(1000), W - 3, coupling="adjacency", actuated=[0])
    assert "an eigenvalue of about -1 or less" in refusal("Q", system, 1 + W)


@pytest.mark.parametrize("name", ["Q", "R"])
def test_a_sparse_gain_is_not_tuned_for_a_negative_weight(name):
    system = GraphonSystem(PATH, -per_node([1, 2, 3, 4]) - W, coupling="laplacian")
    lqr = GraphonLQR(system, **{"Q": 1, "R": 1, name: 3 - W})
    with pytest.raises(InputError, match=rf"^{name} is .* the eigenvalue -0\.414"):
        SparseLQR(lqr, hops=1).gain()
