"""The inner side of a `GraphonKalman`: the regulator of the transposed problem.

    A P + P Aᵀ - P Cᵀ RN⁻¹ C P + G QN Gᵀ = 0,    L = P Cᵀ RN⁻¹,    or in discrete time
    P = A P Aᵀ - L V Lᵀ + G QN Gᵀ,    L = A P Cᵀ V⁻¹,    V = RN + C P Cᵀ.

This is LQR for Aᵀ, Cᵀ, G QN Gᵀ and RN, with inputs at the measured nodes: P = S and L = Kᵀ. The
plant's B plays no part. V, or RN in continuous time, is the covariance of the innovations y - C x̂.

Anderson and Moore, Optimal Filtering, 1979.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ..engines.closed_loop import in_order
from ..engines.coupled.regulator import Regulator
from ..engines.coupled.whole_network import OptimalWholeNetworkLoop
from ..engines.decoupled.loop import DecoupledLoop
from ..engines.decoupled.part import Part, TimedQuantity
from ..engines.processes import ModalProcess, Process, Run, WholeNetworkProcess
from ..engines.specification import Specification
from ..errors import InputError
from ..numerics.choice import forms_gain
from ..numerics.dense.loop import Loop
from ..numerics.dense.stacks import transpose
from ..numerics.dense.stepping.noise import ConstantSteps
from ..numerics.sparse.dynamics import Dynamics
from ..numerics.sparse.stepping.driven import DrivenSystem
from ..numerics.spectral.bases import NodeState
from ..plant.covariance import Covariance
from ..plant.expression import term_of
from ..plant.model import Plant
from ..plant.noise import Noise, Sensors
from ..support.caching import cached_property
from ..support.checks import Array, require_memory
from ..support.diagnostics import Result
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix, in_blocks
from ..support.products import ProductOperator
from ..support.vocabulary import FILTER
from .filter_errors import in_filter_words, not_solved

NOW = np.zeros(1)
# Conjugate gradients on V, each step of which solves a regulator problem, end after this many.
MOST_ITERATIONS = 500
FORMS_NONE = "Use estimate or to_iosystem, which form no dense matrix."


class FilterModes(NamedTuple):
    """Stacks of A, C, L, P and V, and where they are valid."""

    a: Array
    c: Array
    gain: Array
    covariance: Array
    innovations: Array
    valid: Array


class Estimator:
    """The stationary filter of a plant with this noise and these sensors."""

    def __init__(
        self,
        plant: Plant,
        noise: Noise,
        sensors: Sensors,
        sensor_noise: Covariance,
        method: str,
        tol: float,
    ) -> None:
        self.plant = plant
        self.noise = noise
        self.sensors = sensors
        self.sensor_noise = sensor_noise
        self.n_states = plant.shape[0]
        self.discrete = bool(plant.dt)
        dual = replace(
            plant,
            input_graphon=None,
            a=plant.a.transposed(),
            b=sensors.c.transposed(),
            names=(plant.names[0], sensors.names),
            actuated=sensors.measured,
        )
        coupled = dual.coupled_by or not (noise.is_modal and sensor_noise.modal)
        if method == "eig" and coupled:
            raise InputError(
                'method="eig" needs identical nodes on an undirected network, all of them '
                "measured: no per_node in A, C, G, QN or RN, and no measured=. Leave method out."
            )
        weights = {"Q": noise.intensity, "R": sensor_noise.term, "N": term_of(0), "Qf": term_of(0)}
        self.dual = Specification(dual, weights, None, method, tol, words=FILTER)
        self.is_modal = not coupled and method != "dense"

    @cached_property
    def _loop(self) -> DecoupledLoop | OptimalWholeNetworkLoop:
        """The dual loop, once the covariances have passed."""
        dual = self.dual
        self.noise.covariance.check()
        self.sensor_noise.check()
        if not self.is_modal:
            return OptimalWholeNetworkLoop(dual.plant, self._regulator)
        with in_filter_words(self.n_states, self.dual.words):
            dual.calculus.validate(dual.calculus.prefers_products())
        return DecoupledLoop(dual.modal, [Part(dual.calculus, dual.modal.optimal)])

    @cached_property
    def _regulator(self) -> Regulator:
        return Regulator(self.dual.coupled, self.dual.method, self.dual.tol)

    def check(self) -> None:
        """Raise for any fault that shows without solving a coupled problem."""
        _ = self._loop

    def ask(self, question: Callable[[Any], Any]) -> Any:
        """Put a question to the dual loop."""
        loop = self._loop
        with in_filter_words(self.n_states, self.dual.words):
            return question(loop)

    def gain(self) -> Result:
        """The dense L."""
        values, diagnostics = self.ask(lambda loop: loop.gain(NOW))
        return Result(values.T, diagnostics)

    def covariance(self) -> Result:
        """The dense P."""
        values, diagnostics = self.ask(lambda loop: loop.riccati(NOW))
        return Result((values + values.T) / 2, diagnostics)

    def poles(self) -> Array:
        """The eigenvalues of A - L C, sorted."""
        return in_order(self.ask(lambda loop: loop.poles()))

    def require_dense(self, what: str, copies: int, columns: int | None = None) -> None:
        """Refuse dense matrices with a row for each state, square by default, that do not fit."""
        rows = self.n_states
        require_memory(copies * rows * (columns or rows), f"{what} for {rows:,} states", FORMS_NONE)

    def on(self, directions: Directions) -> FilterModes:
        """The filter on these directions, if it `is_modal`."""
        loop = self.ask(lambda _: self.dual.modal.optimal(directions))
        data = loop.data
        gain = transpose(loop.gain(NOW)[0])
        covariance = loop.cost
        c = transpose(data.b)
        innovations = data.r + c @ covariance @ data.b if self.discrete else data.r
        return FilterModes(transpose(data.a), c, gain, covariance, innovations, data.valid)

    @cached_property
    def gain_matrix(self) -> NetworkMatrix | Array:
        """L, which is formed only where that is cheaper than the products of a simulation."""
        if forms_gain(self.dual.method, self.sensors.count, self.n_states):
            return self.gain().values
        shape = self.n_states, self.sensors.count
        return ProductOperator(shape, self._times_gain, self._times_transposed_gain)

    def update(self, estimate: Array, y: Array, u: Array) -> Array:
        """A x̂ + B u + L (y - C x̂)."""
        a, b = self.plant.matrices
        return a @ estimate + b @ u + self.gain_matrix @ (y - self.sensors.matrix @ estimate)

    @property
    def wired_labels(self) -> list[str]:
        """The names of the estimated states in a python-control system."""
        return self.plant.wired_estimate_labels

    @cached_property
    def _pinned(self) -> Any:
        """The dual loop on a path that no call changes."""
        return self.ask(lambda loop: loop.pinned())

    def _modal_times(self, quantity: TimedQuantity, width: int, x: Array) -> Result:
        state = NodeState(x.reshape(-1, width, x.shape[1]))
        values, diagnostics = self.ask(
            lambda _: self._pinned.apply_often(quantity, state, NOW, None)
        )
        return Result(values.reshape(-1, x.shape[1]), diagnostics)

    def times_covariance(self, x: Array) -> Result:
        """P x."""
        if self.is_modal:
            return self._modal_times(_covariance_at, self.sensors.shape[1], x)
        state = NodeState(x.reshape(-1, self.sensors.shape[1], x.shape[1]))
        return self.ask(lambda _: self._pinned.costate(state, NOW))

    def times_correction_covariance(self, x: Array) -> Array:
        """L V Lᵀ x."""
        return self._unweighted_gain(self._times_transposed_gain(x))

    def _unweighted_gain(self, y: Array) -> Array:
        """L V y."""
        spread = self.times_covariance(self.sensors.matrix.T @ y).values
        return self.plant.matrices[0] @ spread if self.discrete else spread

    def _times_innovations(self, y: Array) -> Array:
        """V y, in discrete time."""
        c = self.sensors.matrix
        return self.sensor_noise.matrix @ y + c @ self.times_covariance(c.T @ y).values

    def _times_gain(self, y: Array) -> Array:
        if self.is_modal:
            width = self.sensors.shape[0]
            return self._modal_times(_gain_at, width, y).values
        return self._unweighted_gain(self._solved(y) if self.discrete else self._precision @ y)

    def _times_transposed_gain(self, x: Array) -> Array:
        state = NodeState(x.reshape(-1, self.sensors.shape[1], x.shape[1]))
        values = self.ask(lambda _: self._pinned.feedback(state, NOW, None)).values
        return values.reshape(-1, x.shape[1])

    @cached_property
    def _precision(self) -> NetworkMatrix:
        return self.sensor_noise.function(np.linalg.inv)

    def _solved(self, y: Array) -> Array:
        """V⁻¹ y, by conjugate gradients."""
        matrix = ProductOperator((len(y), len(y)), self._times_innovations, self._times_innovations)
        options = {"rtol": self.dual.tol, "maxiter": MOST_ITERATIONS, "M": self._precision}
        solutions, failures = zip(*(cg(matrix, column, **options) for column in y.T))
        if any(failures):
            raise not_solved(self.dual.words)
        return np.column_stack(solutions)

    def estimates(self, run: Run) -> Result:
        """x̂ as (places, T, n, 1), under a signal of y, or of B u and y."""
        (values,), diagnostics = self.ask(lambda _: self._process(len(run.signal) > 1).run(run))
        return Result(values, diagnostics)

    def _process(self, pushed: bool) -> Process:
        if self.is_modal:
            return ModalProcess(self.plant, [(self.dual.calculus, partial(self._steps, pushed))])
        gain = self.gain_matrix
        drive = in_blocks([[sparse.eye_array(self.n_states), gain]]) if pushed else gain
        dynamics = Dynamics(self.plant.matrices[0], self.discrete, gain, self.sensors.matrix)
        engine = DrivenSystem(dynamics, drive, None, None, self.dual.tol, self.dual.method)
        return WholeNetworkProcess(self.plant, engine)

    def _steps(self, pushed: bool, directions: Directions, _: Any) -> tuple[ConstantSteps, Array]:
        a, c, gain, _, _, valid = self.on(directions)
        identity = np.broadcast_to(np.eye(a.shape[-1]), a.shape)
        drive = np.concatenate([identity, gain], axis=-1) if pushed else gain
        return ConstantSteps(a - gain @ c, drive, a[..., :0], a[:, :0], self.discrete), valid


def _covariance_at(dual: Loop, tick: Array) -> Array:
    return dual.riccati(tick)


def _gain_at(dual: Loop, tick: Array) -> Array:
    return transpose(dual.gain(tick))
