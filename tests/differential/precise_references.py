"""Textbook methods on full matrices in high precision. They share no code with the package."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from flint import arb, ctx
from precise_matrices import (
    Precise,
    blocks,
    exponential,
    halvings,
    identity,
    padded,
    precise,
    zeros,
)

VANISHING_DISCOUNT = 2.0**-96


class NoAnswer(Exception):
    """What was asked for does not exist."""


@dataclass(frozen=True)
class Problem:
    A: Precise
    B: Precise
    Q: Precise
    R: Precise
    N: Precise
    discrete: bool

    def without_cross_term(self):
        """The dynamics, the inputs' reach B R⁻¹ Bᵀ and the weight, after u → u − R⁻¹ Nᵀ x."""
        shift = self.R.solve(self.N.T)
        return self.A - self.B @ shift, self.B @ self.R.solve(self.B.T), self.Q - self.N @ shift

    def gain(self, S):
        """In discrete time, S is that of the next step."""
        if self.discrete:
            return (self.R + self.B.T @ S @ self.B).solve(self.B.T @ S @ self.A + self.N.T)
        return self.R.solve(self.B.T @ S + self.N.T)

    def loop(self, K):
        return self.A - self.B @ K

    def loop_weight(self, K):
        return self.Q + K.T @ self.R @ K - self.N @ K - K.T @ self.N.T

    def rate(self, dynamics):
        """The matrix whose null vectors are at rest."""
        return dynamics - identity(len(dynamics)) if self.discrete else dynamics


def matrix_sign(matrix):
    """Newton's iteration, scaled by the determinant."""
    for _ in range(150):
        determinant = abs(matrix.entries.det().mid())
        scaled = matrix / determinant.root(len(matrix)).mid() if determinant > 0 else matrix
        following = (scaled + scaled.inverse()) / 2
        change = (following - matrix).norm()
        matrix = following
        if change < 2.0**-130:
            return matrix
    raise ZeroDivisionError("An eigenvalue lies on the imaginary axis.")


def discounted_riccati(problem, discount):
    A, G, Q = problem.without_cross_term()
    size = len(A)
    one = identity(size)
    zero = zeros(size, size)
    if problem.discrete:
        A = A - A * discount
        left = blocks([[A, zero], [-Q, one]])
        right = blocks([[one, G], [zero, A.T]])
        hamiltonian = (left + right).solve(left - right)  # Cayley's transform of the pencil
    else:
        A = A - one * discount
        hamiltonian = blocks([[A, -G], [-Q, -A.T]])
    # The stable subspace is the null space of sign + I, and the range of [I; S].
    annihilator = matrix_sign(hamiltonian) + identity(2 * size)
    first = annihilator[:, :size]
    second = annihilator[:, size:]
    S = -(second.T @ second).solve(second.T @ first)
    if not (first + second @ S).norm() < 2.0**-80 * annihilator.norm():
        raise ZeroDivisionError("The stable subspace is not of the form [I; S].")
    return S


def limit_of_discounted_riccati(problem):
    try:
        S = discounted_riccati(problem, VANISHING_DISCOUNT)
        if S.norm() < 2.0**30 * problem.Q.norm():
            return S
        # A solution this large may be finite only thanks to the discount.
        again = discounted_riccati(problem, VANISHING_DISCOUNT / 16)
    except ZeroDivisionError:
        raise NoAnswer("no feedback stabilises the plant") from None
    if not (again - S).norm() < 1e-12 * S.norm():
        raise NoAnswer("no feedback gives a finite cost")
    return again


def algebraic_riccati(problem):
    """The solution that stabilises every mode but the costless ones on the boundary."""
    try:
        return limit_of_discounted_riccati(problem)
    except NoAnswer:
        # A chain of k costless integrators takes 2 k times the discount's bits.
        with ctx.workprec(2 * ctx.prec):
            return limit_of_discounted_riccati(problem)


class Interval(NamedTuple):
    """The Riccati equation over an interval, as the map S ↦ H + Aᵀ S (I + G S)⁻¹ A."""

    A: Precise
    G: Precise
    H: Precise

    def transition(self, final_weight):
        return (identity(len(self.A)) + self.G @ final_weight).solve(self.A)

    def earlier(self, final_weight):
        return self.H + self.A.T @ final_weight @ self.transition(final_weight)

    def doubled(self):
        inverse = (identity(len(self.A)) + self.G @ self.H).inverse()
        forward = self.A @ inverse
        return Interval(
            forward @ self.A,
            self.G + forward @ self.G @ self.A.T,
            self.H + self.A.T @ self.H @ inverse @ self.A,
        )


def interval(A, G, Q, discrete, length):
    """One step in discrete time; in continuous time, the given length."""
    if discrete:
        return Interval(A, G, Q)
    size = len(A)
    hamiltonian = blocks([[A, -G], [-Q, -A.T]]) * length
    doublings = halvings(hamiltonian)
    flow = exponential(hamiltonian / 2**doublings)
    inverse = flow[size:, size:].inverse()
    result = Interval(inverse.T, -flow[:size, size:] @ inverse, -inverse @ flow[size:, :size])
    for _ in range(doublings):
        result = result.doubled()
    return result


