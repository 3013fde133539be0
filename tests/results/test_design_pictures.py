import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.collections import LineCollection

import graphon_control as gc
from graphon_control import GraphonLQR, GraphonSystem, InputError, SpectralApproximation, W

GRAPH = nx.star_graph(4)  # its eigenvalues are -2, 0 and 2
SCALAR = GraphonSystem(GRAPH, A=W - 1, coupling="adjacency")
LQR = GraphonLQR(SCALAR, 1)
SPRING = np.array([[0, 1], [-1, -0.5]]) + 0.2 * W


def exact_gain(eigenvalues):
    return eigenvalues - 1 + np.hypot(eigenvalues - 1, 1)


def lines_of(ax):
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize(
    "options",
    [{}, {"dt": 1}, {"actuated": [1, 2]}, {"input_network": nx.path_graph(5)}],
    ids=" ".join,
)
@pytest.mark.filterwarnings("ignore:The two networks together")
def test_the_poles_are_those_of_the_full_matrices(options):
    b = np.array([[0], [1]]) * (1 + W / 10)
    system = GraphonSystem(GRAPH, A=SPRING, B=b, coupling="adjacency", **options)
    full = system.to_statespace()
    gain = control.lqr(full, np.eye(10), np.eye(full.ninputs))[0]
    closed = GraphonLQR(system, 1).plot_poles()
    lines = lines_of(closed.axes)
    assert lines["closed loop"] is closed
    for name, matrix in (("open loop", full.A), ("closed loop", full.A - full.B @ gain)):
        drawn = lines[name].get_xydata() @ [1, 1j]
        np.testing.assert_allclose(np.poly(drawn), np.poly(matrix), atol=1e-8)
    boundary = lines["stability boundary"].get_xydata()
    level = np.hypot(*boundary.T) - 1 if system.dt else boundary[:, 0]
    assert abs(level).max() < 1e-14


def test_real_poles_get_a_row_each_and_integrators_count():
    lines = lines_of(LQR.plot_poles().axes)
    assert sorted(lines["open loop"].get_xdata()) == pytest.approx([-3, -1, -1, -1, 1])
    assert {*lines["open loop"].get_ydata()}.isdisjoint(lines["closed loop"].get_ydata())
    lines = lines_of(GraphonLQR(SCALAR, 1, integral_action=1).plot_poles().axes)
    assert np.count_nonzero(abs(lines["open loop"].get_xdata()) < 1e-12) == 5


@pytest.mark.parametrize("options", [{}, {"measured": [1, 2, 3, 4]}], ids=str)
def test_a_filter_and_an_lqg_draw_their_poles(options):
    kalman, a = gc.GraphonKalman(SCALAR, 4, 1, **options), nx.to_numpy_array(GRAPH) - np.eye(5)
    c = np.eye(5)[list(kalman.measured)]
    expected = {
        "open loop": np.linalg.eigvalsh(a),
        "filter": control.lqe(a, np.eye(5), c, 4 * np.eye(5), np.eye(len(c)))[2],
        "controller": control.lqr(a, np.eye(5), np.eye(5), np.eye(5))[2],
    }
    for drawn, count in ((kalman, 2), (gc.GraphonLQG(LQR, kalman), 3)):
        ax = drawn.plot_poles().axes
        for name in list(expected)[:count]:
            poles = lines_of(ax)[name].get_xdata()
            assert sorted(poles) == pytest.approx(sorted(expected[name].real), rel=1e-6)
        assert [text.get_text() for text in ax.get_legend().texts] == ["stability boundary"]


@pytest.mark.parametrize("method", ["auto", "matrix-free", "dense"])
@pytest.mark.parametrize("tracks", [False, True])
def test_the_optimal_gain_covers_the_spectrum(method, tracks):
    lqr = GraphonLQR(SCALAR, 1, method=method)
    (curve,) = (lqr.track(1) if tracks else lqr).plot_gain()
    points, gains = curve.get_data()
    assert points[[0, -1]] == pytest.approx([-2, 2])
    assert gains == pytest.approx(exact_gain(points))


def test_an_approximation_stands_beside_the_optimum():
    optimal, dropped = SpectralApproximation(LQR, 1).track(1).plot_gain()
    assert optimal.get_ydata() == pytest.approx(exact_gain(optimal.get_xdata()))
    assert dropped.get_xdata()[[0, -1]] == pytest.approx([-2, 0])
    assert dropped.get_ydata() == pytest.approx(exact_gain(0))
    assert "rank 1" in lines_of(optimal.axes)
    dots = max(
        (line for line in optimal.axes.lines if line.get_marker() == "o"),
        key=lambda line: len(line.get_xdata()),
    )
    assert dict(dots.get_xydata().round(9)) == pytest.approx(
        {2: exact_gain(2), 0: exact_gain(0), -2: exact_gain(0)}
    )


def test_a_matrix_gain_at_a_later_time_has_a_curve_an_entry():
    lqr = GraphonLQR(GraphonSystem(GRAPH, SPRING, [[0], [1]], coupling="adjacency"), 1, horizon=2)
    leading = np.linalg.eigh(nx.to_numpy_array(GRAPH))[1][:, -1]
    expected = np.einsum("i,ijs,j->s", leading, lqr.gain(1.5).reshape(5, 5, 2), leading)
    assert [line.get_ydata()[-1] for line in lqr.plot_gain(t=1.5)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GraphonLQR(SCALAR, 1, horizon=1).plot_poles(), "no poles"),
        (lambda: GraphonLQR(SCALAR, gc.per_node([1, 2, 3, 4, 5])).plot_gain(), "coupled"),
        (lambda: LQR.apply_to(SCALAR).plot_gain(), "function of the eigenvalue"),
    ],
)
def test_a_picture_without_meaning_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
    assert not plt.get_fignums()


def test_constant_riccati_solutions_are_drawn_against_the_eigenvalue():
    line = LQR.riccati_solutions().plot()
    assert isinstance(line, LineCollection) and "λ" in line.axes.get_xlabel()
    points, solutions = line.get_segments()[0].T
    assert points == pytest.approx([-2, 0, 2])
    assert solutions == pytest.approx(exact_gain(points))
    assert GraphonLQR(SCALAR, 1, horizon=1).riccati_solutions().plot().axes.get_xlabel() == "time"
