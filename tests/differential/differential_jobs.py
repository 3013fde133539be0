"""The jobs. Each asks the package one thing, and says what is true and on which scale."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import precise_references as references
from described_cases import signals_of
from drawn_cases import has_one_component
from flint import ctx
from precise_matrices import blocks, identity, precise, zeros
from precise_references import NoAnswer
from scipy.sparse.csgraph import connected_components

from graphon_control import (
    ConvergenceError,
    GraphonError,
    GraphonLQG,
    NotStabilizableError,
    SparseLQR,
    SpectralApproximation,
    average_controllability,
    gramian,
    steer,
)

DEFAULT_TOL = 1e-10  # for calls that take no tol
STEERING_TOL = 1e-8
MISS_FACTOR = 5  # by the manual, other samples of an input miss by a few times the figure
STANDARD_ERRORS = 5  # from as few as four random vectors, the standard error is itself rough
MAX_RICCATI_STATES = 72  # the reference for more takes minutes


class Answer(NamedTuple):
    value: object
    diagnostics: object = None


class Check(NamedTuple):
    """`found` is right if it lies within tol × scale of `true`."""

    name: str
    found: object
    true: object
    scale: float | None = None  # by default, the norm of the true value
    tol: float | None = None  # by default, the design's
    only_if_unwarned: bool = False
    figure_factor: float = 1  # by which the manual lets a warning's figure fall short


class Job(NamedTuple):
    ask: Callable  # case -> Answer
    check: Callable  # case, Answer -> Checks. Raises NoAnswer if the package should have refused.
    suits: Callable
    solve: Callable  # case -> the reference's main result, to judge a refusal. May raise NoAnswer.
    excuses: Callable = lambda case, error: False  # a refusal that is true for a further reason
    takes_method: bool = True


def norm(values):
    return float(np.linalg.norm(values))


def columns(vectors):
    return blocks([vectors]).rounded()


def answer_of(source, value):
    """Takes the diagnostics once the value is there, since they are those of the latest result."""
    return Answer(value, source.diagnostics)


def plain_job(ask, solve, suits, tol=None, **options):
    """For one array or number, whose scale is its own size."""

    def check(case, answer):
        return [Check("value", answer.value, solve(case), tol=tol)]

    return Job(ask, check, suits, solve, **options)


def always(case):
    return True


def affordable(case):
    return case.n_states <= MAX_RICCATI_STATES


def stationary(case):
    return affordable(case) and not case.finite


def plant_state(case):
    return (case.embedding.T @ precise(case.x0)).rounded().ravel()


def sampled(case, shape):
    """A signal in the package's form: constant if it can be, else a column for each time."""
    return shape if (case.signal == 1).all() else np.outer(shape, case.signal)


def cost_from(case, matrix):
    x0 = precise(case.x0)
    return float((x0.T @ matrix @ x0).trace()) / case.n_nodes


# The optimum.


def ask_gain(case):
    lqr = case.lqr()
    return answer_of(lqr, lqr.gain())


def true_gain(case):
    return case.gain().rounded()


def ask_riccati(case):
    lqr = case.lqr()
    return answer_of(lqr, lqr.riccati())


def true_riccati(case):
    return case.riccati().rounded()


def ask_cost(case):
    lqr = case.lqr()
    return answer_of(lqr, lqr.cost(case.x0))


def true_cost(case):
    return cost_from(case, case.riccati())


def control_job(time_index, suits):
    def ask(case):
        lqr = case.lqr()
        return answer_of(lqr, lqr.control(case.x0, case.times[time_index]))

    def solve(case):
        return -(case.gain(case.marks[time_index]) @ precise(case.x0)).rounded()

    def check(case, answer):
        K = case.gain(case.marks[time_index]).rounded()
        return [Check("control", answer.value, solve(case), np.linalg.norm(K, 2) * norm(case.x0))]

    return Job(ask, check, suits, solve)


