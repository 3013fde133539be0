"""Coupled problems built from plain matrices, and their solutions by the textbook methods."""

import control
import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from graphon_control.numerics.problem import CoupledProblem
from graphon_control.support.timeline import Timeline

START = np.zeros(1)
TIME_BASES = [(0, None), (0, 1.5), (1, None), (1, 12)]


def error(value, reference):
    return np.linalg.norm(value - reference) / np.linalg.norm(reference)


def make(a, b, q=None, r=None, n=None, z=None, dt=0, horizon=None, width=1):
    states, inputs = b.shape
    q = sparse.identity(states) if q is None else q
    r = sparse.identity(inputs) if r is None else r
    n, z = (states, inputs) if n is None else n, (states, states) if z is None else z
    matrices = (sparse.csr_array(x, dtype=float) for x in (a, b, q, r, n, z))
    nodes = [f"n{i}" for i in range(states // width)]
    return CoupledProblem(*matrices, Timeline(dt, horizon), nodes)


def arrays(problem):
    return [getattr(problem, name).toarray() for name in "abqrnz"]


def columns(size, chosen):
    return sparse.csr_array(sparse.identity(size, format="csc")[:, chosen])


def digraph(size, seed=0, arcs=4):
    rng = np.random.default_rng(seed)
    ends = np.repeat(np.arange(size), arcs), rng.integers(size, size=arcs * size)
    return sparse.csr_array((rng.uniform(0.5, 1.5, arcs * size) / arcs, ends), (size, size))


def laplacian(weights):
    return sparse.csr_array(sparse.diags(weights @ np.ones(weights.shape[0])) - weights)


def unlike(nodes, dt=0, horizon=None, inputs=None, width=1, seed=0, leak=0.9):
    """Unlike nodes on a digraph, with a cross term; at the default leak one mode grows."""
    rng, size = np.random.default_rng(seed), nodes * width
    own = sparse.block_diag(0.1 * rng.normal(size=(nodes, width, width)))
    network = sparse.kron(digraph(nodes, seed), np.eye(width))
    a = (network + own) / leak if dt else network + own - leak * sparse.identity(size)
    b = columns(size, np.arange(inputs or size)) * 1.5
    q, r, z = (sparse.diags(rng.uniform(1, 2, k)) for k in (size, b.shape[1], size))
    return make(a, b, q, r, 0.2 * b, z, dt, horizon, width)


def rod(size, horizon=None):
    a = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (size, size), format="lil")
    a[0, 0] = -1
    return make((size + 1) * a, (size + 1) * columns(size, [size - 1]), horizon=horizon)


def states(problem, count=2):
    return np.random.default_rng(1).normal(size=(problem.n_states, count))


def optimum(problem):
    """A function from a tick to K and S."""
    (a, b, q, r, n, z), timeline = arrays(problem), problem.timeline
    if not timeline.finite:
        solution = (control.dlqr if timeline.discrete else control.lqr)(a, b, q, r, n)[:2]
        return lambda _: solution
    if timeline.discrete:
        steps = [(0 * b.T, z)]
        for _ in range(int(timeline.span)):
            s = steps[0][1]
            k = np.linalg.solve(r + b.T @ s @ b, b.T @ s @ a + n.T)
            steps.insert(0, (k, q + a.T @ s @ a - (a.T @ s @ b + n) @ k))
        return lambda tick: steps[int(tick)]

    def both(flat):
        s = flat.reshape(a.shape)
        return np.linalg.solve(r, b.T @ s + n.T), s

    def slope(_, flat):
        k, s = both(flat)
        return -(a.T @ s + s @ a + q - k.T @ r @ k).ravel()

    span = timeline.span, 0
    run = solve_ivp(slope, span, z.ravel(), "DOP853", dense_output=True, rtol=1e-12, atol=1e-13)
    return lambda tick: both(run.sol(tick))


def run(problem, gain, x, ticks):
    """The response (rows, T, S) under `gain(tick)`, and the cost if the last tick is the end."""
    (a, b, q, r, n, z), size = arrays(problem), problem.n_states

    def rates(tick, flat):
        x = flat.reshape(size + 1, -1)[:-1]
        u = -gain(tick) @ x
        cost = (x * (q @ x + 2 * n @ u)).sum(0) + (u * (r @ u)).sum(0)
        return np.vstack([a @ x + b @ u, cost])

    path = [np.vstack([x, 0 * x[:1]])]
    if problem.timeline.discrete:
        for tick in range(int(ticks[-1])):
            path.append(rates(tick, path[-1]))
            path[-1][-1] += path[-2][-1]
        path = [path[int(tick)] for tick in ticks]
    else:
        flat = solve_ivp(
            lambda *at: rates(*at).ravel(),
            (0, ticks[-1]),
            path[0].ravel(),
            "DOP853",
            ticks,
            rtol=1e-12,
            atol=1e-13,
        ).y
        path = flat.T.reshape(len(ticks), size + 1, -1)
    values = [np.vstack([y[:-1], -gain(tick) @ y[:-1]]) for y, tick in zip(path, ticks)]
    last = path[-1][:-1]
    return np.stack(values, axis=1), path[-1][-1] + (last * (z @ last)).sum(0)


def some_ticks(problem):
    return np.array([0.0, 1, 5, 12]) / (1 if problem.timeline.discrete else 8)


def assert_optimal(loop, problem, tol=1e-8):
    reference, x, ticks = optimum(problem), states(problem), some_ticks(problem)
    for tick in ticks[:2]:
        k, s = reference(tick)
        assert error(loop.feedback(x, tick[None]).values, k @ x) < tol
        assert error(loop.costate(x, tick[None]).values, s @ x) < tol
    assert error(loop.costs(x).values, (x * (reference(0)[1] @ x)).sum(0)) < tol
    expected = run(problem, lambda tick: reference(tick)[0], x, ticks)[0]
    assert error(loop.response(x, ticks, None).values, expected) < tol
    rows = np.array([problem.n_states, 2])
    assert error(loop.response(x, ticks[1:], rows).values, expected[rows, 1:]) < tol
    assert error(loop.gain(ticks[1:2]).values, reference(ticks[1])[0]) < tol
