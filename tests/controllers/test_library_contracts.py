"""What python-control, SciPy, NumPy and pandas expect of a controller."""

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from helpers.plants import PAPER, design, random_state, vector_data
from helpers.references import Full, operator
from scipy.integrate import odeint
from scipy.sparse.linalg import aslinearoperator

from graphon_control import (
    GraphonLQR,
    GraphonSystem,
    InputError,
    SparseLQR,
    SpectralApproximation,
    StepGraphon,
    W,
    graphons,
)

PATH = nx.path_graph(5)
X = random_state(5)


def test_an_integrator_may_step_past_the_horizon():
    lqr = design(PATH, PAPER, horizon=1.0)
    plant, wired = lqr.system.to_statespace(), lqr.to_iosystem()
    assert_close(wired.output(1.5, [], X), lqr.control(X, 1.0), 1e-14)

    def slope(x, t):
        return plant.A @ x + plant.B @ wired.output(t, [], x)

    states = odeint(slope, X, [0, 1], rtol=1e-10, atol=1e-10).T
    assert_close(states, Full(operator(PATH), PAPER, 1.0).states(X, [0, 1]), 1e-7)
    with pytest.raises(InputError, match=r"outside the horizon.*min\(t, horizon\)"):
        lqr.control(X, 1.5)


@pytest.mark.parametrize(
    "make",
    [
        lambda lqr: lqr,
        lambda lqr: lqr.track(2),
        lambda lqr: SpectralApproximation(lqr, hops=1),
        lambda lqr: SparseLQR(lqr, hops=1),
        lambda lqr: lqr.apply_to(GraphonSystem(PATH, A=-2 * W - 1, coupling="laplacian")),
        lambda lqr: GraphonLQR(lqr.system, 1, horizon=1),
        lambda lqr: GraphonLQR(GraphonSystem(PATH, A=-1, coupling="laplacian", actuated=[3]), 1),
    ],
)
def test_a_static_system_can_be_called(make):
    controller = make(GraphonLQR(GraphonSystem(PATH, A=-W - 1, coupling="laplacian"), 1))
    static = controller.to_iosystem()
    assert_close(static(X), controller.control(X), 1e-12)
    assert_close(static(list(X)), controller.control(X), 1e-12)


def test_a_static_system_of_one_node_can_be_called():
    assert GraphonLQR(GraphonSystem([[0]], A=0), Q=4).to_iosystem()(3) == pytest.approx(-6)


def test_an_unspecified_period_counts_steps_on_a_finite_horizon():
    lqr = design(PATH, PAPER, dt=True, horizon=4)
    plant = lqr.system.to_statespace()
    loop = control.interconnect([plant, lqr.to_iosystem()], inplist=[], outlist=plant.output_labels)
    expected = Full(operator(PATH), PAPER, 4, discrete=True).states(X, range(3))
    assert_close(control.input_output_response(loop, np.arange(3), 0, X).states, expected, 1e-12)
    for spacing in (2, 0.1):
        with pytest.raises(ValueError, match="sampling time"):
            control.input_output_response(loop, spacing * np.arange(3), 0, X)
    with pytest.raises(InputError, match="times count steps"):
        lqr.simulate(X, [0, 0.1])


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_constant_gain_is_a_linear_system(dt):
    lqr = design(PATH, PAPER, dt=dt)
    plant, gain = lqr.system.to_statespace(name="grid"), lqr.to_statespace(name="law")
    assert (plant.name, gain.name, lqr.to_iosystem(name="law").name) == ("grid", "law", "law")
    full = Full(operator(PATH), PAPER, discrete=bool(dt))
    assert_close(gain.D, -full.gain(), 1e-10)
    wired = control.interconnect([plant, gain], inplist=[], outlist=plant.output_labels)
    poles = np.sort(np.linalg.eigvals(full.A - full.B @ full.gain()))
    for loop in (wired, control.feedback(plant, gain, sign=1)):
        assert_close(np.sort(control.poles(loop)), poles, 1e-9)
    with pytest.raises(InputError, match="to_iosystem"):
        design(PATH, PAPER, horizon=1.0).to_statespace()


def test_python_controls_settings_drop_no_node(monkeypatch):
    monkeypatch.setitem(control.config.defaults, "statesp.remove_useless_states", True)
    system = GraphonSystem(np.diag([1.0, 0, 0]), A=W, B=W, coupling="adjacency")
    assert system.to_statespace().nstates == 3
    assert system.auxiliary_system().nstates == 1


def test_crowded_leading_eigenvalues_take_the_full_decomposition():
    system = GraphonSystem(nx.cycle_graph(3000), A=W - 0.5, coupling="spectral")
    approximation = SpectralApproximation(GraphonLQR(system, Q=1), 4)
    eigenvalues = approximation.local_controller(0).eigenvalues
    assert_close(eigenvalues, [1, -1, *[np.cos(2 * np.pi / 3000)] * 2], 1e-12)


def test_an_operators_adjacency_has_a_transpose():
    matrix = nx.to_numpy_array(PATH)
    adjacency = StepGraphon(aslinearoperator(matrix)).adjacency
    for product in (adjacency @ X, adjacency.T @ X, adjacency.H @ X, adjacency.rmatvec(X)):
        assert_close(product, matrix @ X, 1e-15)


def test_a_dataframe_is_a_node_matrix():
    matrix = np.array([[1.0, 2], [3, 4]])
    frame = pd.DataFrame(matrix)
    assert (frame * W, frame + W, frame - W) == (matrix * W, matrix + W, matrix - W)


@pytest.mark.parametrize("horizon", [None, 100.0])
@pytest.mark.parametrize("data", [{"A": [2, 1], "Q": [1]}, vector_data(4)])
def test_numpys_error_settings_do_not_reach_the_solver(data, horizon):
    with np.errstate(all="raise"):
        lqr = design(nx.star_graph(4), data, "spectral", horizon=horizon)
        x = np.ones(lqr.gain().shape[1])
        assert lqr.compare().gain_error < 1e-8
        assert lqr.simulate(x).states.shape[0] == len(x)
        assert lqr.cost_by_direction(x).total == pytest.approx(lqr.cost(x))
        approximation = SpectralApproximation(lqr, 2)
        assert approximation.cost_bound == pytest.approx(1)
        assert approximation.operator_error == approximation.l2_error == 0


def test_numpys_error_settings_do_not_reach_a_graphon():
    with np.errstate(all="raise"):
        assert graphons.power_law(40).spectrum().eigenvalues == pytest.approx([1 / 81])
        assert graphons.power_law(400).discretize(9).spectrum().rank == 1