def stability_check(case, loop, poles, keeps_boundary_mode=False):
    """Eigenvalues are known relative to the norm of their matrix."""
    growth = np.abs(poles).max() - 1 if case.dt else poles.real.max()
    excess = growth if keeps_boundary_mode else max(growth, 0)
    return Check("growth of the poles", excess, 0, np.linalg.norm(loop.rounded(), 2))


def ask_poles(case):
    lqr = case.lqr()
    return answer_of(lqr, lqr.poles())


def check_poles(case, answer):
    loop = case.problem.loop(case.gain())
    # A mode at rest shows as an inverse of about 1 / the vanishing discount.
    shifted = case.problem.rate(loop) - identity(len(loop)) * references.VANISHING_DISCOUNT
    at_rest = shifted.inverse().norm() > 2.0**90 and np.linalg.cond(shifted.rounded()) > 1e15
    return [
        Check("number of poles", len(answer.value), len(loop)),
        stability_check(case, loop, answer.value, keeps_boundary_mode=at_rest),
    ]


# Responses.


class Trajectory(NamedTuple):
    states: np.ndarray
    inputs: np.ndarray
    input_scale: float  # the size of the terms of the control law


def feedback_trajectory(case, states, gains, held_state=None, held_input=None):
    """Under u = held_input − K (x − held_state), at the recorded times."""
    held_state = held_state or zeros(*states[0].shape)
    held_input = held_input or zeros(len(gains[0]), 1)
    inputs = [held_input - gains[mark] @ (states[mark] - held_state) for mark in case.marks]
    recorded = columns([states[mark] for mark in case.marks])
    largest_gain = max(np.linalg.norm(gains[mark].rounded(), 2) for mark in case.marks)
    state_scale = norm(np.abs(recorded) + np.abs(held_state.rounded()))
    input_scale = max(largest_gain * state_scale, norm(columns(inputs)))
    return Trajectory(recorded, columns(inputs), input_scale)


def loop_states(case, K, constant, disturbance):
    loop = case.problem.loop(K)
    x0 = precise(case.x0)
    signal = case.signal_on_grid
    return references.response(loop, case.dt, x0, case.step, constant, disturbance, signal)


def true_response(case, disturbed):
    disturbance = case.embedding @ case.held(precise(case.disturbance * disturbed))
    if not case.finite:
        states = loop_states(case, case.gain(), zeros(*disturbance.shape), disturbance)
        return feedback_trajectory(case, states, [case.gain()] * len(states))
    pushes = [disturbance * value for value in case.signal_on_grid]
    states = case.finite_optimum.states(precise(case.x0), pushes)
    return feedback_trajectory(case, states, case.finite_optimum.gains)


def trajectory_checks(case, response, true, nodes=None):
    """Any recorded part is judged on the scale of the whole trajectory."""
    states = true.states
    inputs = true.inputs
    if nodes:
        states = states[signals_of(nodes, case.Q.shape[0])]
        places = [case.input_nodes.index(node) for node in nodes if node in case.input_nodes]
        inputs = inputs[signals_of(places, case.B.shape[1])]
    checks = [Check("states", response.states, states, norm(true.states))]
    if inputs.size:
        checks.append(Check("inputs", response.inputs, inputs, true.input_scale))
    return checks


def simulation_job(disturbed=False, some_nodes=False):
    def ask(case):
        lqr = case.lqr()
        response = lqr.simulate(
            case.x0,
            case.times,
            nodes=case.recorded if some_nodes else None,
            disturbance=case.written_load(sampled(case, case.disturbance)) if disturbed else None,
        )
        return answer_of(lqr, response)

    def check(case, answer):
        nodes = case.recorded if some_nodes else None
        return trajectory_checks(case, answer.value, true_response(case, disturbed), nodes)

    def suits(case):
        # A disturbance under a gain that varies continuously has no closed form.
        return affordable(case) and not (disturbed and case.finite and not case.dt)

    return Job(ask, check, suits, lambda case: true_response(case, disturbed).states)


