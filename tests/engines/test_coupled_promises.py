"""Interrupts, threads, pickles and floating-point settings, on coupled plants."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
from helpers.compare import error
from helpers.plants import Watched
from scipy import sparse

from graphon_control import (
    AccuracyWarning,
    ConvergenceError,
    GraphonLQR,
    GraphonSystem,
    StepGraphon,
    W,
    per_node,
)

SIZE, TOL, FEW = 6, 1e-8, [4, 1]
RNG = np.random.default_rng(0)
ARCS = RNG.random((SIZE, SIZE)) * (RNG.random((SIZE, SIZE)) < 0.4) / 2
LEAK, X = RNG.uniform(0.5, 2, SIZE), RNG.normal(size=SIZE)
PATHS = pytest.mark.parametrize(
    "method, actuated", [("dense", FEW), ("matrix-free", None), ("matrix-free", FEW)]
)


def design(arcs, method, actuated, leak=LEAK, **options):
    network = StepGraphon(arcs, directed="listens")
    system = GraphonSystem(network, W - per_node(leak), coupling="adjacency", actuated=actuated)
    return GraphonLQR(system, Q=1, method=method, tol=TOL, **options)


def optimal_input(actuated, arcs=ARCS, leak=LEAK):
    B = np.eye(SIZE)[:, actuated or slice(None)]
    return -control.lqr(arcs - np.diag(leak), B, np.eye(SIZE), np.eye(B.shape[1]))[0] @ X


def first_input(lqr, actuated):
    """With few inputs, through the whole gain."""
    return -lqr.gain() @ X if actuated else lqr.control(X)


def watched_design(method, actuated):
    arcs = Watched(ARCS)
    lqr, arcs.count = design(arcs, method, actuated), 0
    return arcs, lqr


@PATHS
def test_an_interrupt_in_any_product_leaves_no_trace(method, actuated):
    arcs, lqr = watched_design(method, actuated)
    expected = first_input(lqr, actuated)
    assert error(expected, optimal_input(actuated)) < TOL
    # Every early step, where the caches fill, and a few later ones.
    for step in {*range(1, min(arcs.count, 4)), *np.linspace(1, arcs.count, 3).astype(int)}:

        def interrupt(count, step=step):
            if count == step:
                raise KeyboardInterrupt

        arcs, lqr = watched_design(method, actuated)
        arcs.hook = interrupt
        with pytest.raises(KeyboardInterrupt):
            first_input(lqr, actuated)
        assert np.array_equal(first_input(lqr, actuated), expected)


@PATHS
def test_threads_that_meet_in_a_product_agree(method, actuated):
    (arcs, lqr), barrier, met = watched_design(method, actuated), threading.Barrier(3), set()

    def meet(_):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            barrier.wait(60)

    arcs.hook = meet
    with ThreadPoolExecutor(3) as pool:
        for u in pool.map(first_input, [lqr] * 3, [actuated] * 3):
            assert error(u, optimal_input(actuated)) < TOL
    assert len(met) == 3


def test_dense_solves_in_threads_leave_the_warning_filters_alone():
    def solve(_):
        design(ARCS, "dense", FEW).gain()
        return list(warnings.filters)

    before = solve(None)
    with ThreadPoolExecutor(4) as pool:
        assert all(seen == before for seen in pool.map(solve, range(60)))
    assert warnings.filters == before


@PATHS
@pytest.mark.parametrize("horizon", [None, 2.0])
def test_used_designs_pickle_and_ignore_numpy_error_settings(method, actuated, horizon):
    def results(lqr):
        states = lqr.simulate(X, [0, 1, horizon or 2000]).states
        return np.r_[lqr.control(X), lqr.cost(X), states.ravel()]

    expected = results(design(ARCS, "dense", actuated, horizon=horizon))
    with np.errstate(all="raise"):
        lqr = design(sparse.csr_array(ARCS), method, actuated, horizon=horizon)
        first_input(lqr, actuated)
        found = results(lqr)
    assert error(found, expected) < TOL
    assert error(results(pickle.loads(pickle.dumps(lqr))), expected) < TOL


@PATHS
def test_single_precision_data_get_double_precision_answers(method, actuated):
    arcs, leak = ARCS.astype(np.float32), LEAK.astype(np.float32)
    u = first_input(design(sparse.csr_array(arcs), method, actuated, leak), actuated)
    assert error(u, optimal_input(actuated, arcs.astype(float), leak.astype(float))) < TOL


@pytest.mark.parametrize("size", [4, 8, 10, 12, 16, 24])
def test_an_ill_conditioned_riccati_equation_is_right_or_says_so(size):
    """With Q = 0 the optimum mirrors the poles, and a Cauchy matrix gives its gain exactly."""
    poles = np.arange(1.0, size + 1)
    exact = [2 * p * np.prod([(p + q) / (p - q) for q in poles if q != p]) for p in poles]
    # The input of node 0 drives every node.
    star = np.zeros((size, size))
    star[:, 0] = 1
    network = StepGraphon(star, directed="listens")
    system = GraphonSystem(network, per_node(poles), B=W, coupling="adjacency", actuated=[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        try:
            gain = GraphonLQR(system, Q=0, method="dense", tol=TOL).gain()
        except (AccuracyWarning, ConvergenceError):
            assert size > 4
        else:
            assert error(gain[0], np.array(exact)) < TOL
