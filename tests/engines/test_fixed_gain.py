import pickle
from functools import partial

import numpy as np
import pytest
from gain_references import (
    START,
    TIME_BASES,
    arrays,
    columns,
    digraph,
    error,
    laplacian,
    make,
    rod,
    run,
    some_ticks,
    states,
    unlike,
)
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

from graphon_control.engines.coupled.fixed_gain import FixedGainLoop
from graphon_control.numerics.choice import Path
from graphon_control.numerics.sparse.dynamics import Dynamics
from graphon_control.numerics.sparse.stepping import propagation, varying
from graphon_control.numerics.sparse.stepping.propagation import Propagation


@pytest.fixture(params=["dense", "matrix-free"])
def path(request, monkeypatch, without):
    """Small problems on either path."""
    if request.param == "matrix-free":
        without(Path.DENSE)
        monkeypatch.setattr(propagation, "MOST_PLAIN_STEPS", 0)
    return request.param


def lyapunov_costs(problem, gain, x):
    a, b, q, r, n, _ = arrays(problem)
    closed, weight = a - b @ gain, q - n @ gain - gain.T @ n.T + gain.T @ r @ gain
    if problem.timeline.discrete:
        return (x * (linalg.solve_discrete_lyapunov(closed.T, weight) @ x)).sum(0)
    return (x * (linalg.solve_continuous_lyapunov(closed.T, -weight) @ x)).sum(0)


def fading(gain, tick):
    return gain / (1 + tick[0])


@pytest.mark.parametrize("form", [sparse.csr_array, np.array, aslinearoperator])
@pytest.mark.parametrize("dt, horizon", TIME_BASES)
def test_a_constant_gain(dt, horizon, form, path):
    problem = unlike(30, dt, horizon, width=2)
    gain = 0.4 * problem.a.toarray() + 0.6 * (not dt) * np.eye(60)
    loop, x, ticks = FixedGainLoop(problem, form(gain), 1e-10), states(problem), some_ticks(problem)
    values, costs = run(problem, lambda tick: gain * (not dt or tick != horizon), x, ticks)
    result = loop.costs(x)
    assert result.diagnostics.method == path
    assert error(result.values, costs if horizon else lyapunov_costs(problem, gain, x)) < 1e-9
    assert error(loop.response(x, ticks, None).values, values) < 1e-9
    assert error(loop.response(x, ticks, np.array([3])).values, values[[3]]) < 1e-9
    assert error(pickle.loads(pickle.dumps(loop)).gain(START).values, gain) < 1e-15
    assert loop.costs(0 * x).values.tolist() == [0, 0]


@pytest.mark.parametrize("problem", [unlike(9, 0, 1.5), unlike(9, 1, 12), rod(8, 1.5)])
def test_a_gain_that_varies(problem, monkeypatch):
    monkeypatch.setattr(varying, "STIFF", 50)  # which the rod is, and the others are not
    gain = problem.b.T.toarray() / abs(problem.b).max() ** 2
    loop, ticks = FixedGainLoop(problem, partial(fading, gain), 1e-9), some_ticks(problem)
    x, last = states(problem), problem.timeline.span if problem.timeline.discrete else None
    values, costs = run(problem, lambda tick: fading(gain, [tick]) * (tick != last), x, ticks)
    assert error(loop.costs(x).values, costs) < 1e-8
    assert error(loop.response(x, ticks, None).values, values) < 1e-8


def test_a_stiff_loop_takes_few_products(path):
    problem = rod(300)
    gain, x = np.full((1, 300), 0.003), states(problem, 1) + 1
    loop, ticks = FixedGainLoop(problem, gain, 1e-9), np.r_[0, np.logspace(-3, 3, 7)]
    costs, response = loop.costs(x), loop.response(x, ticks, np.arange(300))
    assert error(costs.values, lyapunov_costs(problem, gain, x)) < 1e-8
    closed = problem.a.toarray() - problem.b @ gain
    expected = np.stack([linalg.expm(closed * tick) @ x for tick in ticks], axis=1)
    assert error(response.values, expected) < 1e-8
    assert max(costs.diagnostics.products, response.diagnostics.products) < 1000


@pytest.mark.parametrize("dt", [0, 1])
def test_only_a_state_that_excites_a_lasting_mode_costs_infinity(dt, path):
    a = np.diag([-0.5, 0.1, 0, 0]) + dt * np.eye(4)
    loop = FixedGainLoop(make(a, np.eye(4), np.diag([1.0, 0, 1, 0]), dt=dt), 0 * a, 1e-10)
    assert np.allclose(loop.costs(np.eye(4)).values, [4 / 3 if dt else 1, np.inf, np.inf, 0])


@pytest.mark.parametrize("dt", [0, 1])
def test_a_drifting_platoon_costs_only_its_spacing(dt, path):
    size, network = 40, laplacian(digraph(40)).toarray()
    step = 0.2 if dt else 1
    a = dt * np.eye(2 * size) + step * np.kron(np.eye(size), [[0, 1], [0, 0]])
    b, gain = step * np.kron(np.eye(size), [[0], [1]]), np.kron(network, [[1, 2]])
    q = np.kron(network.T @ network, np.eye(2))
    problem = make(a, b, q, dt=dt, width=2)
    x, basis = states(problem) + 1, np.kron(linalg.null_space(np.ones((1, size))), np.eye(2))
    reduced = make(basis.T @ a @ basis, basis.T @ b, basis.T @ q @ basis, dt=dt)
    expected = lyapunov_costs(reduced, gain @ basis, basis.T @ x)
    assert error(FixedGainLoop(problem, gain, 1e-10).costs(x).values, expected) < 1e-8
    costly = make(a, b, dt=dt, width=2)
    assert np.isinf(FixedGainLoop(costly, gain, 1e-10).costs(x).values).all()


def test_typical_poles_of_a_large_stiff_loop_include_the_slowest():
    problem = make(rod(10_000).a, columns(10_000, [0]))
    poles = FixedGainLoop(problem, np.zeros((1, 10_000)), 1e-8).typical_poles()
    assert poles.real.max() == pytest.approx(-4 * 10_001 * np.sin(np.pi / 40_002) ** 2, rel=1e-3)


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("dt", [0, 1])
def test_forcing(dt, constant, path):
    a, rng = rod(80).a / (200 if dt else 1), np.random.default_rng(0)
    a = sparse.csr_array(a + dt * sparse.identity(80))
    ticks, x = np.array([2.0, 3, 3, 50, 400]), rng.normal(size=(80, 2))
    samples = np.broadcast_to(rng.normal(size=(1 if constant else 5, 80, 1)), (5, 80, 1))
    found = Propagation(Dynamics(a, bool(dt)), x, ticks, 1e-10, samples[0] if constant else samples)
    rates, modes = np.linalg.eigh(a.toarray() - dt * np.eye(80))
    rates, y, forces = rates[:, None], modes.T @ x, modes.T @ samples
    for index, (duration, state) in enumerate(zip(np.diff(ticks, prepend=0), found)):
        first = forces[max(index - 1, 0)]
        slope = (forces[index] - first) / (duration or 1)
        offset = -first / rates - slope / rates**2
        decay = (1 + rates) ** duration if dt else np.exp(rates * duration)
        y = decay * (y - offset) + offset - slope / rates * duration
        assert error(state, modes @ y) < 1e-9
