"""A filter is solved as a regulator, but its warnings name the filter's own arguments."""

import re

import networkx as nx
import numpy as np
import pytest

from graphon_control import AccuracyWarning, GraphonKalman, GraphonLQR, GraphonSystem, W
from graphon_control.numerics.choice import Path

REGULATOR_WORDS = re.compile(r"\b([BQR]|inputs?|[Aa]ctuate|horizon|\w*controll\w+|optimal)\b")


def assert_filter_words(call, wanted):
    with pytest.warns(AccuracyWarning, match=wanted) as caught:
        call()
    assert not [w.message for w in caught if REGULATOR_WORDS.search(str(w.message))]


def test_an_ill_conditioned_direction():
    system = GraphonSystem(nx.path_graph(2), np.diag([1, 1 + 1e-6]))
    assert_filter_words(GraphonKalman(system, 1, 1, C=[[1, 1]]).gain, "Change C, G, QN or RN")


def test_an_ill_conditioned_network():
    system = GraphonSystem(nx.path_graph(18), W, coupling="adjacency")
    assert_filter_words(GraphonKalman(system, 1, 1, measured=[0]).gain, "Measure more nodes")


@pytest.fixture
def few_products(lanczos_steps, without):
    without(Path.EIGENPAIRS)
    lanczos_steps(150)


def test_a_filter_that_is_not_smooth(few_products):
    system = GraphonSystem(nx.path_graph(600), -1e-6, coupling="adjacency")
    kalman = GraphonKalman(system, 1, 1, G=W, method="matrix-free")
    y = np.random.default_rng(0).standard_normal((600, 2))
    assert_filter_words(lambda: kalman.estimate([0, 1], y), "small constant to QN")


def test_noise_that_is_not_smooth_points_to_g(few_products):
    system = GraphonSystem(nx.path_graph(600), W - 3, coupling="adjacency")
    lqr = GraphonLQR(system, 1, method="matrix-free")
    with pytest.warns(AccuracyWarning, match="from the covariance to G"):
        lqr.simulate(np.zeros(600), [0, 1], noise=W**2, seed=0)
    lqr.simulate(np.zeros(600), [0, 1], noise=1, G=W, seed=0)