def dense_gain(case):
    """The package's own, where the reference would take minutes. Smaller cases check it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return precise(replace(case, method="dense", tol=1e-12).lqr().gain())
        except GraphonError:
            return case.gain()


def true_large_response(case):
    K = dense_gain(case)
    nothing = zeros(case.n_states, 1)
    with ctx.workprec(128):  # enough for an exponential, and much faster
        states = loop_states(case, K, nothing, nothing)
    return feedback_trajectory(case, states, [K] * len(states))


def check_large_response(case, answer):
    return trajectory_checks(case, answer.value, true_large_response(case))


def ask_open_loop(case):
    response = case.system().simulate(plant_state(case), case.times, sampled(case, case.push))
    return Answer(response.states)


def true_open_loop(case):
    A, B = case.plant
    x0 = precise(plant_state(case))
    push = B @ precise(case.push)
    signal = case.signal_on_grid
    states = references.response(A, case.dt, x0, case.step, zeros(len(A), 1), push, signal)
    return columns([states[mark] for mark in case.marks])


# Set points.


def has_set_point(case):
    """The manual does not say how the separate parts of a network share a speed."""
    common_position = case.drifts is not None and case.drifts.shape[1] == 1
    return not case.finite and (not common_position or has_one_component(case.adjacency))


def affordable_set_point(case):
    return affordable(case) and has_set_point(case)


def controller_signals(case, scaling=1):
    """The reference and the load in the controller's layout. Integrators take in the error."""
    reference = precise(case.reference * scaling)
    load = case.embedding @ case.held(precise(case.load * scaling)) - case.integration @ reference
    return case.embedding @ reference, load


def true_set_point(case):
    drifts = None if case.drifts is None else case.embedding @ precise(case.drifts)
    return references.steady_state(case.problem, *controller_signals(case), drifts)


def cannot_be_stabilised(case, error):
    """A set point may exist although the design that should hold it does not."""
    if not isinstance(error, NotStabilizableError):
        return False
    try:
        case.riccati()
    except NoAnswer:
        return True
    return False


def tracker_of(case):
    return case.lqr().track(case.reference, load=case.written_load(case.load))


def ask_steady_state(case):
    tracker = tracker_of(case)
    return answer_of(tracker, tracker.steady_state)


def true_steady_state(case):
    return (case.embedding.T @ true_set_point(case)[0]).rounded()


def check_steady_state(case, answer):
    true = true_steady_state(case)
    return [Check("steady state", answer.value, true, max(norm(true), norm(case.reference)))]


def ask_steady_input(case):
    tracker = tracker_of(case)
    return answer_of(tracker, tracker.steady_input)


def steady_input_scale(case, state, held_input):
    """The input may be zero. Its terms are those of A x + B u + load = 0, in the input's units."""
    rate = np.linalg.norm(case.problem.rate(case.problem.A).rounded(), 2)
    balanced = rate * max(float(state.norm()), norm(case.reference)) + norm(case.load)
    reach = np.linalg.norm(case.problem.B.rounded(), 2)
    return max(float(held_input.norm()), balanced / reach if reach else 0)


def check_steady_input(case, answer):
    state, held_input = true_set_point(case)
    scale = steady_input_scale(case, state, held_input)
    return [Check("steady input", answer.value, held_input.rounded(), scale)]


def true_tracking(case):
    state, held_input = true_set_point(case)
    K = case.gain()
    constant = controller_signals(case)[1] + case.problem.B @ (held_input + K @ state)
    states = loop_states(case, K, constant, zeros(*constant.shape))
    return feedback_trajectory(case, states, [K] * len(states), state, held_input)


def ask_tracking_control(case):
    tracker = tracker_of(case)
    return answer_of(tracker, tracker.control(case.x0))


def true_tracking_control(case):
    state, held_input = true_set_point(case)
    return (held_input - case.gain() @ (precise(case.x0) - state)).rounded()


