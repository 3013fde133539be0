"""A response that does not fit under `ulimit` is refused with a remedy."""

import sys

import pytest
from child_process import printed_by

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")

LIMITED = """
import re, resource, sys
import networkx as nx
import numpy as np
from graphon_control import *

def leave(megabytes):
    limit, line = {"-v": (resource.RLIMIT_AS, "VmSize"), "-d": (resource.RLIMIT_DATA, "VmData")}[
        sys.argv[1]
    ]
    used = 1024 * int(re.search(line + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
    resource.setrlimit(limit, (used + megabytes * 10**6, resource.getrlimit(limit)[1]))

def report(respond):
    try:
        print(respond().states.shape)
    except MemoryError as error:
        print(type(error).__name__, error)

size, times = 10_000, np.linspace(0, 1, 2000)
system = GraphonSystem(nx.cycle_graph(size), -W - 1, coupling="laplacian")
x0, lqr = np.cos(np.arange(size)), GraphonLQR(system, 1)
"""
# The states alone take 160 MB.
EVERY_KIND = """
coupled = GraphonSystem(system.network, -W - 1, coupling="laplacian", actuated=[0])
kalman = GraphonKalman(system, 1, 1)
lqr.simulate(x0, times, nodes=[0])  # BLAS takes its buffers, and would end the process otherwise
leave(150)
report(lambda: system.simulate(x0, times))
report(lambda: coupled.simulate(x0, times))
report(lambda: lqr.simulate(x0, times))
report(lambda: lqr.simulate(x0, times, noise=1))
report(lambda: lqr.track(1).simulate(x0, times))
report(lambda: GraphonLQR(coupled, 1).simulate(x0, times))
report(lambda: GraphonLQG(lqr, kalman).simulate(x0, times))
report(lambda: GraphonKalman(system, 1, 1, measured=[0]).estimate(times, times))
report(lambda: steer(system, x0, -x0, 1, timepts=times))
report(lambda: lqr.simulate(x0, times, nodes=[0, 1]))
"""
# The response is small, but the signal takes 160 MB once it is copied.
UNFORESEEN = """
signal = np.broadcast_to(times, (size, len(times)))
kalman, few = GraphonKalman(system, 1, 1), {"nodes": [0]}
leave(100)
report(lambda: system.simulate(x0, times, signal, **few))
report(lambda: lqr.simulate(x0, times, disturbance=signal, **few))
report(lambda: GraphonLQG(lqr, kalman).simulate(x0, times, disturbance=signal, **few))
report(lambda: kalman.estimate(times, signal, signal, **few))
report(lambda: steer(system, x0, x0, 1, Q=1, reference=signal, timepts=times, **few))
"""
WITHOUT_RESOURCE = """
import sys
sys.modules["resource"] = None
from graphon_control import GraphonLQR, GraphonSystem
print(GraphonLQR(GraphonSystem([[1]]), 1).simulate([1], [0, 1]).states.shape)
"""


@on_linux
@pytest.mark.parametrize("option", ["-v", "-d"])
def test_every_response_past_the_limit_is_refused_beforehand(option):
    *refusals, with_nodes = printed_by(LIMITED + EVERY_KIND, option)
    assert len(refusals) == 9
    for line in refusals:
        assert line.startswith("TooLargeError Recording 10,000 nodes") and "nodes=" in line
    assert with_nodes == "(2, 2000)"


@on_linux
def test_running_out_of_memory_midway_gives_the_remedy_too():
    refusals = printed_by(LIMITED + UNFORESEEN, "-v")
    assert len(refusals) == 5
    for line in refusals:
        assert line.startswith("TooLargeError The response ran out") and "fewer timepts" in line


def test_a_system_may_have_no_such_limits():
    assert printed_by(WITHOUT_RESOURCE) == ["(1, 2)"]
