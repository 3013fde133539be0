"""No interrupt, thread or earlier call changes an answer. Nothing here relies on timing."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import control
import networkx as nx
import numpy as np
import pytest
from helpers.compare import assert_close
from helpers.plants import Watched, random_state
from scipy.sparse.linalg import aslinearoperator

from graphon_control import (
    FiniteRankGraphon,
    GraphonLQR,
    GraphonSystem,
    KernelGraphon,
    SpectralApproximation,
    StepGraphon,
    W,
    graphons,
)

SIZE = 300
ADJACENCY = nx.to_scipy_sparse_array(nx.gnm_random_graph(SIZE, 5 * SIZE, seed=0), dtype=float)
X = random_state(SIZE)


def design(network, Q=1, coupling="spectral", method="matrix-free", **options):
    system = GraphonSystem(network, A=W - 0.5, coupling=coupling)
    return GraphonLQR(system, Q=Q, method=method, **options)


def interrupt_at(step):
    calls = iter(range(10**6))

    def hook(_=None):
        if next(calls) == step:
            raise KeyboardInterrupt

    return hook


@pytest.mark.parametrize(
    "build, ask, stride",
    [
        (design, lambda lqr: lqr.control(X), 1),
        (lambda g: design(g, 7 + W, "adjacency", tol=1e-6), lambda lqr: lqr.cost(X), 3),
        (lambda g: SpectralApproximation(design(g), 1), lambda law: law.control(X), 17),
    ],
)
def test_an_interrupt_at_any_product_leaves_no_trace(build, ask, stride):
    expected = ask(build(Watched(ADJACENCY)))
    for step in range(0, 10**4, stride):
        controller = build(operator := Watched(ADJACENCY))
        operator.hook = interrupt_at(step)
        try:
            ask(controller)
        except KeyboardInterrupt:
            assert np.array_equal(ask(controller), expected)
        else:
            break
    assert step > 20


@pytest.mark.parametrize("line", range(100, 140, 2))
def test_an_interrupt_between_products_leaves_no_trace(line):
    """Ctrl-C can strike at any line, also halfway through a step of a shared run."""
    hook = interrupt_at(line)

    def trace(frame, event, argument):
        if not frame.f_code.co_filename.endswith("lanczos.py"):
            return None
        hook()
        return trace

    lqr, earlier = design(ADJACENCY), sys.gettrace()
    sys.settrace(trace)
    try:
        with pytest.raises(KeyboardInterrupt):
            lqr.control(X)
    finally:
        sys.settrace(earlier)
    assert np.array_equal(lqr.control(X), design(ADJACENCY).control(X))


def in_step(operator, tasks):
    """Run the tasks in threads that wait for each other inside every product."""
    barrier = threading.Barrier(len(tasks))

    def meet(_):
        try:
            barrier.wait(timeout=60)
            met.append(True)
        except threading.BrokenBarrierError:  # another thread has finished
            pass

    def run(task):
        try:
            return task()
        finally:
            barrier.abort()

    met, operator.hook = [], meet
    with ThreadPoolExecutor(len(tasks)) as pool:
        results = list(pool.map(run, tasks))
    assert len(met) > 10 * len(tasks)
    return results


def test_designs_in_threads_share_one_network():
    def bound(network):
        return SpectralApproximation(design(network, 7 + W, "adjacency"), hops=2).cost_bound

    weights = [7 + W, 8 + W, 9 + W, 10 + W]
    network = StepGraphon(operator := Watched(ADJACENCY))
    designs = [design(network, Q, "adjacency") for Q in weights]
    costs = in_step(operator, [lambda lqr=lqr: lqr.cost(X) for lqr in designs])
    assert costs == [design(Watched(ADJACENCY), Q, "adjacency").cost(X) for Q in weights]
    assert bound(network) == bound(Watched(ADJACENCY))


def test_threads_share_one_design():
    lqr, states = design(operator := Watched(ADJACENCY)), random_state(4, SIZE)
    inputs = in_step(operator, [lambda x=x: lqr.control(x) for x in states])
    plant = lqr.system.to_statespace()
    gain = control.lqr(plant.A, plant.B, np.eye(SIZE), np.eye(SIZE))[0]
    assert_close(inputs, -states @ gain.T, 1e-9)


def test_an_earlier_decomposition_changes_no_approximation():
    graph = nx.gnm_random_graph(1600, 6000, seed=0)
    fresh, used = (design(graph, method="auto") for _ in range(2))
    used.poles()
    first, second = (SpectralApproximation(lqr, 1, hops=1) for lqr in (fresh, used))
    assert second.cost_bound == pytest.approx(first.cost_bound, rel=1e-10)
    assert_close(second.control(np.ones(1600)), first.control(np.ones(1600)), 1e-10)


@pytest.mark.parametrize("method", ["auto", "matrix-free"])
def test_an_iosystem_gives_the_same_bits_whatever_happens_between(method):
    lqr = design(ADJACENCY, method=method)
    wired = lqr.to_iosystem()
    first = wired.output(0, [], X)
    for _ in range(5):
        lqr.control(random_state(SIZE, 4))
    lqr.gain()
    assert np.array_equal(wired.output(0, [], X), first)
    assert np.array_equal(lqr.to_iosystem().output(0, [], X), first)


def test_the_tutorials_wiring_holds_where_auto_changes_path():
    lqr, x = design(nx.gnm_random_graph(400, 2000, seed=0), method="auto"), random_state(400)
    plant = lqr.system.to_statespace()
    loop = control.interconnect([plant, lqr.to_iosystem()], inplist=[], outlist=plant.output_labels)
    wired = control.input_output_response(loop, [0, 0.5, 1], 0, x)
    assert_close(wired.states, lqr.simulate(x, [0, 0.5, 1]).states, 1e-3)


@pytest.mark.parametrize(
    "graphon",
    [
        graphons.constant(),
        graphons.sinusoidal(),
        graphons.block_model([[0.5, 0.1], [0.1, 0.3]]),
        graphons.power_law(),
        graphons.uniform_attachment(tol=1e-2),
        graphons.small_world(tol=1e-2),
        KernelGraphon(np.minimum, tol=1e-3),
        FiniteRankGraphon([0.5], [np.ones_like]),
    ],
    ids=repr,
)
def test_designs_on_a_continuum_pickle_before_and_after_use(graphon):
    lqr = design(graphon, coupling=None, method="auto", horizon=1.0)
    unused = pickle.loads(pickle.dumps(lqr))
    assert unused.cost(np.cos) == pytest.approx(lqr.cost(np.cos), rel=1e-12)
    applied = lqr.apply_to(graphon.discretize(5))
    for controller, x in ((lqr, np.cos), (SpectralApproximation(lqr, 0), 1), (applied, X[:5])):
        cost = controller.cost(x)
        assert pickle.loads(pickle.dumps(controller)).cost(x) == pytest.approx(cost, rel=1e-12)


def test_designs_on_networks_and_their_results_pickle():
    two = GraphonSystem(graphons.constant(), W - 1, 1 + W, input_network=graphons.power_law())
    by_products = design(aslinearoperator(ADJACENCY), coupling="laplacian")
    approximation = SpectralApproximation(design(ADJACENCY), 1, hops=2)
    for controller, x in ((GraphonLQR(two, 1), np.cos), (by_products, X), (approximation, X)):
        response = controller.simulate(x, [0, 1])
        copy, recorded = pickle.loads(pickle.dumps((controller, response)))
        assert_close(copy.simulate(x, [0, 1]).states, recorded.states, 1e-12)