def check_tracking_control(case, answer):
    state, held_input = true_set_point(case)
    state_scale = norm(case.x0) + max(float(state.norm()), norm(case.reference))
    scale = float(held_input.norm()) + np.linalg.norm(true_gain(case), 2) * state_scale
    return [Check("control", answer.value, true_tracking_control(case), scale)]


def ask_tracking_simulation(case):
    tracker = tracker_of(case)
    return answer_of(tracker, tracker.simulate(case.x0, case.times))


def check_tracking_simulation(case, answer):
    return trajectory_checks(case, answer.value, true_tracking(case))


# References in time, and steering. Both are regulator problems in the state (x, 1, t).


def schedule_optimum(case):
    reference, load = controller_signals(case)
    signal = case.signal_on_grid
    clock_step = 1 if case.dt else case.step
    problems = []
    for start, end in zip(case.marks, case.marks[1:]):
        slope = (signal[end] - signal[start]) / (end - start)
        offset = signal[start] - slope * start
        problem = references.with_clock(
            case.problem,
            (reference * offset, reference * slope / clock_step),
            (load * offset, load * slope / clock_step),
        )
        problems += [problem] * (end - start)
    error = references.deviation(reference * signal[-1], zeros(*reference.shape))
    return references.FiniteOptimum(problems, error.T @ case.final_weight @ error, case.step)


def clocked_trajectory(case, optimum, x0):
    """The trajectory, and its cost per node."""
    size = len(x0)
    start = precise(np.r_[x0, 1, 0])
    states = optimum.states(start)
    recorded = columns([states[mark] for mark in case.marks])[:size]
    inputs = columns([-optimum.gains[mark] @ states[mark] for mark in case.marks])
    feedback = max(np.linalg.norm(gain.rounded()[:, :size], 2) for gain in optimum.gains)
    trajectory = Trajectory(recorded, inputs, max(feedback * norm(recorded), norm(inputs)))
    return trajectory, float((start.T @ optimum.riccati[0] @ start).trace()) / case.n_nodes


def true_schedule(case):
    return clocked_trajectory(case, schedule_optimum(case), case.x0)


def scheduled_tracker(case):
    reference = np.outer(case.reference, case.signal)
    return case.lqr().track(
        reference, case.times, load=case.written_load(np.outer(case.load, case.signal))
    )


def ask_schedule_simulation(case):
    tracker = scheduled_tracker(case)
    return answer_of(tracker, tracker.simulate(case.x0, case.times))


def check_schedule_simulation(case, answer):
    return trajectory_checks(case, answer.value, true_schedule(case)[0])


def ask_schedule_cost(case):
    tracker = scheduled_tracker(case)
    return answer_of(tracker, tracker.cost(case.x0))


def can_steer(case):
    return affordable(case) and not case.integral_action


def steering_weight(case):
    """Every other seed asks for the least energy."""
    return case.Q * (case.seed % 2)


def ask_steering(case):
    response = steer(
        case.system(),
        case.x0,
        case.reference,
        case.times[-1],
        Q=replace(case, Q=steering_weight(case)).written("Q"),
        R=case.written("R"),
        timepts=case.times,
    )
    return answer_of(response, response)


def true_steering(case):
    """The terminal constraint is the limit of a huge terminal weight."""
    nothing = zeros(case.n_states, 1)
    plain = replace(case, Q=steering_weight(case), N=None).problem
    problem = references.with_clock(plain, (nothing, nothing), (nothing, nothing))
    miss = references.deviation(precise(case.reference), nothing)
    optimum = references.FiniteOptimum([problem] * case.steps, miss.T @ miss * 2.0**200, case.step)
    return clocked_trajectory(case, optimum, case.x0)


