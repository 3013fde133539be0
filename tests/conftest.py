import os
from contextlib import ExitStack

# Test workers share the cores, and idle BLAS threads would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from graphon_control.numerics.choice import closed  # noqa: E402

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def without():
    """Call it with paths of `numerics.choice`, and the test goes on as if those were too large."""
    with ExitStack() as stack:
        yield lambda *paths: stack.enter_context(closed(*paths))
