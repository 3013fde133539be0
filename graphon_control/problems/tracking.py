"""Track a reference under a known load: the linear loop, about one motion that solves the problem.

    u = u*(t) - K(t) (x - x*(t)).

On a finite horizon (x*, u*) is an engine's `OptimalMotion`, and K must be optimal. On an infinite
one it is the cheapest steady state, and K may be any gain.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..engines.choose import engine_for
from ..engines.closed_loop import AffineLaw, ClosedLoop, ControlLaw, Target, Trajectory
from ..engines.coupled.engine import CoupledEngine
from ..engines.engine import OptimalMotion, SetPoint
from ..engines.specification import Specification
from ..errors import InputError, warn
from ..numerics.sparse.weights import check_weights
from ..numerics.spectral.bases import NodeState, State
from ..numerics.spectral.signals import SURVEY_POINTS, TimeSignal, combined, inner
from ..plant.all_states import algebraic_offset, padded_plant, plant_at_rest
from ..plant.model import Plant
from ..plant.signals import as_load, times_matrix
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.diagnostics import CANCELS, Diagnostics, Result, joined, judge_difference, with_error
from ..support.functions import midpoints
from ..support.matrices import product, transposed
from ..support.sampling import signs
from ..support.timeline import START
from ..support.tolerances import TIME_ROUND_OFF

# A feedback this small beside that of the steady state is the solver's error.
NO_FEEDBACK = 1e-6
# The least relative error of a response: that of its gain, gathered over time.
LEAST_RESPONSE_ERROR = 1e-13

COST_CANCELS = "It is a small difference of large terms. Accept a larger tol."
FAR_AWAY = (
    "It is found as a difference from the steady state, which lies very far away beside it, as "
    "when the load pushes a mode that barely decays. Remove any such part of the load, or accept "
    "a larger tol."
)


@dataclass(frozen=True, eq=False)
class TrackingLaw(AffineLaw):
    """The `linear` loop of `problem`, with a reference and a load on the solvers' states."""

    problem: Specification
    linear: ClosedLoop
    wanted: Target
    reference: TimeSignal
    load: TimeSignal

    @property
    def target(self) -> Target:
        return self.wanted

    @property
    def posed(self) -> "TrackingLaw":
        """The law whose problem and signals were solved: itself, or one on all states."""
        return self


@dataclass(frozen=True, eq=False)
class FiniteTracking(TrackingLaw):
    """A finite horizon."""

    motion: OptimalMotion

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        centre, known = self.motion.point(tick, where)
        values, diagnostics = self.linear.feedback(_less(state, centre), tick, where)
        return Result(values - known.values, joined(diagnostics, known.diagnostics))

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        known = self.motion.trajectory(ticks, where)
        return self.linear.response(_less(state, self.motion.start), ticks, where).plus(known)

    def costs(self, state: State) -> Result:
        """⟨e, S e⟩ + 2 ⟨v, e⟩ + c, with e = x - reference. The three terms may cancel."""
        error = _less(state, self.reference.state_at(START))
        quadratic, diagnostics = self.linear.costs(error)
        offset, constant, record = self.motion.cost_terms()
        terms = np.array(np.broadcast_arrays(quadratic, 2 * inner(error, offset), constant))
        costs = terms.sum(axis=0)
        ratio = np.nan_to_num(abs(terms).sum(axis=0) / abs(costs), posinf=0).max()
        tol = self.problem.plant.topology.tol or self.problem.tol
        judged = judge_difference("The cost", joined(diagnostics, record), ratio, tol, COST_CANCELS)
        return Result(np.where(np.isnan(costs), np.inf, costs), judged)

    def pinned(self) -> "FiniteTracking":
        return replace(self, linear=self.linear.pinned(), motion=self.motion.pinned())


@dataclass(frozen=True, eq=False)
class PaddedTracking(TrackingLaw):
    """A finite horizon, with algebraic states wanted where the others do not put them.

    It answers by the law of the `padded_plant`, in which a reference can say that.
    """

    padded: FiniteTracking

    @property
    def posed(self) -> FiniteTracking:
        return self.padded

    def _lifted(self, state: State) -> State:
        return moved(state, self.problem.plant, self.padded.problem.plant)

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        return self.padded.feedback(self._lifted(state), tick, where)

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        motion = self.padded.response(self._lifted(state), ticks, None)
        places, count, n, batch = motion.states.shape
        columns = NodeState(motion.states.swapaxes(1, 2).reshape(places, n, -1))
        values = moved(columns, self.padded.problem.plant, self.problem.plant).at(None)
        return motion._replace(
            states=values.reshape(*values.shape[:2], count, batch).swapaxes(1, 2)
        )

    def costs(self, state: State) -> Result:
        return self.padded.costs(self._lifted(state))

    def pinned(self) -> "PaddedTracking":
        return replace(self, padded=self.padded.pinned())


