import io
import os
import sys
from contextlib import ExitStack

# Test workers share the cores, and idle BLAS threads would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import matplotlib.pyplot as plt  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from graphon_control.numerics import costs  # noqa: E402
from graphon_control.numerics.choice import closed  # noqa: E402
from graphon_control.numerics.sparse.galerkin import schur_complement  # noqa: E402
from graphon_control.numerics.spectral import calculus, chebyshev  # noqa: E402
from graphon_control.support import memory, products, progress, threads  # noqa: E402

pytest.register_assert_rewrite("helpers")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def without():
    """Call it with paths of `numerics.choice`, and the test goes on as if those were too large."""
    with ExitStack() as stack:
        yield lambda *paths: stack.enter_context(closed(*paths))


# The other fixtures stand in for another machine, or for one that is given less time.


@pytest.fixture
def memory_of(monkeypatch):
    """Call it with the bytes that a container allows."""

    def limit(n_bytes):
        monkeypatch.setattr(memory, "cgroup_limit", lambda: n_bytes)
        memory.machine_memory.cache_clear()

    yield limit
    memory.machine_memory.cache_clear()


@pytest.fixture
def three_cores(monkeypatch):
    """Three threads, which share even the smallest product."""
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    monkeypatch.setattr(products, "THREADED_ENTRIES", 0)
    monkeypatch.setattr(schur_complement, "THREADED_ENTRIES_PER_FUNCTION", 0)


@pytest.fixture
def small_cache(monkeypatch):
    """The work that is cut into pieces for the cache is cut up on a small plant too."""
    monkeypatch.setattr(threads, "SERIAL_BLAS_ENTRIES", 170)
    monkeypatch.setattr(schur_complement, "CACHED_ENTRIES", 0)
    monkeypatch.setattr(chebyshev, "BLOCK_ENTRIES", 1020)


@pytest.fixture
def priced(monkeypatch):
    """Call it with entries of `numerics.costs`, to see what the choice of path makes of them."""

    def set_prices(**prices):
        for name, price in prices.items():
            monkeypatch.setattr(costs, name, price)

    return set_prices


@pytest.fixture
def lanczos_steps(monkeypatch):
    """Call it with the steps after which Lanczos gives up. The true limit takes many seconds."""
    return lambda steps: monkeypatch.setattr(calculus, "MOST_LANCZOS_STEPS", steps)


@pytest.fixture
def screen(monkeypatch):
    """Call it for a new standard error, on which any progress bar shows at once."""

    def opened(is_terminal=True):
        stream = io.StringIO()
        stream.isatty = lambda: is_terminal
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
        return stream

    return opened