def check_steering(case, answer):
    """The figure is the distance from the target, and the path is the cheapest to where it ends.

    So the path may differ by as much as moving the target that far would change it.
    """
    response = answer.value
    trajectory, cost = true_steering(case)
    ends = max(norm(case.x0), norm(case.reference))
    final = response.states[:, -1]
    direction = np.random.default_rng(case.seed).normal(size=len(final))
    distance = max(answer.diagnostics.error_estimate, 1e-15) * ends
    moved = replace(case, reference=case.reference + distance * direction / norm(direction))
    other, other_cost = true_steering(moved)
    path_tol = max(STEERING_TOL, norm(other.states - trajectory.states) / norm(trajectory.states))
    cost_tol = max(STEERING_TOL, abs(other_cost / cost - 1))
    if cost_tol > 0.1:  # then the last digits of the target decide the whole path
        path_tol = cost_tol = np.inf
    return [
        Check("final state", final, case.reference, ends, STEERING_TOL, figure_factor=MISS_FACTOR),
        Check("states", response.states, trajectory.states, tol=path_tol, only_if_unwarned=True),
        Check("cost", response.cost, cost, tol=cost_tol, only_if_unwarned=True),
    ]


def steering_is_ill_conditioned(case, error):
    """Round-off then makes a miss of 1e-3, within sight of the 10% that is refused."""
    A, B = case.plant
    reach = references.finite_lyapunov_sum(A.T, B @ B.T, case.dt, case.step, case.steps)
    singular_values = np.linalg.svd(reach.rounded(), compute_uv=False)
    return isinstance(error, ConvergenceError) and singular_values[-1] <= 1e-13 * singular_values[0]


# Controllability.


def true_gramian(case):
    A, B = case.plant
    if case.finite:
        return references.finite_lyapunov_sum(
            A.T, B @ B.T, case.dt, case.step, case.steps
        ).rounded()
    return references.lyapunov_sum(A.T, B @ B.T, case.dt).rounded()


def ask_average_controllability(case):
    series = average_controllability(case.system(), case.horizon)
    return Answer(series.loc[case.input_nodes].to_numpy())


def true_average_controllability(case):
    A, B = case.plant
    every_state = identity(len(A))
    if case.finite:
        energy = references.finite_lyapunov_sum(A, every_state, case.dt, case.step, case.steps)
        by_input = B.T @ energy @ B
    else:
        by_input = references.lyapunov_sum(A, every_state, case.dt, seen_through=B)
    return np.diag(by_input.rounded()).reshape(len(case.input_nodes), -1).sum(axis=1)


# Noise.


def ask_kalman_gain(case):
    kalman = case.kalman()
    return answer_of(kalman, kalman.gain())


def kalman_gain(case):
    return case.filter_problem.gain(case.filter_covariance).T


def ask_kalman_covariance(case):
    kalman = case.kalman()
    return answer_of(kalman, kalman.covariance())


def has_noise(case):
    """Without any, every answer is zero and has no scale."""
    return affordable(case) and case.noise.norm() > 0


def noise_cost(case, covariance):
    return (case.embedding.T @ case.riccati() @ case.embedding @ covariance).trace()


def ask_average_cost(case):
    lqr = case.lqr()
    return answer_of(lqr, lqr.average_cost(case.written("QN"), case.written("G")))


def true_average_cost(case):
    return float(noise_cost(case, case.noise)) / case.n_nodes


def ask_lqg_cost(case):
    lqr = case.lqr()
    lqg = GraphonLQG(lqr, case.kalman(lqr.system))
    return answer_of(lqg, lqg.average_cost())


def true_lqg_cost(case):
    """The innovations drive the estimate, and its error is orthogonal to it."""
    dual = case.filter_problem
    P = case.filter_covariance
    L = kalman_gain(case)
    innovations = dual.R + dual.B.T @ P @ dual.B if case.dt else dual.R
    error_cost = (case.embedding.T @ case.problem.Q @ case.embedding @ P).trace()
    return float(noise_cost(case, L @ innovations @ L.T) + error_cost) / case.n_nodes


def average_job(ask, solve):
    def check(case, answer):
        true = solve(case)
        spread = STANDARD_ERRORS * answer.diagnostics.standard_error / true if true else 0
        return [Check("average cost", answer.value, true, tol=max(case.tol, spread))]

    return Job(ask, check, lambda case: stationary(case) and has_noise(case), solve)