@dataclass(frozen=True, eq=False)
class SteadyTracking(TrackingLaw):
    """An infinite horizon. Every answer is that of the linear loop for x - steady state.

    So a steady state far larger than the answer costs it digits, which the diagnostics count.
    """

    set_point: SetPoint
    # The same set point in the equations as stated, if it was found there. Its velocity is that
    # of the left side, with E.
    stated: "SteadyTracking | None" = None

    @property
    def posed(self) -> "SteadyTracking":
        return self.stated or self

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        steady = self.set_point.state
        values, diagnostics = self.linear.feedback(_less(state, steady), tick, where)
        values = values - self.set_point.input.at(where)
        if state.on_nodes:
            near = max(abs(each.at(None)).max() for each in (state, self.reference.shapes))
            far = abs(steady.at(None)).max()
            if far > CANCELS * near:
                scale = max(abs(values).max(), self._feedback_terms * near / far)
                diagnostics = self._judged(diagnostics, self._feedback_terms, scale)
        return Result(values, diagnostics)

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        steady, inputs, velocity, _ = self.set_point
        actuated = None if where is None else self.problem.plant.inputs.among(where)
        moving = self.linear.response(_less(state, steady), ticks, where)
        terms = max(abs(moving.states).max(), abs(steady.at(where)).max())
        if self.set_point.moves:
            pushed = TimeSignal.constant(velocity)
            moving = moving.plus(self.linear.forced(pushed, ticks, where))
        states = moving.states + steady.at(where)[:, None]
        scale = max(abs(states).max(), abs(self.reference.shapes.at(where)).max())
        diagnostics = self._judged(moving.diagnostics, terms, scale)
        return Trajectory(states, moving.inputs + inputs.at(actuated)[:, None], diagnostics)

    def costs(self, state: State) -> Result:
        return self.linear.costs(_less(state, self.set_point.state))

    def pinned(self) -> "SteadyTracking":
        return replace(self, linear=self.linear.pinned())

    def steady_cost(self) -> float:
        """The cost per node and unit time, or per step, in the steady state."""
        posed = self.posed
        weights = posed.problem.coupled
        x = _less(posed.set_point.state, posed.reference.shapes).at(None).ravel()
        u = posed.set_point.input.at(None).ravel()
        cost = x @ (weights.q @ x + 2 * (weights.n @ u)) + u @ (weights.r @ u)
        return max(float(cost), 0.0) / self.problem.plant.frame.network.n_nodes

    def _judged(self, diagnostics: Diagnostics, terms: float, scale: float) -> Diagnostics:
        """The record of a result of size `scale` that is a difference of `terms` of this size."""
        if not terms > CANCELS * scale > 0:
            return diagnostics
        steady_error = self.set_point.diagnostics.error_estimate
        both = with_error(diagnostics, steady_error, LEAST_RESPONSE_ERROR)
        tol = self.problem.tol
        return judge_difference("The tracking result", both, terms / scale, tol, FAR_AWAY)

    @cached_property
    def _feedback_terms(self) -> float:
        """The size of the terms in K times the steady state. Random signs keep them apart."""
        steady = self.set_point.state.at(None)
        mixed = NodeState(steady * signs(np.random.default_rng(0), steady.shape))
        return float(abs(self.linear.feedback(mixed, START, None).values).max())


def tracking_law(
    problem: Specification, linear: ClosedLoop, is_optimal: bool, target: Target
) -> TrackingLaw:
    """The law for this problem's horizon. The signals cover it."""
    if problem.timeline.finite:
        if not is_optimal:
            raise InputError(
                "On a finite horizon only the optimal controller can track, since the feedforward "
                "belongs to its gain. Use GraphonLQR, or design with horizon=None."
            )
        return _finite_law(problem, linear, target)
    if not (target.reference.is_constant and target.load.is_constant):
        raise InputError(
            "On an infinite horizon the reference and the load must be constant, since the "
            "controller would need their whole future. Design with horizon=, or pass one value."
        )
    law = _steady_law(problem, linear, target)
    if law.set_point.moves and not is_optimal:  # the optimal gain never acts on a costless position
        _warn_if_held_back(linear, law.set_point)
    return law


