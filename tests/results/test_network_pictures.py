import pickle

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from PIL import Image
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import graphon_control as gc
from graphon_control import GraphonSystem, InputError, StepGraphon, W

NAN = np.nan
PATH = StepGraphon(nx.path_graph("abcd"))
SYSTEM = GraphonSystem(
    PATH,
    A=np.array([[0, 1], [-1, -1]]) - W,
    B=[[0], [1]],
    coupling="laplacian",
    actuated=["d", "a"],
)
KALMAN = gc.GraphonKalman(SYSTEM, 1, 1, C=[[1, 0]], measured=["b", "c"])
LQR = gc.GraphonLQR(SYSTEM, 1)
X = np.arange(8.0).reshape(4, 2)
TIMES = np.linspace(0, 2, 5)


def assert_shows(nodes, expected):
    np.testing.assert_array_equal(np.ma.filled(nodes.get_array(), NAN), expected)


def legend(nodes):
    (only,) = nodes.figure.legends
    return [text.get_text() for text in only.get_texts()]


@pytest.mark.parametrize(
    ("values", "signal", "expected"),
    [
        ([4, 3, NAN, 1], None, [4, 3, NAN, 1]),
        ({"c": 1, "a": 2}, None, [2, NAN, 1, NAN]),
        (pd.Series([1, 2, 3, 4], list("dcba")), None, [4, 3, 2, 1]),
        (pd.Series([1, 2, 3, 4]), None, [1, 2, 3, 4]),
        (nx.path_graph("dcab").degree, None, [2, 1, 2, 1]),
        (lambda position: 8 * position, None, [1, 3, 5, 7]),
        (X, None, X[:, 0]),
        (X.ravel(), "x1", X[:, 1]),
        (dict(zip("dcba", X)), "x1", X[::-1, 1]),
        ([{"x1": q, "x0": p} for p, q in X], "x0", X[:, 0]),
        (pd.DataFrame(X, list("abcd"), ["x1", "x0"]), "x0", X[:, 1]),
        (pd.DataFrame(X, list("abcd"), ["x1", "x0"]), None, X[:, 1]),
        (np.arange(12), 2, [2, 5, 8, 11]),
        ([5, 6], None, [6, NAN, NAN, 5]),
        (pd.Series([5, 6]), None, [6, NAN, NAN, 5]),
        ([[5], [6]], "u", [6, NAN, NAN, 5]),
        ({"a": [6], "d": [5]}, "u", [6, NAN, NAN, 5]),
    ],
)
def test_every_form_of_values_lands_on_its_nodes(values, signal, expected):
    assert_shows(SYSTEM.draw(values, signal=signal), expected)


def test_inputs_in_another_order_and_measurements_go_by_their_signal():
    turned = GraphonSystem(PATH, coupling="adjacency", actuated=list("dcba"))
    assert_shows(turned.draw([1, 2, 3, 4]), [1, 2, 3, 4])
    assert_shows(turned.draw([1, 2, 3, 4], signal="u"), [4, 3, 2, 1])
    assert_shows(KALMAN.draw([5, 6], signal="y"), [NAN, 5, 6, NAN])
    with pytest.raises(InputError, match="actuated or to the measured"):
        KALMAN.draw([5, 6])


def test_the_colour_scale_suits_the_values():
    signed, positive = PATH.draw([-1, 0, 1, 3]), PATH.draw([-1e-17, 1, 2, 3])
    assert (signed.get_clim(), signed.cmap.name) == ((-3, 3), "RdBu_r")
    assert positive.cmap.name == "viridis"
    assert PATH.draw(2).get_clim() == (0, 2)
    assert PATH.draw([1, 2, 3, 4], vmax=2).colorbar.extend == "max"
    logarithmic = PATH.draw([0, 1, 10, 100], norm="log")
    assert_shows(logarithmic, [1, 1, 10, 100])
    assert logarithmic.colorbar.extend == "min"


def test_marks_names_and_one_legend():
    pos = {"d": (3, 0), "c": (2, 1), "b": (1, 0), "a": (0, 1)}
    nodes = gc.GraphonLQG(LQR, KALMAN).draw(pos=pos)
    marks = {each.get_label(): each.get_offsets().tolist() for each in nodes.axes.collections[-2:]}
    assert marks == {"actuated": [[3, 0], [0, 1]], "measured": [[1, 0], [2, 1]]}
    assert legend(nodes) == ["actuated", "measured"]
    assert {text.get_text(): text.get_position() for text in nodes.axes.texts} == pos
    assert not PATH.draw(names=False).axes.texts
    nodes.figure.canvas.draw()


