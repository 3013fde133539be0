from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import graphon_control as gc

SYSTEM = gc.GraphonSystem(nx.path_graph(60), A=gc.W - 3, coupling="adjacency")
LQR = gc.GraphonLQR(SYSTEM, 1)
X = np.random.default_rng(0).standard_normal((60, 40))
LIMIT = gc.GraphonSystem(gc.graphons.sinusoidal())


@pytest.mark.parametrize(
    ("make", "fact"),
    [
        (lambda: LQR.simulate(X[:, 0], 2), "x at 60 nodes, u at 60 nodes, 101 times from 0 to 2"),
        (lambda: LQR.simulate(X, 2, nodes=[3]), "u at 1 node, 101 times from 0 to 2, 40 traces"),
        (lambda: LIMIT.simulate(1, 1), "101 positions"),
        (lambda: gc.steer(SYSTEM, X, X, 1), "cost: 40 values from"),
        (LQR.compare, "control.lqr"),
        (lambda: gc.Diagnostics("eig", np.float64(1e-9) / 3, np.int64(7)), "3.3e-10, products=7)"),
        (LQR.riccati_solutions, "60 eigenvalues from -1.997 to 1.997, constant in time"),
        (lambda: LQR.cost_by_direction(X), "total: 40 values"),
        (lambda: gc.SpectralApproximation(LQR, 2).eigendirection_ratios(), "58 eigenvalues"),
        (lambda: gc.SpectralApproximation(LQR, 60).eigendirection_ratios(), "no eigenvalues"),
        (lambda: SYSTEM.split(dict(enumerate(X[:, 0]))), "dict of 60 nodes"),
        (lambda: LIMIT.split(np.cos), "function on [0, 1]"),
        (SYSTEM.spectrum, "rank=60"),
        (lambda: gc.GraphonLQR(gc.GraphonSystem(np.ones((2, 2)), X[:9, :9]), 1), "9 × 9 matrix"),
    ],
)
def test_a_result_prints_as_one_short_line(make, fact):
    text = repr(make())
    assert fact in text
    assert len(text) < 200 and "\n" not in text and " at 0x" not in text and "np." not in text


def test_a_comparison_is_a_table_in_a_notebook():
    comparison = replace(LQR.compare(), caveat="1 < 2 & so")
    html = comparison._repr_html_()
    assert f"<td>{comparison.cost:.12g}</td>" in html and "1 &lt; 2 &amp; so" in html
