"""Tracking, disturbed loops and steering on full matrices, without any part of the package."""

from itertools import pairwise
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm, solve, solve_triangular

from .references import TIGHT


def linear(times, samples):
    """The signal between its samples (rows, times)."""
    return lambda t: np.array([np.interp(t, times, row) for row in samples])


def run(full, law, x0, times, added=lambda t: 0, kinks=()):
    """States and inputs (rows, times) under u = law(t, x), with a term `added` to the dynamics."""

    def moved(t, x):
        return full.A @ x + full.B @ law(t, x) + added(t)

    stops = np.arange(times[-1] + 1) if full.discrete else np.union1d(np.r_[0, times], kinks)
    states = {0: x0}
    for start, end in pairwise(stops[stops <= times[-1]]):
        x = states[start]
        states[end] = (
            moved(start, x)
            if full.discrete
            else solve_ivp(moved, (start, end), x, **TIGHT).y[:, -1]
        )
    inputs = [law(t, states[t]) for t in times]
    return np.transpose([states[t] for t in times]), np.transpose(inputs)


def steady_point(full, reference, load):
    """The cheapest steady state and input, from the dense optimality conditions."""
    drift, zero = full.A - full.discrete * np.eye(len(full.A)), 0 * full.A
    matrix = np.block(
        [[full.Q, full.N, drift.T], [full.N.T, full.R, full.B.T], [drift, full.B, zero]]
    )
    right = np.r_[np.zeros(sum(full.B.shape)), -drift @ reference - load]
    solution = np.linalg.lstsq(matrix, right, rcond=1e-13)[0]
    error, inputs, _ = np.split(solution, np.cumsum(full.B.shape))
    return reference + error, inputs


class Follower:
    """The cost to go xᵀS x + 2 vᵀx + c on a finite horizon, for signals that are functions."""

    def __init__(self, full, reference, load, kinks):
        self.full, self.reference, self.load = full, reference, load
        span, r = full.horizon, reference(full.horizon)
        flat = np.r_[full.Qf.ravel(), -full.Qf @ r, r @ full.Qf @ r]
        self.stops = np.arange(span + 1) if full.discrete else np.union1d(kinks, [0, span])
        self.values, self.pieces = {span: flat}, {}
        for end, start in pairwise(self.stops[::-1]):
            if full.discrete:
                flat = self._earlier(start, flat)
            else:
                solved = solve_ivp(self._earlier, (end, start), flat, dense_output=True, **TIGHT)
                flat, self.pieces[start] = solved.y[:, -1], solved.sol
            self.values[start] = flat

    def _parts(self, flat):
        n = len(self.full.A)
        return flat[: n * n].reshape(n, n), flat[n * n : -1], flat[-1]

    def _terms(self, t, flat):
        """The input's weight, and its cross terms with x and with 1."""
        f, (s, v, _), r, w = self.full, self._parts(flat), self.reference(t), self.load(t)
        if f.discrete:
            return f.R + f.B.T @ s @ f.B, f.B.T @ s @ f.A + f.N.T, f.B.T @ (s @ w + v) - f.N.T @ r
        return f.R, f.B.T @ s + f.N.T, f.B.T @ v - f.N.T @ r

    def _earlier(self, t, flat):
        f, (s, v, c), r, w = self.full, self._parts(flat), self.reference(t), self.load(t)
        weight, by_x, by_one = self._terms(t, flat)
        gain, offset = np.linalg.solve(weight, by_x), np.linalg.solve(weight, by_one)
        if f.discrete:
            s, v, c = f.A.T @ s @ f.A, f.A.T @ (s @ w + v), c + w @ s @ w + 2 * v @ w
        else:
            s, v, c = f.A.T @ s + s @ f.A, f.A.T @ v + s @ w, 2 * v @ w
        s, v = s + f.Q - by_x.T @ gain, v - f.Q @ r - by_x.T @ offset
        new = np.r_[(s + s.T).ravel() / 2, v, c + r @ f.Q @ r - by_one @ offset]
        return new if f.discrete else -new

    def control(self, t, x):
        if not self.full.discrete:
            flat = self.pieces[max(start for start in self.pieces if start <= t)](t)
        elif t == self.full.horizon:
            return np.zeros(len(self.full.R))
        else:
            flat = self.values[t + 1]
        weight, by_x, by_one = self._terms(t, flat)
        return -np.linalg.solve(weight, by_x @ x + by_one)

    def cost(self, x):
        s, v, c = self._parts(self.values[0])
        return (x @ s @ x + 2 * v @ x + c) / self.full.size


