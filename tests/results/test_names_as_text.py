"""Names are drawn as they are written, and a user's own mathtext as mathematics."""

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg

from graphon_control import GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem

STATE, INPUT, NODE = "US$_%_CA$", "$in$", "_$5_$"
X0 = np.arange(6.0)


def system(states=(STATE, "v"), inputs=INPUT):
    node = control.ss([[0, 1], [0, -1]], [[0], [1]], np.eye(2), 0, states=states, inputs=inputs)
    return GraphonSystem.from_statespace(
        nx.path_graph([NODE, "b", "c"]), node, coupling="laplacian"
    )


LQR = GraphonLQR(system(), 1)
RUN = LQR.simulate(X0, 1)
RUNS = LQR.simulate(np.c_[X0, -X0], 1)
NOISY = GraphonLQG(LQR, GraphonKalman(LQR.system, 1, 1)).simulate(X0, 1, seed=0)


@pytest.fixture
def rendered(monkeypatch):
    """Renders the current figure, and gives its plain texts and its mathtext."""
    texts, measure = {False: [], True: []}, RendererAgg.get_text_width_height_descent

    def noted(self, text, prop, ismath):
        texts[ismath].append(text)
        return measure(self, text, prop, ismath)

    def render():
        plt.gcf().canvas.draw()
        return "\n".join(texts[False]), set(texts[True])

    monkeypatch.setattr(RendererAgg, "get_text_width_height_descent", noted)
    yield render
    plt.close("all")


@pytest.mark.parametrize("parse_math", [True, False])
@pytest.mark.parametrize(
    "draw, names",
    [
        (lambda: RUN.plot(overlay_signals=True, label="run"), [f"run, {STATE}", INPUT]),
        (lambda: RUN.plot(plot_inputs="overlay", label="run"), [f"run, {INPUT}"]),
        (lambda: RUNS.plot(overlay_signals=True, overlay_traces=True, label=["a", "b"]), [STATE]),
        (lambda: RUN.plot(overlay_signals=True), [STATE, INPUT]),
        (lambda: RUN.plot(overlay_signals=False), [f"{STATE}[{NODE}]"]),
        (lambda: RUN.plot(), [STATE, INPUT, NODE]),
        (lambda: RUN.plot_heatmap(), [STATE, NODE]),
        (lambda: NOISY.plot_heatmap(signal=f"{STATE}_hat"), [f"{STATE}_hat"]),
        (lambda: RUN.draw([0], signal=INPUT), [INPUT, NODE]),
        (lambda: LQR.system.draw(X0), [STATE, NODE]),
        (lambda: LQR.system.network.draw(pd.Series([1, 2, 3], name=STATE)), [STATE, NODE]),
        (lambda: LQR.system.network.plot(), [NODE]),
        (lambda: LQR.plot_gain(), [f"{INPUT} from {STATE}"]),
    ],
)
def test_names_are_drawn_as_text(draw, names, parse_math, rendered):
    with plt.rc_context({"text.parse_math": parse_math}):
        draw()
        text, mathematics = rendered()
    assert not mathematics
    assert all(name in text for name in names)


def test_a_given_title_or_label_may_be_mathtext(rendered):
    RUN.plot(overlay_signals=True, label=r"$\alpha$", title="$x^2$")
    assert rendered()[1] >= {"$x^2$", r"$\alpha$, v", r"$\alpha$, US\$_%_CA\$"}
    RUN.draw([0], label=r"$\beta$")
    assert r"$\beta$" in rendered()[1]


def test_names_are_escaped_for_tex():
    with plt.rc_context({"text.usetex": True}):
        label = RUN.plot_heatmap().colorbar.ax.get_ylabel()
    plt.close("all")
    assert label == r"US\$\_\%\_CA\$"


def test_a_state_named_u_is_not_called_an_input():
    picture = GraphonLQR(system(["u", "v"], "x"), 1).simulate(X0, 1).plot()
    plt.close("all")
    assert [axis.get_ylabel() for axis in picture.axes.flat] == ["u", "v", "x"]
