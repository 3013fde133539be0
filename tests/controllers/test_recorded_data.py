"""Tables and times that a filter could misread."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers.compare import assert_close
from helpers.plants import random_state

from graphon_control import GraphonKalman, GraphonLQG, GraphonLQR, GraphonSystem, InputError, W

TIMES, Y = np.arange(4) / 2, random_state(4, 4)
TABLE = pd.DataFrame(Y.T, TIMES)


def kalman(dt=0):
    return GraphonKalman(GraphonSystem(nx.path_graph(4), W / 2, dt=dt), 1, 1)


@pytest.mark.parametrize("name", ["y", "u"])
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.iloc[::-1], "sort_index"),
        (dict(TABLE.iloc[::-1].items()), "sort_index"),
        (TABLE.set_axis(pd.date_range("2020", periods=4)[::-1]), "sort_index"),
        (TABLE.assign(time=TIMES[::-1]), "sort_values"),
        (pd.DataFrame(Y.T, columns=list("abcd")), "no column"),  # its row numbers are the nodes
        (TABLE[[0, 1, 3]], "no column 2"),
        (TABLE[[0, 1, 2, 3, 3]], "column 3 twice"),
    ],
)
def test_a_doubtful_table_is_refused(name, table, message):
    with pytest.raises(InputError, match=message):
        kalman().estimate(TIMES, **{"y": Y, name: table})


def test_tables_that_are_not_in_doubt():
    labelled = TABLE.set_axis([f"y[{node}]" for node in range(4)], axis=1)
    expected = kalman().estimate(TIMES, Y).states
    for table in (labelled.set_axis([2, 0, 3, 1]), pd.DataFrame(Y, columns=TIMES)):
        assert_close(kalman().estimate(TIMES, table).states, expected, 1e-14)


def test_clock_times():
    times, sampled = 0.1 * np.arange(4), kalman(0.1)
    expected = sampled.estimate(times, Y).states
    assert_close(sampled.estimate(1.7e9 + times, Y).states, expected, 1e-14)
    with pytest.raises(InputError, match="from 1700000000 to 1700000000.2"):
        sampled.estimate(1.7e9 + 2 * times, Y)
    with pytest.raises(InputError, match="timedelta64"):
        sampled.estimate(pd.date_range("2020", periods=4), Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.ma.masked_greater(Y, 0)}, "masked"),
        ({"y": 1j * Y}, "complex"),
        ({"y": Y, "x0": np.ones((4, 2))}, "a single state"),
    ],
)
def test_the_cause_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        kalman().estimate(TIMES, **arguments)


@pytest.mark.parametrize("shape", [(4,), (4, 3)])
def test_the_table_of_an_lqg_has_the_estimates(shape):
    observer = kalman()
    lqg = GraphonLQG(GraphonLQR(observer.system, 1, integral_action=1), observer)
    response = lqg.simulate(np.ones(shape), TIMES, seed=0, nodes=[3, 1])
    table = response.to_pandas()
    assert [name for name in table if "hat" in name] == ["x_hat[3]", "x_hat[1]"]
    assert np.array_equal(table["x_hat[1]"], response.estimates[1].ravel())