def by_shooting(full, x0, load, reference, target, ticks):
    """States, inputs and costates at even ticks, for a short horizon.

    The load and the reference are sampled at those ticks. The `target` for the end may be None.
    """
    a, b, q, r, n, z = full.matrices()
    size, direct = len(a), np.linalg.solve(r, n.T)
    weight = q - n @ direct
    hamiltonian = full.hamiltonian()
    forcing = np.vstack([load + b @ direct @ reference, weight @ reference])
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
    goal = -z @ reference[:, -1] if target is None else target
    reach = final @ expm(hamiltonian * ticks[-1])[:, size:]
    states, costates = np.vsplit(run(np.linalg.solve(reach, goal - final @ run(0 * x0)[:, -1])), 2)
    return states, -np.linalg.solve(r, b.T @ costates) - direct @ (states - reference), costates


def by_programming(full, x0, load, reference, target, ticks):
    """The same in discrete time, as one quadratic programme in all the states and inputs."""
    a, b, q, r, n, z = full.matrices()
    steps, size = len(ticks) - 1, len(a)
    weight, cross = block_diag(*[q] * steps, z), np.kron(np.eye(steps + 1, steps), n)
    hessian = np.block([[weight, cross], [cross.T, np.kron(np.eye(steps), r)]])
    delay = np.eye(steps + 1, k=-1)
    rules = np.hstack([np.eye(len(weight)) - np.kron(delay, a), -np.kron(delay[:, :-1], b)])
    given = [x0, *load[:, :-1].T]
    if target is not None:
        rules = np.vstack([rules, np.eye(size, len(hessian), steps * size)])
        given.append(target)
    system = np.block([[hessian, rules.T], [rules, np.zeros((len(rules),) * 2)]])
    pull = hessian[:, : len(weight)] @ reference.T.ravel()
    # Elimination is unstable on a boundary-value problem with growing modes; reflections are not.
    orthogonal, triangle = np.linalg.qr(system)
    solved = solve_triangular(triangle, orthogonal.T @ np.concatenate([pull, *given]))
    states, inputs, multipliers, _ = np.split(
        solved, [len(weight), len(hessian), len(hessian) + len(weight)]
    )
    inputs = np.pad(inputs.reshape(steps, -1).T, ((0, 0), (0, 1)))
    return states.reshape(-1, size).T, inputs, -multipliers.reshape(-1, size).T


class Transition(NamedTuple):
    """Energies are by input, and the cost is summed over the nodes."""

    states: np.ndarray
    inputs: np.ndarray
    energy: np.ndarray
    cost: float


