"""Pole maps and heat maps of values that span many decades."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

from graphon_control import GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem, W
from graphon_control.plotting.heat_maps import node_map
from graphon_control.plotting.poles import pole_map

PATH = nx.path_graph(6)
TIME = np.linspace(0, 5, 101)
DECAY = np.outer(np.linspace(0.5, 1, 12), np.exp(-TIME))


def plant(a, b, coupling):
    a = np.array(a) + np.array(coupling) * W
    return GraphonSystem(PATH, A=a, B=np.array(b), coupling="laplacian")


SPRINGS = plant([[0, 1], [0, 0]], [[0], [1]], [[0, 0], [-1, 0]])
UNSTABLE = plant([[0.5, 1], [0, -1e6]], [[0], [1e6]], [[-1, 0], [0, 0]])
GRID = plant(
    [[0, 1, 0], [0, -0.1, 1], [0, 0, -1e6]], [[0], [0], [1e6]], np.outer([0, -1, 0], [1, 0, 0])
)


def on_axes(ax, points):
    """Where the points are drawn, as shares of the axes' sides."""
    ax.figure.canvas.draw()
    return (ax.transData - ax.transAxes).transform(points)


def heat(values):
    return node_map(TIME, range(len(values)), values, ("node", "x"), None)


@pytest.mark.parametrize(
    "system", [GRID, UNSTABLE, GRID.sample(1e-3), GRID.sample(0.03), UNSTABLE.sample(1e-3)]
)
def test_slow_poles_stand_clear_of_the_boundary_and_fast_ones_stay_in_view(system):
    lqr = GraphonLQR(system, 1)
    closed = lqr.plot_poles()
    ax = closed.axes
    np.testing.assert_array_equal(closed.get_xdata(), lqr.poles().real)
    boundary = on_axes(ax, [(bool(system.dt), 0)])[0, 0]
    assert on_axes(ax, closed.get_xydata())[:, 0].max() < boundary - 0.1
    for line in ax.lines[:2]:
        assert abs(on_axes(ax, line.get_xydata()) - 0.5).max() < 0.5
    assert "log scale" in ax.get_xlabel()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 3
    assert all(left.x1 < right.x0 for left, right in zip(boxes, boxes[1:]))


def test_a_stiff_lqg_and_its_filter_are_spread_too():
    kalman = GraphonKalman(UNSTABLE, 1, 1, C=[[1, 0]])
    for design in (kalman, GraphonLQG(GraphonLQR(UNSTABLE, 1), kalman)):
        assert design.plot_poles().axes.get_xscale() == "symlog"


def test_a_fast_pole_does_not_make_slow_oscillations_real():
    poles = np.array([-1e9, -1 - 2j, -1 + 2j])
    closed = pole_map(np.array([-1e9, 1j, -1j]), {"closed loop": poles}, False, None)
    np.testing.assert_array_equal(closed.get_ydata(), poles.imag)


@pytest.mark.parametrize("zeros", [[0, 0], [1e-16, -3e-16], [2e-8, -2e-8], [2e-8j, -2e-8j]])
def test_round_off_at_zero_is_neither_stiff_nor_complex(zeros):
    closed = {"closed loop": np.array([-1, -2 + 1e-8j, -2 - 1e-8j])}
    ax = pole_map(np.array([*zeros, -3]), closed, False, None).axes
    assert ax.get_xscale() == "linear"
    assert [text.get_text() for text in ax.get_yticklabels()] == ["open loop", "closed loop"]


@pytest.mark.parametrize("dt", [0, 0.5, 1e-3])
def test_an_ordinary_plant_fills_linear_axes(dt):
    closed = GraphonLQR(SPRINGS.sample(dt) if dt else SPRINGS, 1).plot_poles()
    assert closed.axes.get_xscale() == closed.axes.get_yscale() == "linear"
    assert np.ptp(on_axes(closed.axes, closed.get_xydata())[:, 1]) > 0.4