# Gains that are not optimal.


def has_gain_cost(case):
    """The cost of a gain that varies continuously has no closed form."""
    return affordable(case) and bool(case.dt or not case.finite)


def gain_marks(case):
    return range(case.steps if case.finite else 1)


def cost_matrix(case, gains):
    """That of one gain for all time, or of one for each step. None if the cost is infinite."""
    problem = case.problem
    if case.finite:
        total = case.final_weight
        for K in reversed(gains):
            total = problem.loop_weight(K) + problem.loop(K).T @ total @ problem.loop(K)
        return total
    (K,) = gains
    try:
        return references.lyapunov_sum(problem.loop(K), problem.loop_weight(K), case.dt)
    except NoAnswer:
        return None


def cost_or_infinity(case, matrix):
    return np.inf if matrix is None else cost_from(case, matrix)


def ask_applied_cost(case):
    applied = case.lqr().apply_to(case.real_plant().system())
    return answer_of(applied, applied.cost(case.x0))


def true_applied_cost(case):
    gains = [case.gain(mark) for mark in gain_marks(case)]
    return cost_or_infinity(case, cost_matrix(case.real_plant(), gains))


def bound_check(case, matrix, bound):
    """No state may cost more than the bound times its optimum: X ≤ bound × S."""
    if bound == np.inf or matrix is None:
        return Check("infinite cost_bound", bound, np.inf)
    allowed = case.riccati() * float(bound)
    excess = np.linalg.eigvalsh((matrix - allowed).rounded()).max()
    return Check("excess over cost_bound", max(excess, 0), 0, float(allowed.norm()))


def ask_approximation(case):
    approximation = SpectralApproximation(case.lqr(), **case.simplification)
    gains = [approximation.gain(mark * case.step) for mark in gain_marks(case)]
    bound = approximation.cost_bound
    return answer_of(approximation, (gains, bound, approximation.cost(case.x0)))


def check_approximation(case, answer):
    gains, bound, cost = answer.value
    matrix = cost_matrix(case, [as_meant(case, K) for K in gains])
    # Round-off in the entries of a gain may give a lasting mode a decay that the law does not.
    if matrix is not None and matrix.norm() > 1e13 * case.riccati().norm():
        matrix = None
    return [Check("cost", cost, cost_or_infinity(case, matrix)), bound_check(case, matrix, bound)]


def has_no_auxiliary_law(case, error):
    return not case.simplification["hops"] and cannot_be_stabilised(case.without_edges(), error)


def as_meant(case, K):
    """The gain, with sums over a connected part that are only round-off made exactly zero.

    No rounded gain leaves a costless double integrator quite alone, and the least trace of
    feedback on one changes its cost by any amount.
    """
    parts = connected_components(case.adjacency, directed=False)[1]
    states_per_node = case.Q.shape[0]
    groups = np.add.outer(parts * states_per_node, np.arange(states_per_node)).ravel()
    entries = precise(K).objects()
    for row, group in product(range(len(K)), np.unique(groups)):
        members = np.flatnonzero(groups == group)
        if abs(K[row, members].sum()) <= 1e-14 * np.abs(K[row, members]).sum():
            largest = members[np.abs(K[row, members]).argmax()]
            entries[row, largest] -= entries[row, members].sum()
    return precise(entries)


def ask_sparse(case):
    sparse = SparseLQR(case.lqr(), hops=1)
    K = sparse.gain()
    return answer_of(sparse, (K, sparse.cost(case.x0)))


def check_sparse(case, answer):
    K, cost = answer.value
    heard = (case.oriented_adjacency + np.eye(case.n_nodes))[case.input_nodes]
    allowed = np.kron(heard, np.ones((case.B.shape[1], case.Q.shape[0]))) != 0
    loop = case.problem.loop(as_meant(case, K))
    poles = loop.entries.eig(algorithm="approx")
    return [
        Check("entries off the links", np.count_nonzero(K[~allowed]), 0, scale=1),
        stability_check(case, loop, np.array([complex(pole) for pole in poles])),
        Check("cost", cost, cost_or_infinity(case, cost_matrix(case, [as_meant(case, K)]))),
    ]


