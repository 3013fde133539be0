"""The engine for identical nodes on an undirected network: every answer is a function of W."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import ConvergenceError
from ...numerics.dense.loop import ConstantLoop
from ...numerics.dense.stepping.forced import forced_sweep
from ...numerics.dense.two_point.steering import Schedule
from ...numerics.spectral.bases import State
from ...numerics.spectral.calculus import Calculus
from ...numerics.spectral.diagonal import Diagonal, function_diagonal, span_diagonal
from ...numerics.spectral.in_time import apply_in_time
from ...numerics.spectral.signals import TimeSignal
from ...support.checks import Array
from ...support.directions import Directions, Domain, Everywhere, ModalFunction
from ..closed_loop import Part
from ..coupled.engine import CoupledEngine, transitions_by_node
from ..engine import Engine, OptimalMotion, SetPoint, Transitions, in_blocks_of
from .gramians import Gramians
from .loop import DecoupledLoop
from .steady_state import set_point_by_direction
from .steering import DecoupledSteering, by_projection, is_worth_projecting
from .tracking import MotionFromRest


class DecoupledEngine(Engine):
    """Solves one small problem an eigenvalue, and has the problem's `Calculus` apply the result."""

    def regulator(self) -> DecoupledLoop:
        problem = self.problem
        return DecoupledLoop(problem.modal, [Part(problem.calculus, problem.modal.optimal)])

    def open_loop(self, state: State, inputs: TimeSignal, ticks: Array, where: Any) -> Array:
        def loop(directions: Directions) -> ConstantLoop:
            data = self.problem.modal.data(directions)
            return ConstantLoop(data, np.zeros(data.b.swapaxes(1, 2).shape))

        calculus = self._calculus_on(Everywhere())
        states = calculus.apply(lambda d: loop(d).transition(ticks).value(), state, where).values
        if inputs.is_zero:
            return states
        forced = apply_in_time(
            calculus, lambda d: forced_sweep(loop(d), ticks, True), inputs.resampled(ticks), where
        )
        return states + forced.values[:, :, : self.problem.modal.n_states]

    def steady_state(self, reference: State, load: State) -> SetPoint:
        try:
            return set_point_by_direction(self.problem, reference, load)
        except ConvergenceError:
            if not (reference.on_nodes and self.problem.calculus.prefers_products()):
                raise
        # Products cannot follow a pole beside the spectrum, but sparse factors do not mind it.
        return CoupledEngine(self.problem).steady_state(reference, load)

    def optimal_motion(self, reference: TimeSignal, load: TimeSignal) -> OptimalMotion:
        return MotionFromRest(self.problem, self.problem.calculus, reference, load)

    def transitions(self, ends: State, schedule: Schedule, where: Any) -> Transitions:
        problem = self.problem
        if is_worth_projecting(problem, schedule.values.shape[1], ends.count):
            data = in_blocks_of(problem.plant.node_shape[0], ends.at(None))
            if found := by_projection(problem, data, schedule):
                return transitions_by_node(problem.plant, found, data, schedule, where)
        return DecoupledSteering(problem, ends, schedule).transitions(where)

    def gramian(self) -> Array:
        return self.problem.calculus.dense(Gramians(self.problem.modal).gramian).values

    def impulse_energies(self) -> Diagonal:
        gramians = Gramians(self.problem.modal)
        return self._diagonal(self._calculus_on(gramians), gramians.average)

    def retained_norms(self) -> Diagonal:
        return self._diagonal(self.problem.calculus, Gramians(self.problem.modal).retained)

    def _calculus_on(self, domain: Domain) -> Calculus:
        """For functions that are defined where the optimal loop need not be."""
        calculus = self.problem.calculus
        return Calculus(calculus.source, replace(calculus.settings, domain=domain))

    def _diagonal(self, calculus: Calculus, func: ModalFunction) -> Diagonal:
        if self.problem.networks.others:
            return span_diagonal(calculus, func)
        return function_diagonal(calculus, func)
