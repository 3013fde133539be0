import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import PAPER, design, random_state, vector_data

from graphon_control import SpectralApproximation, StepGraphon, graphons

LQR = design(nx.karate_club_graph(), PAPER, horizon=1.0)
APPROX = SpectralApproximation(LQR, 3)
X0 = random_state(34)


@pytest.mark.parametrize(
    "plot",
    [
        LQR.system.network.plot,
        graphons.uniform_attachment().plot,
        graphons.sinusoidal().discretize(5000).plot,
        lambda ax: LQR.system.spectrum().plot(ax),
        lambda ax: LQR.system.spectrum().plot_eigenfunctions(ax)[0],
        lambda ax: graphons.sinusoidal().spectrum().plot_eigenfunctions(ax)[0],
        lambda ax: LQR.riccati_solutions().plot(ax),
        lambda ax: design(nx.path_graph(3), vector_data(4)).riccati_solutions().plot(ax),
        lambda ax: LQR.simulate(X0).plot(ax=ax).lines[0, 0][0],
        lambda ax: LQR.simulate(X0).plot_heatmap(ax, signal="u"),
        lambda ax: APPROX.eigendirection_ratios().plot(ax),
        lambda ax: APPROX.eigendirection_ratios().plot_by_eigenvalue(ax),
        lambda ax: SpectralApproximation(LQR, 34).eigendirection_ratios().plot(ax),
        APPROX.plot_cost_bound,
    ],
)
def test_a_picture_goes_on_the_given_axes_with_labels(plot):
    figure, ax = plt.subplots()
    assert plot(ax).axes is ax
    assert ax.get_xlabel() and ax.get_ylabel()
    figure.canvas.draw()


@pytest.mark.parametrize("size", [3, 40, 4000])
def test_a_response_takes_two_axes_at_any_size(size):
    response = design(graphons.sinusoidal().discretize(size), PAPER).simulate(random_state(size))
    picture = response.plot()
    assert len(picture.figure.axes) == 2
    assert len(picture.lines[0, 0]) == min(size, 120)
    assert_close(picture.lines[1, 0][0].get_ydata(), response.inputs[0], 0)


def test_python_controls_own_options_still_work():
    assert LQR.simulate(X0).plot(plot_inputs=False).axes.shape == (1, 1)
    batch = LQR.simulate(np.c_[X0, -X0])
    assert batch.plot(title="Two").axes[0, 0].get_title() == "Two"
    assert batch.plot(plot_inputs=False).axes.shape == (1, 2)


def test_a_large_heat_map_loses_no_edge():
    image = StepGraphon(nx.path_graph(2000)).plot()
    blocks = np.arange(200)
    assert np.array_equal(image.get_array(), abs(blocks - blocks[:, None]) <= 1)
    assert image.get_clim() == (0, 1)
    assert_close(image.to_rgba(0.0), (1, 1, 1, 1), 0)


def test_a_large_dense_heat_map_shows_the_means_of_blocks():
    upper = np.triu(np.random.default_rng(0).random((800, 800)) < 0.3, 1)
    matrix = 1.0 * (upper + upper.T)
    means = matrix.reshape(400, 2, 400, 2).mean(axis=(1, 3))
    assert_close(np.asarray(StepGraphon(matrix).plot().get_array()), means, 1e-14)


def test_the_lightest_edge_of_a_sparse_network_differs_from_no_edge():
    graph = nx.path_graph(30)
    nx.set_edge_attributes(graph, {(i, i + 1): 10.0**-i for i in range(29)}, "weight")
    image = StepGraphon(graph).plot()
    brightness = image.to_rgba(image.get_array())[..., :3].mean(axis=2)
    edges = nx.to_numpy_array(graph) > 0
    assert brightness[edges].max() < 0.75 and brightness[~edges].min() == 1


def test_a_small_heat_map_names_its_nodes_and_no_position_is_called_x():
    ax = StepGraphon(nx.DiGraph([("pump", "tank")]), directed="drives").plot().axes
    assert [text.get_text() for text in ax.get_yticklabels()] == ["pump", "tank"]
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("driving node", "driven node")
    ax = graphons.sinusoidal().plot().axes
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("position γ", "position γ′")
