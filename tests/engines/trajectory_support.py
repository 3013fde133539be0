"""Coupled problems given by plain matrices, and their classical solutions."""

import control
import numpy as np
from scipy import sparse
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_lyapunov

from graphon_control.numerics.problem import CoupledProblem
from graphon_control.support.timeline import Timeline

START = np.zeros(1)
# What the references themselves can promise.
ROUND_OFF = 1e-12


def problem_of(a, b, q, r=None, n=None, z=None, *, dt=0, horizon=None, size=1):
    states, inputs = b.shape
    r = sparse.identity(inputs) if r is None else r
    n = sparse.csr_array((states, inputs)) if n is None else n
    z = sparse.csr_array((states, states)) if z is None else z
    matrices = (sparse.csr_array(matrix, dtype=float) for matrix in (a, b, q, r, n, z))
    return CoupledProblem(*matrices, Timeline(dt, horizon), range(states // size))


def digraph(nodes, rng, arcs=5):
    ends = np.repeat(np.arange(nodes), arcs), rng.integers(nodes, size=nodes * arcs)
    return sparse.csr_array((np.full(nodes * arcs, 1 / arcs), ends), shape=(nodes, nodes))


def path_laplacian(nodes):
    differences = sparse.diags([-1.0, 1.0], [0, 1], shape=(nodes - 1, nodes))
    return sparse.csr_array(differences.T @ differences)


def random_problem(seed, dt, horizon, nodes=12):
    """Unlike nodes, with or without each of: two states, few inputs, N, Qf, full R, singular Q."""
    rng = np.random.default_rng(seed)
    size, few, cross, final, full_r, singular = rng.integers(2, size=6)
    size += 1
    network = digraph(nodes, rng, 3).toarray()
    a = np.kron(network, rng.normal(size=(size, size)) * 0.7)
    a += sparse.block_diag(list(rng.normal(size=(nodes, size, size)) * 0.5)).toarray()
    a = 0.6 * a if dt else a - 0.7 * np.eye(len(a))
    b = sparse.block_diag(list(rng.uniform(0.5, 2, (nodes, size, 1)))).toarray()
    r = np.diag(rng.uniform(0.5, 2, nodes)) + full_r * network.T @ network
    kept = slice(None, None, 1 + few)
    b, r = b[:, kept], r[kept, kept]
    q = np.diag(rng.uniform(0.5, 2, len(a)) * (rng.random(len(a)) > 0.6 * singular))
    n = cross * 0.3 * b * rng.normal(size=b.shape)
    z = final * np.diag(rng.uniform(0, 3, len(a))) * (horizon is not None)
    q = q + n @ np.linalg.solve(r, n.T)
    return problem_of(a, b, (q + q.T) / 2, r, n, z, dt=dt, horizon=horizon, size=size)


def dense(problem):
    return [getattr(problem, name).toarray() for name in "abqrnz"]


def classical(problem, x0, ticks):
    """S and K at each tick, and the states and inputs there, (rows, ticks, batch)."""
    a, b, q, r, n, z = dense(problem)
    timeline = problem.timeline
    if not timeline.finite:
        design = control.dlqr if timeline.discrete else control.lqr
        gain = design(a, b, q, r, n, method="scipy")[0]
        return stationary(problem, *polished(problem, gain), x0, ticks)
    solve = _sampled if timeline.discrete else _continuous
    grid, riccatis, gains, steps = solve(a, b, q, r, n, z, timeline.span, ticks)
    states = [x0]
    for step in steps:
        states.append(step @ states[-1])
    picked = np.searchsorted(grid, ticks)
    riccatis, gains, states = ([series[k] for k in picked] for series in (riccatis, gains, states))
    return (
        riccatis,
        gains,
        np.stack(states, 1),
        np.stack([-k @ x for k, x in zip(gains, states)], 1),
    )


def polished(problem, gain):
    """One Newton step, since the Schur method loses digits with very cheap or dear inputs."""
    a, b, q, r, n, _ = dense(problem)
    closed, weight = a - b @ gain, q + gain.T @ r @ gain - n @ gain - gain.T @ n.T
    if problem.timeline.discrete:
        riccati = solve_discrete_lyapunov(closed.T, weight, method="bilinear")
        return riccati, np.linalg.solve(r + b.T @ riccati @ b, b.T @ riccati @ a + n.T)
    riccati = solve_continuous_lyapunov(closed.T, -weight)
    return riccati, np.linalg.solve(r, b.T @ riccati + n.T)


def stationary(problem, riccati, gain, x0, ticks):
    closed = problem.a.toarray() - problem.b @ gain
    if problem.timeline.discrete:
        states = [np.linalg.matrix_power(closed, int(tick)) @ x0 for tick in ticks]
    else:
        states = [expm(closed * tick) @ x0 for tick in ticks]
    inputs = [-gain @ state for state in states]
    return [riccati] * len(ticks), [gain] * len(ticks), np.stack(states, 1), np.stack(inputs, 1)


def _sampled(a, b, q, r, n, z, span, ticks):
    riccatis, gains, steps = [z], [np.zeros(b.T.shape)], []
    for _ in range(int(span)):
        later = riccatis[-1]
        gain = np.linalg.solve(r + b.T @ later @ b, b.T @ later @ a + n.T)
        closed = a - b @ gain
        earlier = q + closed.T @ later @ closed + gain.T @ r @ gain - n @ gain - gain.T @ n.T
        riccatis.append((earlier + earlier.T) / 2)
        gains.append(gain)
        steps.append(closed)
    return np.arange(span + 1), riccatis[::-1], gains[::-1], steps[::-1]


def _continuous(a, b, q, r, n, z, span, ticks):
    """Steps of the Hamiltonian's exponential, each too short to lose digits."""
    direct, size = np.linalg.solve(r, n.T), len(a)
    drift = a - b @ direct
    hamiltonian = np.block([[drift, -b @ np.linalg.solve(r, b.T)], [n @ direct - q, -drift.T]])
    count = int(span * abs(np.linalg.eigvals(hamiltonian)).max() / 2) + 2
    grid = np.union1d(np.linspace(0, span, count), ticks)
    riccatis, steps = [z], []
    for gap in np.diff(grid)[::-1]:
        flow = expm(-gap * hamiltonian) @ np.vstack([np.eye(size), riccatis[-1]])
        steps.append(np.linalg.inv(flow[:size]))
        earlier = flow[size:] @ steps[-1]
        riccatis.append((earlier + earlier.T) / 2)
    gains = [np.linalg.solve(r, b.T @ riccati) + direct for riccati in riccatis]
    return grid, riccatis[::-1], gains[::-1], steps[::-1]


def error(found, expected):
    """The worst column's error, relative to its largest norm over any axis in between."""
    gap, size = (
        np.linalg.norm(array, axis=0).reshape(-1, array.shape[-1]).max(axis=0)
        for array in (found - expected, expected)
    )
    return (gap / np.where(size > 0, size, 1)).max()


def states(problem, count=1):
    return np.random.default_rng(1).normal(size=(problem.n_states, count))


def assert_covered(result, found, expected, tol):
    assert error(found, expected) <= result.diagnostics.error_estimate + ROUND_OFF
    assert result.diagnostics.error_estimate <= tol


def assert_optimal(loop, problem, x, ticks, reference=classical):
    riccatis, gains, path, inputs = reference(problem, x, ticks)
    result = loop.feedback(x, ticks[1:2])
    assert_covered(result, result.values, gains[1] @ x, loop.tol)
    result = loop.costs(x)
    assert_covered(result, result.values[None], (x * (riccatis[0] @ x)).sum(axis=0)[None], loop.tol)
    result = loop.response(x, ticks, None)
    assert_covered(result, result.values[: len(x)], path, loop.tol)
    assert_covered(result, result.values[len(x) :], inputs, loop.tol)