def found_no_stable_gain(case, error):
    return isinstance(error, ConvergenceError) and "No gain with these links" in str(error)


def finite(case):
    return case.finite


JOBS = {
    "gain": plain_job(ask_gain, true_gain, affordable),
    "riccati": plain_job(ask_riccati, true_riccati, affordable),
    "control": control_job(0, affordable),
    "later_control": control_job(2, finite),
    "cost": plain_job(ask_cost, true_cost, affordable),
    "poles": Job(ask_poles, check_poles, stationary, true_gain),
    "simulate": simulation_job(),
    "simulate_nodes": simulation_job(some_nodes=True),
    "simulate_disturbance": simulation_job(disturbed=True),
    "simulate_large": Job(
        simulation_job().ask,
        check_large_response,
        lambda case: not affordable(case),
        lambda case: true_large_response(case).states,
    ),
    "open_loop": plain_job(ask_open_loop, true_open_loop, always, DEFAULT_TOL, takes_method=False),
    "steady_state": Job(
        ask_steady_state, check_steady_state, has_set_point, true_steady_state, cannot_be_stabilised
    ),
    "steady_input": Job(
        ask_steady_input, check_steady_input, has_set_point, true_steady_state, cannot_be_stabilised
    ),
    "track_control": Job(
        ask_tracking_control, check_tracking_control, affordable_set_point, true_tracking_control
    ),
    "track_simulate": Job(
        ask_tracking_simulation,
        check_tracking_simulation,
        affordable_set_point,
        lambda case: true_tracking(case).states,
    ),
    "schedule_simulate": Job(
        ask_schedule_simulation,
        check_schedule_simulation,
        finite,
        lambda case: true_schedule(case)[0].states,
    ),
    "schedule_cost": plain_job(ask_schedule_cost, lambda case: true_schedule(case)[1], finite),
    "steer": Job(
        ask_steering,
        check_steering,
        can_steer,
        lambda case: true_steering(case)[0].states,
        steering_is_ill_conditioned,
        takes_method=False,
    ),
    "gramian": plain_job(
        lambda case: Answer(gramian(case.system(), case.horizon)),
        true_gramian,
        affordable,
        DEFAULT_TOL,
        takes_method=False,
    ),
    "average_controllability": plain_job(
        ask_average_controllability,
        true_average_controllability,
        affordable,
        DEFAULT_TOL,
        takes_method=False,
    ),
    "kalman_gain": plain_job(ask_kalman_gain, lambda case: kalman_gain(case).rounded(), has_noise),
    "kalman_covariance": plain_job(
        ask_kalman_covariance, lambda case: case.filter_covariance.rounded(), has_noise
    ),
    "average_cost": average_job(ask_average_cost, true_average_cost),
    "lqg_cost": average_job(ask_lqg_cost, true_lqg_cost),
    "apply_to": plain_job(ask_applied_cost, true_applied_cost, has_gain_cost),
    "approximation": Job(
        ask_approximation,
        check_approximation,
        lambda case: case.decoupled and has_gain_cost(case),
        true_gain,
        has_no_auxiliary_law,
    ),
    "sparse": Job(
        ask_sparse,
        check_sparse,
        lambda case: not case.finite and len(case.x0) <= 8,
        true_gain,
        found_no_stable_gain,
    ),
}
# These suit few cases, or are the most delicate.
FAVOURED = ("approximation", "sparse", "steady_state", "track_simulate")


def draw_jobs(case, count=4):
    suitable = [name for name, job in JOBS.items() if job.suits(case) and case.allows(name)]
    odds = np.array([2 if name in FAVOURED else 1 for name in suitable])
    waits = np.random.default_rng([case.seed, 1]).exponential(1 / odds)
    return [suitable[index] for index in np.argsort(waits)[:count]]