@pytest.mark.parametrize(("directed", "key"), [("drives", "drives"), ("listens", "listens to")])
def test_an_arrow_points_as_the_edge_was_written(directed, key):
    nodes = StepGraphon([[0, 0], [1, 0]], directed=directed).draw(pos=[[0, 0], [0, 2]])
    (arrow,) = nodes.axes.patches
    assert np.ptp(arrow.get_path().vertices[:3, 0]) < 1e-9
    assert arrow.get_path().vertices[0, 1] > 1.5 > 0.5 > arrow.get_path().vertices[2, 1]
    assert legend(nodes) == [key]


def test_of_many_arrows_the_lone_ones_are_clear_and_the_crowded_ones_faint():
    graph = nx.complete_graph(20, nx.DiGraph)
    graph.add_edge(20, 0)
    pos = np.r_[np.random.default_rng(0).random((20, 2)), [[0, 90]]]
    pos[0] = 0
    nodes = StepGraphon(graph, directed="drives").draw(pos=pos)
    (heads,) = (each for each in nodes.axes.collections if isinstance(each, Quiver))
    lone, opacity = heads.Y > 1, heads.get_facecolor()[:, 3]
    assert (heads.N, *heads.U[lone], *heads.V[lone]) == (381, 0, -1)
    assert opacity[~lone].max() < 0.1 < 0.7 < opacity[lone]


def test_a_sequential_colour_map_is_not_centred():
    assert PATH.draw([-0.01, 0, 0.5, 1], cmap="Reds").get_clim() == (-0.01, 1)
    assert PATH.draw(-2, cmap="Reds").get_clim() == (-2, 0)
    assert PATH.draw([-0.01, 0, 0.5, 1], cmap="coolwarm").get_clim() == (-1, 1)


def test_the_network_fills_its_axes_and_keeps_a_map_beneath_in_view():
    pos, (_, (bare, mapped)) = [[0, 0], [1, 0], [1, 1], [0, 1]], plt.subplots(1, 2)
    mapped.plot([-5, 5], [-5, 5])
    for ax in (bare, mapped):
        PATH.draw(pos=pos, ax=ax, names=False)
    bare.figure.canvas.draw()
    assert 1 < np.ptp(bare.get_xlim()) < 1.25
    assert np.ptp(mapped.get_xlim()) > 9.9


def test_a_heat_map_names_its_few_nodes():
    ax = LQR.simulate(X, TIMES).plot_heatmap(signal="u").axes
    assert [text.get_text() for text in ax.get_yticklabels()] == ["d", "a"]


def test_a_dense_network_keeps_each_nodes_strongest_edges_and_says_so():
    weights = np.random.default_rng(0).random((100, 100))
    weights = np.triu(weights, 1) + np.triu(weights, 1).T
    nodes = StepGraphon(weights).draw(pos=np.c_[np.arange(100), np.arange(100) % 7])
    drawn = {frozenset(ends[:, 0]) for ends in nodes.axes.collections[0].get_segments()}
    assert drawn == {frozenset((i, j)) for i in range(100) for j in weights[i].argsort()[-5:]}
    assert legend(nodes) == [f"{len(drawn)} of 4,950 edges: each node's strongest"]


def test_a_lone_peak_among_thousands_of_nodes_is_drawn_on_top():
    nodes = StepGraphon(nx.path_graph(5000)).draw(np.eye(1, 5000, 77)[0])
    top = nodes.axes.collections[-1]
    assert np.array_equal(top.get_offsets(), nodes.get_offsets()[[77]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SYSTEM.draw([1, 2, 3]), r"shape \(2,\) for u"),
        (lambda: SYSTEM.draw(np.ones((4, 2, 3))), "Of a batch"),
        (lambda: SYSTEM.draw(X, signal="speed"), "'x0', 'x1'"),
        (lambda: PATH.draw(X), "column from 0 to 1"),
        (lambda: PATH.draw({"z": 1}), "not a node"),
        (lambda: PATH.draw([1j, 0, 0, 0]), "complex"),
        (lambda: PATH.draw([np.inf, 0, 0, 0]), "infinite"),
        (lambda: PATH.draw(pos={"a": (0, 0)}), "no point for 3"),
        (lambda: PATH.draw(pos=np.ones((4, 3))), "two coordinates"),
        (lambda: PATH.draw(X[:, 0], vmin=9), "vmin below vmax"),
        (lambda: PATH.draw(X[:, 0], cmap="none such"), "colour maps"),
        (lambda: PATH.draw(-X[:, 0], norm="log"), "no valid range"),
        (lambda: PATH.draw(X[:, 0], norm="log", vmin=0), "no valid range"),
        (lambda: PATH.draw(X[:, 0], vmax="top"), "vmax must hold real numbers"),
        (lambda: LQR.simulate(X, TIMES).draw(colour="red"), "'cmap'"),
        (lambda: PATH.draw(Figure().add_subplot()), "by keyword"),
        (lambda: PATH.draw(ax="left"), "matplotlib Axes"),
        (lambda: gc.graphons.sinusoidal().draw(), "continuum"),
        (lambda: GraphonSystem(gc.graphons.sinusoidal()).simulate(1, 1).draw(), "continuum"),
        (lambda: StepGraphon(sparse.eye(10_001)).draw(), "Pass pos="),
        (lambda: StepGraphon(sparse.eye(200_001)).draw(), "too many to draw"),
        (lambda: gc.graphons.sinusoidal().discretize(10_000).draw(), "too large to draw"),
        (lambda: LQR.simulate(X, TIMES).draw([3]), "within the response's 0 to 2"),
        (lambda: LQR.simulate(X, TIMES).draw(np.zeros(50)), "animate"),
        (lambda: LQR.simulate(X, TIMES).draw(trace=1), "does not exist"),
    ],
)
def test_a_refusal_says_why_and_leaves_no_figure(call, message):
    with pytest.raises(InputError, match=message):
        call()
    assert not plt.get_fignums()


