"""Loads, references and final states, against one linear system on full matrices."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.linalg import block_diag, expm, solve_triangular
from trajectory_support import dense, digraph, error, problem_of, random_problem

from graphon_control.numerics.sparse.galerkin.conditions import PiecewiseLinear
from graphon_control.numerics.sparse.galerkin.trajectory import optimal_trajectory

TOL = 1e-9


def sampled(signal, ticks):
    return np.array([np.interp(ticks, signal.ticks, row) for row in signal.samples[:, 0]])


def by_shooting(problem, x0, load, reference, target, ticks):
    """States, inputs and costates at even ticks that hold the signals' own, for a short horizon."""
    a, b, q, r, n, z = dense(problem)
    size, direct = len(a), np.linalg.solve(r, n.T)
    drift, weight = a - b @ direct, q - n @ direct
    hamiltonian = np.block([[drift, -b @ np.linalg.solve(r, b.T)], [-weight, -drift.T]])
    wanted = sampled(reference, ticks)
    forcing = np.vstack([sampled(load, ticks) + b @ direct @ wanted, weight @ wanted])
    chain = np.kron(np.eye(3, k=1), np.eye(2 * size))
    chain[: 2 * size, : 2 * size] = hamiltonian
    step, held, ramp = np.hsplit(expm(chain * ticks[1])[: 2 * size], 3)
    pushes = held @ forcing[:, :-1] + ramp @ np.diff(forcing) / ticks[1]

    def run(costate):
        path = [np.concatenate([x0, costate])]
        for push in pushes.T:
            path.append(step @ path[-1] + push)
        return np.array(path).T

    final = np.hstack([-z, np.eye(size)]) if target is None else np.eye(size, 2 * size)
    goal = -z @ wanted[:, -1] if target is None else target
    reach = final @ expm(hamiltonian * ticks[-1])[:, size:]
    states, costates = np.vsplit(run(np.linalg.solve(reach, goal - final @ run(0 * x0)[:, -1])), 2)
    return states, -np.linalg.solve(r, b.T @ costates) - direct @ (states - wanted), costates


def by_programming(problem, x0, load, reference, target, ticks):
    """The same in discrete time, as one quadratic programme in all the states and inputs."""
    a, b, q, r, n, z = dense(problem)
    steps, size = len(ticks) - 1, len(a)
    weight, cross = block_diag(*[q] * steps, z), np.kron(np.eye(steps + 1, steps), n)
    hessian = np.block([[weight, cross], [cross.T, np.kron(np.eye(steps), r)]])
    delay = np.eye(steps + 1, k=-1)
    rules = np.hstack([np.eye(len(weight)) - np.kron(delay, a), -np.kron(delay[:, :-1], b)])
    given = [x0, *sampled(load, ticks[:-1]).T]
    if target is not None:
        rules = np.vstack([rules, np.eye(size, len(hessian), steps * size)])
        given.append(target)
    system = np.block([[hessian, rules.T], [rules, np.zeros((len(rules),) * 2)]])
    pull = hessian[:, : len(weight)] @ sampled(reference, ticks).T.ravel()
    # Elimination is unstable on a boundary-value problem with growing modes; reflections are not.
    orthogonal, triangle = np.linalg.qr(system)
    solved = solve_triangular(triangle, orthogonal.T @ np.concatenate([pull, *given]))
    states, inputs, multipliers, _ = np.split(
        solved, [len(weight), len(hessian), len(hessian) + len(weight)]
    )
    inputs = np.pad(inputs.reshape(steps, -1).T, ((0, 0), (0, 1)))
    return states.reshape(-1, size).T, inputs, -multipliers.reshape(-1, size).T


def assert_close(found, expected, tol=1e-8):
    assert error(found, expected[..., None]) < tol