def continuous_transition(a, b, q, r, x0, xf, times, reference=None):
    """Shooting with the Hamiltonian's exponential. `reference` is (states, times), from 0 to T."""
    n, steer = len(a), -solve(r, b.T)
    reference = np.zeros((n, len(times))) if reference is None else reference
    slopes = np.diff(reference) / np.diff(times)
    # The state, the costate, the reference and its slope.
    zero, one = np.zeros((n, n)), np.eye(n)
    matrix = np.block(
        [[a, b @ steer, zero, zero], [-q, -a.T, q, zero], [zero, zero, zero, one], [zero] * 4]
    )

    def shoot(costate):
        path = [np.r_[x0, costate]]
        for k, gap in enumerate(np.diff(times)):
            path.append(
                expm(matrix * gap)[: 2 * n] @ np.r_[path[-1], reference[:, k], slopes[:, k]]
            )
        return np.array(path).T

    reach = expm(matrix * times[-1])[:n, n : 2 * n]
    path = shoot(solve(reach, xf - shoot(np.zeros(n))[:n, -1]))
    energy, cost = 0, 0
    for k, gap in enumerate(np.diff(times)):
        for point, weight in zip(*np.polynomial.legendre.leggauss(12)):
            z = (
                expm(matrix * gap * (point + 1) / 2)
                @ np.r_[path[:, k], reference[:, k], slopes[:, k]]
            )
            u, error = steer @ z[n : 2 * n], z[:n] - z[2 * n : 3 * n]
            energy = energy + weight * gap / 2 * u**2
            cost += weight * gap / 2 * (error @ q @ error + u @ r @ u)
    return Transition(path[:n], steer @ path[n:], energy, cost)


def discrete_transition(a, b, q, r, x0, xf, steps, reference=None):
    """One quadratic program in all states and inputs. `reference` is (states, steps + 1).

    `by_programming` gives the same, but takes several times as long over many steps.
    """
    n, m = b.shape
    reference = np.zeros((n, steps + 1)) if reference is None else reference
    now, later = np.eye(steps, steps + 1), np.eye(steps, steps + 1, 1)
    dynamics = np.hstack([np.kron(later, np.eye(n)) - np.kron(now, a), -np.kron(np.eye(steps), b)])
    ends = np.kron(np.eye(steps + 1)[[0, -1]], np.eye(n))
    rules = np.vstack([dynamics, np.pad(ends, ((0, 0), (0, steps * m)))])
    weight = np.zeros((rules.shape[1],) * 2)
    weight[: steps * n, : steps * n] = np.kron(np.eye(steps), q)
    weight[-steps * m :, -steps * m :] = np.kron(np.eye(steps), r)
    wanted = np.r_[reference.T.ravel(), np.zeros(steps * m)]
    system = np.block([[weight, rules.T], [rules, np.zeros((len(rules),) * 2)]])
    z = np.linalg.solve(system, np.r_[weight @ wanted, np.zeros(steps * n), x0, xf])[: len(weight)]
    states, inputs = z[: -steps * m].reshape(-1, n).T, z[-steps * m :].reshape(-1, m).T
    cost = (z - wanted) @ weight @ (z - wanted)
    return Transition(states, np.c_[inputs, np.zeros(m)], (inputs**2).sum(axis=1), cost)


def precise_transition(a, b, q, x0, xf, horizon, parts, digits):
    """States, inputs and cost for R = I at `parts` + 1 even times, in many digits."""
    n = len(a)
    with mpmath.workdps(digits):
        matrix = mpmath.matrix(np.block([[a, -b @ b.T], [-q, -a.T]]).tolist())
        step = mpmath.expm(matrix * horizon / parts)
        whole, start, end = step**parts, mpmath.matrix(list(x0)), mpmath.matrix(list(xf))
        costate = mpmath.lu_solve(whole[:n, n:], end - whole[:n, :n] * start)
        path = [mpmath.matrix([*start, *costate])]
        for _ in range(parts):
            path.append(step * path[-1])
        cost = (costate.T * start - path[-1][n:, 0].T * end)[0]
        steer = mpmath.matrix((-b.T).tolist())
        inputs = [[float(u) for u in steer * z[n:, 0]] for z in path]
        states = [[float(x) for x in z[:n, 0]] for z in path]
    return Transition(np.array(states).T, np.array(inputs).T, None, float(cost))


def final_state(a, b, x0, times, inputs):
    """Where the plant goes under the polynomial through inputs at Chebyshev's times."""
    series = np.polynomial.chebyshev.chebfit(2 * times / times[-1] - 1, inputs.T, len(times) - 1)

    def slope(t, x):
        return a @ x + b @ np.polynomial.chebyshev.chebval(2 * t / times[-1] - 1, series)

    return solve_ivp(slope, (0, times[-1]), x0, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