class FiniteOptimum:
    """The optimum over intervals of equal length, with one problem for each."""

    def __init__(self, problems, final_weight, length):
        distinct = {id(problem): problem for problem in problems}
        intervals = {
            key: interval(*problem.without_cross_term(), problem.discrete, length)
            for key, problem in distinct.items()
        }
        self.riccati = [final_weight]
        self.transitions = []
        last = problems[-1]
        self.gains = [zeros(*last.B.T.shape) if last.discrete else last.gain(final_weight)]
        for problem in reversed(problems):
            step = intervals[id(problem)]
            later = self.riccati[0]
            now = step.earlier(later)
            self.riccati.insert(0, now)
            self.transitions.insert(0, step.transition(later))
            self.gains.insert(0, problem.gain(later if problem.discrete else now))

    def states(self, x0, pushes=None):
        """At the ends of the intervals. Each push is added at the end of its interval."""
        states = [x0]
        for index, transition in enumerate(self.transitions):
            state = transition @ states[-1]
            states.append(state if pushes is None else state + pushes[index])
        return states


def deviation(offset, slope):
    """The matrix that takes (x, 1, t) to x − offset − slope t."""
    return blocks([[identity(len(offset)), -offset, -slope]])


def with_clock(problem, reference, load):
    """The problem in (x, 1, t). The reference and the load are pairs (offset, slope)."""
    size, inputs = problem.B.shape
    clock = precise([[1, 0], [1, 1]] if problem.discrete else [[0, 0], [1, 0]])
    error = deviation(*reference)
    return replace(
        problem,
        A=blocks([[problem.A, blocks([list(load)])], [zeros(2, size), clock]]),
        B=padded(problem.B, size + 2, inputs),
        Q=error.T @ problem.Q @ error,
        N=error.T @ problem.N,
    )


def response(dynamics, discrete, x0, length, constant, shape, signal):
    """States under the forcing constant + shape × signal, which is linear between its samples."""
    size = len(dynamics)
    generator = precise(
        [[1, 0, 0], [0, 1, 1], [0, 0, 1]] if discrete else [[0, 0, 0], [0, 0, 1], [0, 0, 0]]
    )
    forcing = blocks([[constant, shape, zeros(size, 1)]])
    whole = blocks([[dynamics, forcing], [zeros(3, size), generator]])
    step = (whole if discrete else exponential(whole * length))[:size, :]
    states = [x0]
    for value, following in zip(signal, signal[1:]):
        slope = (arb(following) - value) / (1 if discrete else length)
        states.append(step @ blocks([[states[-1]], [precise([1, value, slope])]]))
    return states


def finite_lyapunov_sum(dynamics, weight, discrete, length, count):
    """∫ exp(Fᵀt) weight exp(Ft) dt over `count` intervals, or the sum over so many steps."""
    nothing = zeros(*dynamics.shape)
    step = interval(dynamics, nothing, weight, discrete, length)
    total = nothing
    for _ in range(count):
        total = step.earlier(total)
    return total


def lyapunov_sum(dynamics, weight, discrete, seen_through=None):
    """The same for all time, X; or Vᵀ X V, which may be finite where X is not.

    A gain in double precision leaves a costless mode a cost rate of round-off squared, which adds
    up without bound. So the horizon is doubled, and the sum is taken where it moves least.
    """
    view = identity(len(dynamics)) if seen_through is None else seen_through
    length = 1 / (float(dynamics.norm()) or 1)
    flow, _, total = interval(dynamics, zeros(*dynamics.shape), weight, discrete, length)
    least_share = 1
    best = None
    for _ in range(100):
        increment = flow.T @ total @ flow
        total = total + increment
        flow = flow @ flow
        seen = view.T @ total @ view
        if seen.norm() == 0:
            return seen
        share = float((view.T @ increment @ view).norm() / seen.norm())
        if share < least_share:
            least_share = share
            best = seen
        if share < 2.0**-130 or flow.norm() > 2.0**200:
            break
    if least_share > 2.0**-50:
        raise NoAnswer("the sum over all time is infinite")
    return best


def steady_state(problem, reference, load, drifts=None):
    """The cheapest steady state and input; of equally cheap ones, that nearest the reference.

    The state may move at any constant speed along the columns of `drifts`.
    """
    size, inputs = problem.B.shape
    rate = problem.rate(problem.A)
    constraint = blocks([[rate, problem.B] + ([] if drifts is None else [drifts])])
    unknowns = constraint.shape[1]
    nearness = identity(size) * 2.0**-200
    weight = blocks([[problem.Q + nearness, problem.N], [problem.N.T, problem.R]])
    slack = identity(size) * 2.0**-300  # constraints may repeat, or contradict each other
    optimality = blocks([[padded(weight, unknowns, unknowns), constraint.T], [constraint, -slack]])
    imbalance = load + rate @ reference
    solution = optimality.solve(blocks([[zeros(unknowns, 1)], [-imbalance]]))
    residual = constraint @ solution[:unknowns, :] + imbalance
    if residual.norm() > 2.0**-70 * (load.norm() + rate.norm() * reference.norm()):
        raise NoAnswer("no input balances the load")
    return reference + solution[:size, :], solution[size : size + inputs, :]


def spectral_radius(matrix):
    """Of a matrix without negative entries, by the power method with repeated squaring."""
    power = matrix + identity(len(matrix))  # the shift leaves no other eigenvalue as large
    for _ in range(160):
        power = power @ power
        power = power / power.norm()
    vector = power @ precise(np.ones(len(matrix)))
    return (matrix @ vector).norm() / vector.norm()