@pytest.mark.parametrize("steered", [False, True])
@pytest.mark.parametrize("dt, horizon", [(0, 2.0), (1, 60)])
@pytest.mark.parametrize("seed", [3])
def test_signals_and_targets_match_full_matrices(seed, dt, horizon, steered):
    problem, rng = random_problem(seed, dt, horizon, nodes=4), np.random.default_rng(seed)
    size = problem.n_states
    x0, target = rng.normal(size=size), rng.normal(size=size) if steered else None
    load = PiecewiseLinear(rng.normal(size=(size, 1, 3)), horizon * np.array([0, 0.1, 0.5]))
    reference = PiecewiseLinear(rng.normal(size=(size, 1, 3)), horizon * np.array([0, 0.75, 1]))
    ticks = np.linspace(0, horizon, 61 if dt else 2001)
    solve = by_programming if dt else by_shooting
    states, inputs, costates = solve(problem, x0, load, reference, target, ticks)

    goal = target[:, None] if steered else None
    found = optimal_trajectory(
        problem, x0[:, None], TOL, load=load, reference=reference, target=goal
    )
    assert found.diagnostics.error_estimate <= TOL
    assert_close(found.states(ticks), states)
    assert_close(found.inputs(ticks), inputs)
    assert found.miss < 1e-8
    assert_close(found.costates(ticks), costates)

    def total(rates):
        return rates[..., :-1].sum(axis=-1) if dt else simpson(rates, x=ticks)

    _, _, q, r, n, z = dense(problem)
    e = states - sampled(reference, ticks)
    rates = (e * (q @ e + 2 * n @ inputs)).sum(axis=0) + (inputs * (r @ inputs)).sum(axis=0)
    assert found.cost == pytest.approx(total(rates) + e[:, -1] @ z @ e[:, -1], rel=1e-8)
    assert_close(found.energy, total(inputs**2))

    later = ticks[len(ticks) // 3 :]
    x = states[:, len(ticks) // 3, None]
    rest = optimal_trajectory(
        problem, x, TOL, load=load, reference=reference, target=goal, start=later[0]
    )
    assert_close(rest.inputs(later), inputs[:, len(ticks) // 3 :])


def test_the_least_energy_of_a_batch_of_transitions_is_the_gramians():
    rng, nodes = np.random.default_rng(0), 40
    a, b = digraph(nodes, rng).toarray() - 0.8 * np.eye(nodes), np.diag(rng.uniform(0.5, 2, nodes))
    x0, target = rng.normal(size=(2, nodes, 3))
    found = optimal_trajectory(problem_of(a, b, 0 * a, horizon=1), x0, TOL, target=target)
    flow = expm(np.block([[a, b @ b.T], [0 * a, -a.T]]))[:nodes]
    gap = target - flow[:, :nodes] @ x0
    energies = (gap * np.linalg.solve(flow[:, nodes:] @ flow[:, :nodes].T, gap)).sum(axis=0)
    assert found.cost == pytest.approx(energies, rel=TOL)
    assert found.energy.sum(axis=0) == pytest.approx(energies, rel=TOL)


def test_a_target_out_of_reach_is_reported_as_missed():
    problem = problem_of(-np.eye(3), np.eye(3, 2), np.zeros((3, 3)), horizon=1)
    found = optimal_trajectory(problem, np.zeros((3, 1)), TOL, target=np.ones((3, 1)))
    assert found.miss > 0.1
    assert found.diagnostics.error_estimate > 0.1


def test_a_reference_with_more_kinks_than_panels_has_an_honest_estimate():
    problem, ticks = random_problem(1, 0, 2.0, nodes=3), np.linspace(0, 2, 1001)
    x0 = np.ones(problem.n_states)
    reference = PiecewiseLinear(np.sin(3 * ticks) * x0[:, None, None], ticks)
    load = PiecewiseLinear(x0[:, None, None], ticks[:1])
    states, inputs, _ = by_shooting(problem, x0, load, reference, None, ticks)
    found = optimal_trajectory(problem, x0[:, None], 1e-4, load=load, reference=reference)
    assert found.diagnostics.error_estimate <= 1e-4
    assert_close(found.states(ticks), states, found.diagnostics.error_estimate)
    assert_close(found.inputs(ticks), inputs, found.diagnostics.error_estimate)
