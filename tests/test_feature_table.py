"""The README's table of features: each "yes" runs, and each "no" is refused."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import graphon_control as gc
from graphon_control import W, per_node

README = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
TABLE = re.search(r"^\| Feature \|.*?\n\n", README, re.S | re.M)[0].strip().splitlines()
HEADS, _, *ROWS = ([cell.strip() for cell in line.strip("|").split("|")] for line in TABLE)
PATH = nx.to_numpy_array(nx.path_graph(4))


def on_dask():
    return {"network": pytest.importorskip("dask.array").from_array(PATH)}


def actuated_operator():
    """A plant that fits two columns."""
    return {"network": aslinearoperator(PATH), "actuated": [0, 1, 3]}


# For each column, how its plants differ from identical nodes on a path.
PLANTS = {
    "Identical nodes, undirected": [dict],
    "The same, inputs at chosen nodes": [lambda: {"actuated": [0, 1, 3]}],
    "Unlike nodes, directed edges, several networks or whole matrices": [
        lambda: {"A": W / 8 - per_node(np.linspace(0.5, 0.6, 4))},
        lambda: {"network": gc.StepGraphon(np.triu(PATH), directed="drives")},
        lambda: {
            "network": np.full((4, 4), 0.5),
            "B": 1 + W,
            "input_network": np.diag([1, 0, 0, 0]),
        },
        lambda: {"E": per_node([1, 2, 3, 4])},
        lambda: {"matrices": (PATH / 8 - 0.5 * np.eye(4), np.eye(4))},
    ],
    "Continuum graphon": [lambda: {"network": gc.graphons.sinusoidal(), "coupling": None}],
    "Operator or Dask array": [lambda: {"network": aslinearoperator(PATH)}, on_dask],
}
# For each entry of the last column, the pairs (dt, horizon) that it allows.
TIMES = {
    "": [(0, None), (0, 2), (1, None), (1, 2)],
    "infinite horizon": [(0, None), (1, None)],
    "finite horizon": [(0, 2), (1, 2)],
    "continuous time": [(0, None), (0, 2)],
    "discrete time": [(1, None), (1, 2)],
}


def with_integrators(lqr, x):
    system = lqr.system
    C = per_node(dict.fromkeys(system.actuated, 1), default=0) if system.n_nodes else 1
    return gc.GraphonLQR(system, 1, horizon=lqr.horizon, integral_action=C).cost(x)


def applied(lqr, x):
    plant = lqr.system if lqr.system.n_nodes else lqr.system.network.discretize(4)
    return lqr.apply_to(plant).control(x if lqr.system.n_nodes else np.ones(4))


def kalman(lqr):
    return gc.GraphonKalman(lqr.system, 1, 1)


CALLS = {
    "control": lambda lqr, x: lqr.control(x),
    "cost": lambda lqr, x: lqr.cost(x),
    "simulate": lambda lqr, x: lqr.simulate(x, [0, 1]),
    "gain": lambda lqr, x: lqr.gain(),
    "riccati": lambda lqr, x: lqr.riccati(),
    "compare": lambda lqr, x: lqr.compare(),
    "to_iosystem": lambda lqr, x: lqr.to_iosystem(),
    "poles": lambda lqr, x: lqr.poles(),
    "plot_poles": lambda lqr, x: lqr.plot_poles(plt.gca()),
    "plot_gain": lambda lqr, x: lqr.plot_gain(plt.gca()),
    "draw": lambda lqr, x: lqr.system.draw(ax=plt.gca()),
    "to_statespace": lambda lqr, x: lqr.to_statespace(),
    "eigenstates": lambda lqr, x: lqr.eigenstates(x),
    "local_controller": lambda lqr, x: lqr.local_controller(0),
    "riccati_solutions": lambda lqr, x: lqr.riccati_solutions(),
    "cost_by_direction": lambda lqr, x: lqr.cost_by_direction(x),
    "SpectralApproximation": lambda lqr, x: gc.SpectralApproximation(lqr, 2, hops=1).cost_bound,
    "SparseLQR(hops=)": lambda lqr, x: gc.SparseLQR(lqr, hops=1).gain(),
    "SparseLQR(links=)": lambda lqr, x: gc.SparseLQR(lqr, links=PATH).gain(),
    "apply_to": applied,
    "simulate(period=, delay=, limits=)": lambda lqr, x: lqr.simulate(
        x, [0, 2], period=1, delay=1, limits=(-1, 1)
    ),
    "GraphonMPC": lambda lqr, x: gc.GraphonMPC(lqr, 2, input_limits=(-0.1, 0.1)).control(x),
    "with_gain": lambda lqr, x: lqr.with_gain(0).cost(x),
    "poles(period=, delay=)": lambda lqr, x: lqr.poles(period=1, delay=1),
    "margins": lambda lqr, x: lqr.margins(),
    "hinf_norm": lambda lqr, x: lqr.hinf_norm(),
    "frequency_response": lambda lqr, x: lqr.frequency_response([1]),
    "track(reference)": lambda lqr, x: lqr.track(1).control(x),
    "track(reference, timepts)": lambda lqr, x: lqr.track([[0, 1, 2]], [0, 1, 2]).control(x),
    "integral_action=": with_integrators,
    "steer": lambda lqr, x: gc.steer(lqr.system, x, x, 2),
    "gramian": lambda lqr, x: gc.gramian(lqr.system, lqr.horizon),
    "average_controllability": lambda lqr, x: gc.average_controllability(lqr.system, lqr.horizon),
    "modal_controllability": lambda lqr, x: gc.modal_controllability(lqr.system),
    "GraphonKalman": lambda lqr, x: kalman(lqr).gain(),
    "simulate(noise=)": lambda lqr, x: lqr.simulate(x, [0, 1], noise=noise(lqr), seed=0),
    "GraphonLQG": lambda lqr, x: gc.GraphonLQG(lqr, kalman(lqr)).average_cost(),
    "sample": lambda lqr, x: gc.GraphonLQR(lqr.system.sample(1), 1).track(1, load=x).control(x),
    "average_cost": lambda lqr, x: lqr.average_cost(noise(lqr)),
    "Q=C.T @ C": lambda lqr, x: gc.GraphonLQR(lqr.system, np.ones((4, 4))).control(x),
}


MASSES = {"E=": {"E": 2}, "E=per_node([0, ...])": {"E": per_node([0, 1, 1, 1])}}
CALLS |= dict.fromkeys(MASSES, CALLS["simulate"])


def built(matrices=None, **options):
    if matrices is None:
        return gc.GraphonSystem(**options)
    E = options.get("E")
    E = np.diag([0, 1, 1, 1]) if isinstance(E, gc.Expression) else E
    return gc.GraphonSystem.from_matrices(*matrices, E=E, dt=options["dt"])


def noise(lqr):
    return 1 if lqr.system.n_nodes else W**2


def works(name, plant, dt, horizon):
    usual = {"network": PATH, "A": W / 8 - 0.5, "coupling": "adjacency", "dt": dt}
    try:
        system = built(**usual | plant() | MASSES.get(name, {}))
        lqr = gc.GraphonLQR(system, 1, horizon=horizon)
        CALLS[name](lqr, np.arange(4.0) if system.n_nodes else np.cos)
    except gc.InputError:
        return False
    return True


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0].split("`")[1])
def test_a_row_of_the_table(row):
    feature, *cells, needs = row
    assert HEADS[1:-1] == list(PLANTS)
    for name in re.findall(r"`(.+?)`", feature):
        for head, cell in zip(PLANTS, cells, strict=True):
            for plant in PLANTS[head]:
                expected = {"yes": True, "no": False}[cell]
                assert works(name, plant, *TIMES[needs][0]) == expected, (name, head)
        both = cells[1] == cells[4] == "yes"
        assert works(name, actuated_operator, *TIMES[needs][0]) == both, name
        for time in TIMES[""]:
            assert works(name, dict, *time) == (time in TIMES[needs]), (name, time)