@pytest.mark.parametrize(
    "system", [SPRINGS, GRID, SPRINGS.sample(0.5), GRID.sample(1e-3)], ids=list("abcd")
)
def test_damping_lines_have_the_ratio_of_their_labels(system, monkeypatch):
    lqr = GraphonLQR(system, 1)
    ax = lqr.plot_poles().axes
    (grid,) = ax.collections
    assert len(grid.get_segments()) == len(ax.texts) >= 3
    for curve, label in zip(grid.get_segments(), ax.texts):
        points = np.vstack([curve, label.get_position()]) @ [1, 1j]
        s = np.log(points[points != 1]) if system.dt else points[points != 0]
        ratio = float(label.get_text().partition("=")[2])
        np.testing.assert_allclose(-s.real / abs(s), ratio, rtol=1e-4)
        assert abs(on_axes(ax, [label.get_position()]) - 0.5).max() < 0.5
    assert len(ax.get_legend().texts) == 3
    monkeypatch.setattr("graphon_control.plotting.poles._damping_lines", lambda *_: None)
    bare = lqr.plot_poles().axes
    bare.figure.canvas.draw()
    np.testing.assert_allclose(ax.axis(), bare.axis(), atol=0.01)


def test_the_legend_covers_no_real_pole_and_a_second_map_replaces_the_lines():
    ax = plt.gca()
    for weight in (1, 10):
        GraphonLQR(GRID.sample(0.1), weight).plot_poles(ax)
    assert len(ax.collections) == 1
    ax = GraphonLQR(GRID.sample(0.3), 1).plot_poles().axes
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y1 < ax.transData.transform((0, 0))[1]


@pytest.mark.parametrize("where", [np.s_[3], np.s_[3, 0], np.s_[:, 40], np.s_[2:4, 20:]], ids=str)
@pytest.mark.parametrize("rest", [DECAY, -DECAY, DECAY * np.cos(3 * TIME)], ids=list("+-~"))
@pytest.mark.parametrize("peak", [1000, -1000])
def test_a_large_node_or_instant_leaves_colours_for_the_rest(where, rest, peak):
    values = rest.copy()
    values[where] = peak
    mesh = heat(values)
    np.testing.assert_array_equal(mesh.get_array(), values)
    assert np.ptp(mesh.norm(rest).clip(0, 1)) > 0.45
    assert mesh.colorbar.extend in ("both", "max" if peak > 0 else "min")
    assert mesh.colorbar.ax.get_ylabel() == f"x (clipped; peak {peak})".replace("-", "−")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("background", [0, 1])
def test_a_flat_rest_differs_from_the_peak_or_from_zero(sign, background):
    values = np.full(DECAY.shape, background, float)
    values[3] = 1
    values[3, 0] = 1000
    norm = heat(sign * values).norm
    assert np.ptp(norm(sign * np.array([background, 1000])).clip(0, 1)) >= 0.5
    assert abs(norm(sign) - norm(0)) >= 0.5


@pytest.mark.parametrize(
    "values", [DECAY, DECAY**15, DECAY * np.eye(12)[:, [3]] + 1e-17, DECAY[:1]], ids=list("abcd")
)
def test_an_ordinary_decay_keeps_its_full_scale(values):
    mesh = heat(values)
    assert mesh.get_clim() == (values.min(), values.max())
    assert (mesh.colorbar.extend, mesh.colorbar.ax.get_ylabel()) == ("neither", "x")


def test_a_step_at_one_node_shows_its_neighbours():
    system = GraphonSystem(PATH, A=-0.02 * W - 1, coupling="laplacian")
    response = system.simulate(np.zeros(6), TIME, inputs=np.outer(np.eye(6)[2], TIME > 1))
    mesh = response.plot_heatmap()
    assert mesh.norm(response.states[1, -1]) - mesh.norm(0) > 0.9
    assert heat(0 * DECAY).colorbar.extend == "neither"