def _signals(problem: Specification, target: Target) -> tuple[TimeSignal, TimeSignal]:
    """The reference and the load on the solvers' states, with zero for any integrators."""
    plant = problem.plant
    reference = target.reference
    if plant.has_integrators:
        reference = reference.mapped(plant.ports.with_zero_integrators)
    load = as_load(problem.given_plant, target.load, problem.tol)
    if plant.has_integrators:
        load = load.mapped(plant.with_zero_integrators)
    return replace(reference, shapes=plant.picked(reference.shapes)), load


def _finite_law(problem: Specification, linear: ClosedLoop, target: Target) -> TrackingLaw:
    offset = algebraic_offset(problem.given_plant, *target)
    if offset is None:
        return _along_motion(problem, linear, target, target)
    padded = problem.on_plant(padded_plant(problem.given_plant), problem.method)
    reference = target.reference.plus(offset)
    law = _along_motion(
        padded, engine_for(padded).regulator(), target, Target(reference, target.load)
    )
    return PaddedTracking(problem, linear, target, *_signals(problem, target), law)


def _along_motion(
    problem: Specification, linear: ClosedLoop, target: Target, posed: Target
) -> FiniteTracking:
    reference, load = _signals(problem, posed)
    span = problem.timeline.span
    knots = np.union1d(reference.ticks, load.ticks)
    knots = np.r_[knots[knots < span * (1 - TIME_ROUND_OFF)], span]
    motion = engine_for(problem).optimal_motion(reference.resampled(knots), load.resampled(knots))
    return FiniteTracking(problem, linear, target, reference, load, motion)


def _steady_law(problem: Specification, linear: ClosedLoop, target: Target) -> SteadyTracking:
    """At rest E plays no part. So a coupled plant is solved as stated, with its sparse matrices."""
    plant = problem.plant
    signals = _signals(problem, target)
    stated = plant.stated
    if stated is None or not (problem.coupled_by or plant.ports.elimination):
        point = engine_for(problem).steady_state(*(signal.shapes for signal in signals))
        return SteadyTracking(problem, linear, target, *signals, point)
    check_weights(problem.coupled)
    at_rest, own_mass = plant_at_rest(problem.given_plant)
    static = problem.on_plant(at_rest, "auto" if problem.method == "eig" else problem.method)
    own = static.plant.own_matrix
    mass = product(own, product(own_mass, transposed(own)))
    reference, load = _signals(static, target)
    found = CoupledEngine(static).stated_steady_state(reference.shapes, load.shapes, mass)
    velocity = combined(partial(np.multiply, stated.period or 1), found.velocity)
    point = found._replace(state=plant.picked(found.state), velocity=plant.picked(velocity))
    pushes = combined(partial(times_matrix, mass, static.plant.states.width), found.velocity)
    posed = SteadyTracking(static, linear, target, reference, load, found._replace(velocity=pushes))
    return SteadyTracking(problem, linear, target, *signals, point, posed)


def moved(state: State, source: Plant, plant: Plant) -> State:
    """From the solvers' states of one plant to those of another with the same ports."""
    return plant.picked(source.spread(state))


def steady_cost(law: ControlLaw) -> float:
    """What staying at its set point adds to a law's average cost."""
    return law.steady_cost() if isinstance(law, SteadyTracking) else 0.0


def _less(state: State, centre: State) -> State:
    return combined(np.subtract, state, centre)


def _warn_if_held_back(linear: ClosedLoop, point: SetPoint) -> None:
    """Warn if the gain acts on the positions that the set point needs to move."""
    where = None if point.state.on_nodes else midpoints(SURVEY_POINTS)
    resisting, usual = (
        np.linalg.norm(linear.feedback(state, START, where).values)
        for state in (point.velocity, point.state)
    )
    if resisting > NO_FEEDBACK * (usual + np.linalg.norm(point.input.at(where))):
        warn(
            "The set point holds a speed, but this gain feeds back the costless position, so the "
            "loop will come to rest instead. Its cost is that of the way to steady_state only. "
            "Use a gain that acts on gaps and speeds alone, as the optimal one does."
        )