def test_panels_share_a_scale_and_the_layout_of_the_network():
    response = pickle.loads(pickle.dumps(LQR.simulate(X, TIMES)))
    panels = response.draw([0, 0.9, 2], signal="x1")
    shown = response.states[1::2][:, [0, 2, 4]]
    for nodes, values, time in zip(panels, shown.T, "012", strict=True):
        assert_shows(nodes, values)
        assert nodes.axes.get_title() == f"t = {time}"
        assert nodes.get_clim() == (-abs(shown).max(), abs(shown).max())
        assert np.array_equal(nodes.get_offsets(), PATH.draw().get_offsets())
    assert len(panels[0].figure.axes) == 4


def test_every_kind_of_response_draws_what_it_recorded():
    batch = LQR.simulate(np.stack([X, -X], axis=-1), TIMES, nodes=["d", "b"])
    d, b = batch.states[::2, 1, -1]
    assert_shows(batch.draw(2, trace=1)[0], [NAN, b, NAN, d])
    assert_shows(batch.draw(2, signal="u")[0], [NAN, NAN, NAN, batch.inputs[0, 0, -1]])
    noisy = gc.GraphonLQG(LQR, KALMAN).simulate(X, TIMES, seed=0)
    assert_shows(noisy.draw(2, signal="x0_hat")[0], noisy.estimates[::2, -1])
    estimated = KALMAN.estimate(TIMES, np.ones((2, 5)))
    assert legend(estimated.draw()[0]) == ["actuated", "measured"]
    steered = gc.steer(SYSTEM, 0 * X, X, 5)
    assert_shows(steered.draw()[-1], steered.states[::2, -1])
    assert_shows(SYSTEM.draw(steered.energy), [steered.energy[1], NAN, NAN, steered.energy[0]])


def test_the_default_times_follow_the_motion():
    response = GraphonSystem(PATH, A=-1, coupling="adjacency").simulate(
        X[:, 1], np.arange(2001) / 20
    )
    times = [float(nodes.axes.get_title()[4:]) for nodes in response.draw()]
    assert times == pytest.approx([0, np.log(1.5), np.log(3), 100], abs=0.05)


def test_an_animation_has_a_frame_for_each_time(tmp_path):
    response, (_, ax) = LQR.simulate(X, TIMES), plt.subplots(figsize=(3, 2))
    response.animate([0, 1, 2], ax=ax).save(tmp_path / "motion.gif", writer="pillow", dpi=40)
    with Image.open(tmp_path / "motion.gif") as film:
        assert film.n_frames == 3
    assert_shows(ax.collections[1], response.states[::2, -1])
    assert ax.get_title() == "t = 2"


def test_a_pickled_response_holds_no_operator_and_no_dense_matrix():
    operator = LinearOperator((3, 3), matvec=lambda x: -x, dtype=float)
    response = GraphonSystem(operator, coupling="adjacency").simulate(np.ones(3), 1)
    with pytest.raises(InputError, match="products only"):
        pickle.loads(pickle.dumps(response)).draw()
    weights = np.random.default_rng(0).random((300, 300))
    system = GraphonSystem(weights + weights.T)
    stored = pickle.dumps(system.simulate(np.ones(300), [0, 1], nodes=[0]))
    assert len(stored) < weights.nbytes / 10
    assert np.array_equal(
        pickle.loads(stored).draw(0)[0].get_offsets(), system.draw().get_offsets()
    )
