"""Measures of error, and checks of a whole controller against a reference."""

import re
import warnings

import numpy as np

from graphon_control import AccuracyWarning

from .plants import random_state
from .references import PreciseFull
from .target_references import Follower, linear, run

# When the signals of `check_following` are sampled, and when its results are compared.
KNOTS, TIMES = np.array([0.0, 1, 3, 4, 6]), np.array([1.0, 2, 5, 6])
# What `PreciseFull` can promise.
ROUND_OFF = 1e-12


def error(actual, expected):
    """Relative to the norm of `expected`, unless that is 0."""
    actual = np.asarray(actual)
    expected = np.asarray(expected)
    assert actual.shape == expected.shape
    return np.linalg.norm(actual - expected) / (np.linalg.norm(expected) or 1)


def assert_close(actual, expected, tol):
    assert error(actual, expected) <= tol


def worst_trace_error(actual, expected):
    """For (signals, traces) or (signals, traces, times), relative to each trace's largest norm."""
    assert actual.shape == expected.shape
    gap, size = (
        np.linalg.norm(np.atleast_3d(array), axis=0).max(axis=1)
        for array in (actual - expected, expected)
    )
    return (gap / np.where(size > 0, size, 1)).max()


def assert_covered(actual, expected, diagnostics, tol):
    """Products gave the result, within their error estimate, and that is within `tol`."""
    assert diagnostics.method == "matrix-free"
    assert worst_trace_error(actual, expected) <= diagnostics.error_estimate + ROUND_OFF
    assert diagnostics.error_estimate <= tol


def with_claim(compute):
    """A result, and the relative error that its warnings allow it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        result = compute()
    texts = [str(w.message) for w in caught if issubclass(w.category, AccuracyWarning)]
    figures = [re.search(r"relative (\S+) only", text) for text in texts]
    return result, max([float(found[1]) if found else np.inf for found in figures], default=1e-9)


def assert_same_poles(actual, expected, tol=1e-8):
    assert len(actual) == len(expected)
    gaps = abs(np.subtract.outer(actual, expected))
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= tol * abs(expected).max()


def check_optimal(lqr, full, tol):
    """Gain, Riccati solution, control, cost and trajectory against the full matrices."""
    x0 = random_state(len(full.A))
    end = full.horizon or (6 if full.discrete else 2.0)
    ticks = end * np.array([0, 0.2, 0.5, 1])
    ticks = np.floor(ticks) if full.discrete else ticks
    unit = float(lqr.system.dt) or 1
    for tick in ticks[:3]:
        assert_close(lqr.control(x0, tick * unit), -full.gain(tick) @ x0, tol)
    assert_close(lqr.cost(x0), full.optimal_cost(x0), tol)
    response, states = lqr.simulate(x0, ticks * unit), full.states(x0, ticks)
    assert_close(response.states, states, tol)
    assert_close(response.inputs, full.inputs(states, ticks), tol)
    assert_close(lqr.gain(ticks[1] * unit), full.gain(ticks[1]), tol)
    assert_close(lqr.riccati(), full.riccati(), tol)


def check_estimates(lqr, full, x, ticks, tol):
    """A control, the costs and the response from columns x are `assert_covered`."""
    full = full if isinstance(full, PreciseFull) else PreciseFull(full, ticks)
    assert_covered(lqr.control(x, ticks[1]), -full.gain(ticks[1]) @ x, lqr.diagnostics, tol)
    assert_covered(np.atleast_2d(lqr.cost(x)), full.optimal_cost(x)[None], lqr.diagnostics, tol)
    response = lqr.simulate(x, ticks)
    states = full.states(x, ticks)
    inputs = full.inputs(states, ticks)
    assert_covered(response.states.reshape(states.shape), states, lqr.diagnostics, tol)
    assert_covered(response.inputs.reshape(inputs.shape), inputs, lqr.diagnostics, tol)


def check_following(lqr, full, reference, load, knots=KNOTS, times=TIMES):
    tracker, x0 = lqr.track(reference, knots, load=load), random_state(len(full.A), seed=5)
    wanted, known = linear(knots, reference), linear(knots, load)
    best = Follower(full, wanted, known, knots)
    for t in (0, *times):
        assert_close(tracker.control(x0, t), best.control(t, x0), 1e-9)
    assert_close(tracker.cost(x0), best.cost(x0), 1e-9)
    response, expected = (
        tracker.simulate(x0, times),
        run(full, best.control, x0, times, known, knots),
    )
    assert_close(response.states, expected[0], 1e-9)
    assert_close(response.inputs, expected[1], 1e-9)
    return tracker
