"""The inner side of a `GraphonKalman`: the regulator of the transposed problem.

    A P + P Aᵀ - P Cᵀ RN⁻¹ C P + G QN Gᵀ = 0,    L = P Cᵀ RN⁻¹,    or in discrete time
    P = A P Aᵀ - L V Lᵀ + G QN Gᵀ,    L = A P Cᵀ V⁻¹,    V = RN + C P Cᵀ.

This is LQR for Aᵀ, Cᵀ, G QN Gᵀ and RN, with inputs at the measured nodes: P = S and L = Kᵀ. The
plant's B plays no part. V, or RN in continuous time, is the covariance of the innovations y - C x̂.
Process noise that reaches a measured algebraic state at once adds to RN, and gives a cross term.

In discrete time x̂ is a prediction. The current estimate is x̂ + M (y - C x̂), with M = P Cᵀ V⁻¹.

Anderson and Moore, Optimal Filtering, 1979.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import cg

from ..engines.choose import engine_for
from ..engines.closed_loop import Part, sorted_poles
from ..engines.coupled.engine import CoupledEngine
from ..engines.coupled.loop import CoupledLoop
from ..engines.coupled.regulator import Regulator
from ..engines.decoupled.engine import DecoupledEngine
from ..engines.decoupled.loop import DecoupledLoop
from ..engines.linear_system import NetworkMap
from ..engines.specification import Specification
from ..errors import (
    ConvergenceError,
    InputError,
    NegativeWeightError,
    NotStabilizableError,
    SingularWeightError,
    TooLargeError,
)
from ..graphons.drawing import Subject
from ..numerics.choice import forms_gain
from ..numerics.dense.covariance import fault, square_root
from ..numerics.dense.stacks import masked, solve, transpose
from ..numerics.spectral.bases import NodeState
from ..plant.covariance import Covariance
from ..plant.expression import term_of
from ..plant.model import Plant, why_unlike
from ..plant.noise import Noise, Sensors
from ..plant.whole import Whole
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.diagnostics import Result
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix, product, to_dense, transposed
from ..support.memory import require_memory
from ..support.products import ProductOperator
from ..support.timeline import START
from ..support.vocabulary import FILTER, Vocabulary, advice

# Conjugate gradients on V, each step of which solves a regulator problem, end after this many.
MOST_ITERATIONS = 500
FORMS_NONE = "Use estimate or to_iosystem, which form no dense matrix."
UNSEEN = (
    "No filter can track {}: it grows, or noise makes it drift, and the sensors do not see it, or "
    "too faintly for double precision. "
)
FILTER_NOT_SOLVED = "The filter's Riccati equation could not be solved accurately. "
TOO_LARGE = (
    "This request takes dense matrices, and the filter's {:,} states are too many for that. Use "
    'estimate or to_iosystem, which form none; or, if they fit in memory, pass method="dense".'
)


class FilterModes(NamedTuple):
    """Stacks of A, C, L, P and V, and where they are valid."""

    a: Array
    c: Array
    gain: Array
    covariance: Array
    innovations: Array
    valid: Array

    @property
    def update(self) -> Array:
        """M."""
        return transpose(solve(self.innovations, self.c @ self.covariance))


class Estimator:
    """The stationary filter of a plant with this noise and these sensors. It may be `current`."""

    def __init__(
        self,
        plant: Plant,
        noise: Noise,
        sensors: Sensors,
        sensor_noise: Covariance,
        method: str,
        tol: float,
        current: bool = False,
    ) -> None:
        self.plant = plant
        self.current = current
        self.noise = noise
        self.sensors = sensors
        self.sensor_noise = sensor_noise
        self.n_states = plant.shape[0]
        self.discrete = bool(plant.dt)
        # The map from the process noise to y, if it reaches a measured algebraic state at once.
        self.direct_noise = noise.through(sensors.from_loads)
        dual = _dual_plant(plant, sensors)
        is_modal = noise.is_modal and sensor_noise.modal and not dual.networks.others
        is_coupled = dual.coupled_by or not is_modal
        if method == "eig" and is_coupled:
            raise InputError(
                'method="eig" needs identical nodes on an undirected network, all of them '
                "measured: no per_node, whole matrix or other network in A, C, G, QN or RN, and "
                "no measured=. Leave method out."
            )
        weights = {"Q": noise.intensity, "R": sensor_noise.term, "N": term_of(0), "Qf": term_of(0)}
        if direct := self.direct_noise:
            weights["R"] = plant.ports.sum(weights["R"], noise.between(direct, direct))
            weights["N"] = noise.between(noise.g, direct)
        self.dual = Specification(dual, weights, None, method, tol, words=FILTER)
        self._engine = CoupledEngine(self.dual) if is_coupled else engine_for(self.dual)
        # Whether the filter is a function of the eigenvalue.
        self.is_modal = isinstance(self._engine, DecoupledEngine)

    @cached_property
    def _loop(self) -> DecoupledLoop | CoupledLoop[Regulator]:
        """The dual loop, once the covariances have passed."""
        self.noise.covariance.check()
        self.sensor_noise.check()
        if self.is_modal:
            calculus = self.dual.calculus
            with _in_filter_words(self.n_states, self.dual.words):
                calculus.validate(calculus.prefers_products())
        return self._engine.regulator()

    @property
    def subject(self) -> Subject:
        """What a picture of the plant with its sensors shows."""
        return self.plant.ports.subject(self.sensors.layout)

    def check(self) -> None:
        """Raise for any fault that shows without solving a coupled problem."""
        _ = self._loop

    def ask(self, question: Callable[[Any], Any]) -> Any:
        """Put a question to the dual loop."""
        loop = self._loop
        with _in_filter_words(self.n_states, self.dual.words):
            return question(loop)

    def by_solves(self, count: float) -> "Estimator | None":
        """The same filter held to iterations, if its dual loop has that `by_solves`."""
        if self.is_modal or not self.ask(lambda loop: loop.by_solves(count)):
            return None
        if self.dual.method == "matrix-free":
            return self
        model = self.plant, self.noise, self.sensors, self.sensor_noise
        return Estimator(*model, "matrix-free", self.dual.tol, self.current)

    def gain(self) -> Result:
        """The dense L."""
        values, diagnostics = self.ask(lambda loop: loop.gain(START))
        return Result(values.T, diagnostics)

    def covariance(self) -> Result:
        """The dense P."""
        values, diagnostics = self.ask(lambda loop: loop.riccati(START))
        return Result((values + values.T) / 2, diagnostics)

    def poles(self) -> Array:
        """The eigenvalues of A - L C, sorted."""
        return sorted_poles(self.ask(lambda loop: loop.poles()))

    def require_dense(self, what: str, copies: int, columns: int | None = None) -> None:
        """Refuse dense matrices with a row for each state, square by default, that do not fit."""
        rows = self.n_states
        require_memory(copies * rows * (columns or rows), f"{what} for {rows:,} states", FORMS_NONE)

    def on(self, directions: Directions) -> FilterModes:
        """The filter on these directions, if it `is_modal`."""
        loop = self.ask(lambda _: self.dual.modal.optimal(directions))
        data = loop.data
        gain = transpose(loop.gain(START)[0])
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

    @cached_property
    def update_matrix(self) -> NetworkMatrix | Array:
        """M, likewise."""
        if forms_gain(self.dual.method, self.sensors.count, self.n_states):
            return self.current_gain().values
        shape = self.n_states, self.sensors.count
        return ProductOperator(shape, self._times_update, self._times_transposed_update)

    def current_gain(self) -> Result:
        """The dense M."""
        spread, diagnostics = self.times_covariance(to_dense(self.sensors.matrix.T))
        innovations = to_dense(self.dual.coupled.r) + self.sensors.matrix @ spread
        return Result(np.linalg.solve(innovations, spread.T).T, diagnostics)

    def _times_update(self, y: Array) -> Array:
        if not self.is_modal:
            return self.times_covariance(self.sensors.matrix.T @ self._solved(y)).values

        def update(directions: Directions) -> Array:
            modes = self.on(directions)
            return masked(modes.update, modes.valid)[None]

        def times(_: Any, state: NodeState) -> Result:
            return self.dual.calculus.apply(update, state, None)

        return self._times(times, self.sensors.layout.width, y).values

    def _times_transposed_update(self, x: Array) -> Array:
        return self._solved(self.sensors.matrix @ self.times_covariance(x).values)

    def innovations(self, estimate: Array, y: Array, u: Array) -> Array:
        """y - C x̂ - D u."""
        return y - self.sensors.matrix @ estimate - self.sensors.feedthrough @ u

    def update(self, estimate: Array, y: Array, u: Array) -> Array:
        """A x̂ + B u + L (y - C x̂ - D u)."""
        a, b = self.plant.matrices
        return a @ estimate + b @ u + self.gain_matrix @ self.innovations(estimate, y, u)

    def reported(self, estimate: Array, sensed: Array) -> Array:
        """x̂, or in the current form its correction by `sensed`, which is y - D u."""
        if not self.current:
            return estimate
        return estimate + self.update_matrix @ (sensed - self.sensors.matrix @ estimate)

    @cached_property
    def _pinned(self) -> Any:
        """The dual loop on a path that no call changes."""
        return self.ask(lambda loop: loop.pinned())

    def _times(self, times: Callable[[Any, NodeState], Result], width: int, x: Array) -> Result:
        """A product of the dual loop with columns x, of which each node has `width` rows."""
        state = NodeState(x.reshape(-1, width, x.shape[1]))
        values, diagnostics = self.ask(lambda _: times(self._pinned, state))
        return Result(values.reshape(-1, x.shape[1]), diagnostics)

    def times_covariance(self, x: Array) -> Result:
        """P x."""
        return self._times(lambda dual, x: dual.costate(x, START), self.plant.states.width, x)

    def times_correction_covariance(self, x: Array) -> Array:
        """L V Lᵀ x."""
        return self._unweighted_gain(self._times_transposed_gain(x))

    def _unweighted_gain(self, y: Array) -> Array:
        """L V y."""
        spread = self.times_covariance(self.sensors.matrix.T @ y).values
        spread = self.plant.matrices[0] @ spread if self.discrete else spread
        return spread + self.dual.coupled.n @ y if self.direct_noise else spread

    def _times_innovations(self, y: Array) -> Array:
        """V y."""
        c = self.sensors.matrix
        own = self.dual.coupled.r @ y
        return own + c @ self.times_covariance(c.T @ y).values if self.discrete else own

    def _times_gain(self, y: Array) -> Array:
        """L y. The coupled engine offers no Kᵀ, so there it is L V times V⁻¹ y."""
        if not self.is_modal:
            is_rn = not (self.discrete or self.direct_noise)
            return self._unweighted_gain(self._precision @ y if is_rn else self._solved(y))
        width = self.sensors.layout.width
        return self._times(lambda dual, y: dual.transposed_feedback(y, START), width, y).values

    def _times_transposed_gain(self, x: Array) -> Array:
        """Lᵀ x."""
        width = self.plant.states.width
        return self._times(lambda dual, x: dual.feedback(x, START, None), width, x).values

    @cached_property
    def _precision(self) -> NetworkMatrix:
        return self.sensor_noise.function(np.linalg.inv)

    def _solved(self, y: Array) -> Array:
        """V⁻¹ y, by conjugate gradients."""
        matrix = ProductOperator((len(y), len(y)), self._times_innovations, self._times_innovations)
        options = {"rtol": self.dual.tol, "maxiter": MOST_ITERATIONS, "M": self._precision}
        solutions, failures = zip(*(cg(matrix, column, **options) for column in y.T))
        if any(failures):
            raise _not_solved(self.dual.words)
        return np.column_stack(solutions)

    def maps(self) -> tuple[NetworkMap, NetworkMap]:
        """A and C."""
        a = self._map(lambda: self.plant.matrices[0], "a")
        return a, self._map(lambda: self.sensors.matrix, "c")

    @property
    def gain_map(self) -> NetworkMap:
        """L."""
        return self._map(lambda: self.gain_matrix, "gain")

    @property
    def update_map(self) -> NetworkMap:
        """M."""
        return self._map(lambda: self.update_matrix, "update")

    def _map(self, whole: Callable[[], NetworkMatrix | Array], field: str) -> NetworkMap:
        def on(_: Part, directions: Directions) -> tuple[Array, Array]:
            modes = self.on(directions)
            return getattr(modes, field), modes.valid

        return NetworkMap(whole, on)

    @cached_property
    def direct_factor(self) -> NetworkMatrix:
        """Takes process noise of unit covariance to its part in y."""
        assert self.direct_noise
        root = self.noise.covariance.function(square_root)
        return product(self.plant.ports.matrix(self.direct_noise), root)


def _dual_plant(plant: Plant, sensors: Sensors) -> Plant:
    """Aᵀ and Cᵀ, on the solvers' states alone."""
    states = plant.states
    ports = replace(plant.ports, own=states, states=states, inputs=sensors.layout, elimination=None)
    a = plant.a.transposed()
    if plant.stated and not a.is_modal:
        a = Whole(partial(_transposed_dynamics, plant))  # which keeps a pencil's factors
    measured = (
        "measured= leaves out or reorders nodes" if sensors.layout.marked is not None else None
    )
    unlike = measured or why_unlike({"A": a, "C": sensors.c})
    everywhere = sensors.everywhere and sensors.everywhere.transposed()
    return Plant(ports, plant.dt, a, sensors.c.transposed(), states, unlike, everywhere)


def _transposed_dynamics(plant: Plant) -> NetworkMatrix:
    return transposed(plant.matrices[0])


def _not_solved(words: Vocabulary) -> ConvergenceError:
    return ConvergenceError(FILTER_NOT_SOLVED + words.ill_conditioned_network)


@contextmanager
def _in_filter_words(n_states: int, words: Vocabulary) -> Iterator[None]:
    """Reword the errors of the regulator's engines."""
    try:
        yield
    except NotStabilizableError as error:
        measure = "measure a node where it lives" if words.more_nodes else ""
        remedy = advice(measure, "change C so that it sees that mode", "add damping to A")
        raise NotStabilizableError(UNSEEN.format(error.where) + remedy, error.where) from None
    except ConvergenceError:
        raise _not_solved(words) from None
    except TooLargeError:
        raise TooLargeError(TOO_LARGE.format(n_states)) from None
    # The engines may find what the filter's own check of a large covariance missed.
    except NegativeWeightError:
        raise fault("QN", "on some direction", definite=False) from None
    except SingularWeightError:
        raise fault("RN", "on some direction", definite=True) from None
