"""A response's picture keeps the contract of `control.time_response_plot`."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import same_color, to_hex

from graphon_control import InputError
from graphon_control.results.records import RiccatiSolutions
from graphon_control.results.response import NetworkResponse

TIME = np.linspace(0, 1, 5)


def response(size=3, traces=1, states=("x",), actuated=None, discrete=False):
    random = np.random.default_rng(0)
    actuated = range(size) if actuated is None else actuated
    return NetworkResponse(
        TIME,
        random.standard_normal((size, len(TIME), len(states), traces)),
        random.standard_normal((len(actuated), len(TIME), 1, traces)),
        nodes=range(size),
        input_nodes=actuated,
        names=(states, ("u",)),
        many=traces > 1,
        continuum=False,
        discrete=discrete,
        title="Trial",
    )


def all_lines(picture):
    return sum(picture.lines.flat, [])


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def contents(picture):
    return [
        [sorted(tuple(line.get_ydata()) for line in lines) for lines in row]
        for row in picture.lines
    ]


@pytest.mark.parametrize("overlay_signals", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"plot_inputs": False},
        {"plot_outputs": False, "overlay_traces": True},
        {"plot_inputs": "overlay"},
        {"transpose": True},
    ],
)
def test_each_curve_is_where_python_control_puts_it(options, overlay_signals):
    batch = response(2, traces=2, states=("p", "v"))
    expected = control.time_response_plot(batch, overlay_signals=overlay_signals, **options)
    assert contents(batch.plot(overlay_signals=overlay_signals, **options)) == contents(expected)


@pytest.mark.parametrize("size", [3, 20, 500])
def test_format_strings_and_line_properties_reach_every_line(size):
    for picture in (
        response(size).plot("r--", lw=3),
        response(size).plot(plt.subplots(2)[1], "--", c="r", linewidth=3),
        response(size).plot(ax=plt.subplots()[1], color="r", ls="--", lw=3),
    ):
        assert len(picture.lines[0, 0]) == min(size, 120)
        for line in all_lines(picture):
            assert same_color(line.get_color(), "r")
            assert (line.get_linestyle(), line.get_linewidth()) == ("--", 3)


@pytest.mark.parametrize("size", [3, 20, 500])
def test_two_responses_share_axes_and_a_legend(size):
    first = response(size).plot(label="optimal", show_legend=True)
    assert legend_texts(first.axes[0, 0]) == ["optimal"]
    second = response(size).plot(ax=first.axes, label="rank 2")
    assert legend_texts(first.axes[0, 0]) == ["optimal", "rank 2"]
    colours = [{to_hex(line.get_color()) for line in all_lines(p)} for p in (first, second)]
    assert colours == [{to_hex(line.get_color())} for line in second.legend[0, 0].get_lines()]
    assert colours[0] != colours[1]


def test_few_nodes_keep_their_colours_under_a_second_response():
    first = response().plot()
    second = response().plot(first.axes)
    assert first.figure.get_suptitle() == "Trial"
    for old, new in zip(all_lines(first), all_lines(second)):
        assert old.get_color() == new.get_color()
        assert old.get_linestyle() != new.get_linestyle()


def test_a_picture_takes_an_empty_figure_but_no_other():
    figure = plt.figure()
    assert response().plot().figure is figure
    assert response().plot(color="r").figure is not figure


def test_legends():
    assert legend_texts(response().plot().axes[0, 0]) == ["0", "1", "2"]
    assert legend_texts(response(20).plot(show_legend=True).axes[0, 0]) == ["20 nodes"]
    for off in ("show_legend", "legend_loc"):
        assert response().plot(**{off: False}).axes[0, 0].get_legend() is None
    placed = response().plot(legend_map=[[None], ["lower left"]])
    assert [ax.get_legend() is None for ax in placed.axes.flat] == [True, False]
    traces = response(traces=2).plot(overlay_traces=True, label=["calm", "storm"])
    assert legend_texts(traces.axes[0, 0]) == ["calm", "storm"]
    each = response(2).plot(label=[["a", "A"], ["b", "B"]])
    assert [legend_texts(ax) for ax in each.axes.flat] == [["a", "b"], ["A", "B"]]


def test_traces_fill_the_axes_that_there_are():
    batch = response(traces=8)
    assert batch.plot().axes.shape == (2, 6)
    assert batch.plot(plt.subplots(2, 3)[1]).axes[0, 2].get_title() == "x0 number 2"
    for trace, options in ((0, {}), (7, {"trace": 7})):
        picture = batch.plot(plt.subplots(1, 2)[1], **options)
        assert (picture.lines[1, 0][2].get_ydata() == batch.inputs[2, trace]).all()


def test_properties_by_kind_and_held_inputs():
    picture = response(discrete=True).plot(output_props=[{"c": "g"}], input_props=[{"c": "k"}])
    styles = [(lines[0].get_color(), lines[0].get_drawstyle()) for lines in picture.lines.flat]
    assert styles == [("g", "default"), ("k", "steps-post")]


@pytest.mark.parametrize("traces", [1, 2])
def test_inputs_at_some_nodes_or_none(traces):
    some, none = response(traces=traces, actuated=[2]), response(traces=traces, actuated=[])
    assert (some.input_labels, none.ninputs) == (["u[2]"], 0)
    assert [len(lines) for lines in some.plot().lines[:, 0]] == [3, 1]
    assert some.plot_heatmap(signal="u").get_array().shape == (1, len(TIME))
    assert none.plot().axes.shape == (1, traces)
    with pytest.raises(InputError, match="has an input"):
        none.plot(plot_inputs=True)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda plot: plot(trace=1), "does not exist"),
        (lambda plot: plot(plt.subplots(3)[1]), "3 axes"),
        (lambda plot: plot(3), "Axes"),
        (lambda plot: plot("r", "--"), "one format string"),
        (lambda plot: plot(plot_inputs="no"), "overlay"),
        (lambda plot: plot(plot_inputs=False, plot_outputs=False), "nothing to draw"),
        (lambda plot: plot(label=["a", "b"]), "label must"),
        (lambda plot: plot(legend_map=["best"]), "shape of the axes"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(InputError, match=message):
        call(response().plot)


@pytest.mark.parametrize("count", [1, 2, 4, 5])
def test_any_number_of_riccati_curves_gets_a_colour_each(count):
    eigenvalues = np.arange(count, dtype=float)
    lines = RiccatiSolutions(eigenvalues, TIME, np.outer(eigenvalues, TIME), None, count).plot()
    lines.figure.canvas.draw()
    assert len(np.unique(lines.get_colors(), axis=0)) == count


def test_an_actuated_node_has_one_colour_for_its_state_and_its_input():
    states, inputs = response(size=4, actuated=[3, 0]).plot().axes.ravel()
    assert [line.get_color() for line in inputs.lines] == [
        states.lines[node].get_color() for node in (3, 0)
    ]
