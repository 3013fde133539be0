"""The stationary Kalman filter."""

from typing import Any

import numpy as np
from control import NonlinearIOSystem, StateSpace, nlsys
from matplotlib.lines import Line2D

from ..engines.linear_system import Run
from ..errors import InputError
from ..graphons.drawing import Drawable, Subject
from ..numerics.dense.stacks import symmetric_part
from ..plant.covariance import Covariance
from ..plant.layouts import Listing
from ..plant.measurements import read_measurements, read_with_gaps, sample_times, time_last
from ..plant.noise import WHITE_IN_SPACE, Noise
from ..plant.recording import Recording, within_memory
from ..plant.signals import read_one_state, read_signal, times_matrix
from ..plotting.poles import pole_map
from ..problems import filtering
from ..problems.estimation import Estimator
from ..results.comparison import Comparison
from ..results.response import NetworkResponse
from ..support.checks import Array, one_of, quiet
from ..support.diagnostics import Diagnostics, Result, representable
from ..support.matrices import to_dense
from ..support.tolerances import DEFAULT_TOL
from .comparing import filter_comparison
from .pictures import open_loop_poles
from .system import GraphonSystem, plant_of, sensors_of


class GraphonKalman(Drawable):
    """The stationary Kalman filter of a network, as `control.lqe` and `control.dlqe` define it.

    The plant is dx/dt = A x + B u + G w with the measurements y = C x + v, where w and v are
    independent white noises of covariance QN and RN. The estimate follows

        dx̂/dt = A x̂ + B u + L (y - C x̂),    or x̂⁺ = A x̂ + B u + L (y - C x̂).

    QN must be positive semidefinite and RN positive definite, and the sensors must see every mode
    that grows or that noise makes drift. Checks on the whole network run at the first result.

    Parameters
    ----------
    system : GraphonSystem
        On a finite network.
    QN, RN, C, G : expression in `W` and `per_node`, number, or matrix of a node or of the network
        C and G may be rectangular. The rows of a whole C are numbered measurements. The filter is
        decoupled if A and these four are, whatever B is.
    measured : sequence, optional
        The nodes that have sensors, in the order of y; all by default. C keeps their rows, and RN
        their rows and columns.
    form : {"predictor", "current"}
        In discrete time x̂ uses the measurements up to the step before. With "current" the estimate
        is x̂ + M (y - C x̂), which uses this step's too.
    method, tol
        As for `GraphonLQR`: the solver, and the relative error that it may make.

    Examples
    --------
    >>> from graphon_control import W
    >>> system = GraphonSystem(np.ones((3, 3)), A=W - 1)
    >>> GraphonKalman(system, QN=1, RN=1).poles().round(6)
    array([-1.414214, -1.414214, -1.      ])
    """

    @quiet
    def __init__(
        self,
        system: GraphonSystem,
        QN: Any,
        RN: Any,
        *,
        C: Any = 1,
        G: Any = 1,
        measured: Any = None,
        form: str = "predictor",
        method: str = "auto",
        tol: float = DEFAULT_TOL,
    ) -> None:
        self._system = system
        self._plant = plant = plant_of(system)
        if plant.topology.n_nodes is None:
            raise InputError(WHITE_IN_SPACE.format("A Kalman filter needs a finite network"))
        one_of(form, "form", ("predictor", "current"))
        if form == "current" and not plant.dt:
            raise InputError(
                'form="current" is for discrete time: a continuous filter is always up to date. '
                "Leave form out, or use system.sample(dt)."
            )
        sensors = sensors_of(plant, C, measured)
        noise = Noise(plant, G, QN, tol)
        sensor_noise = Covariance(plant, RN, "RN", sensors.layout, tol, definite=True)
        self._estimator = Estimator(
            plant, noise, sensors, sensor_noise, method, tol, form == "current"
        )
        self._diagnostics: Diagnostics | None = None

    @property
    def system(self) -> GraphonSystem:
        """The plant."""
        return self._system

    @property
    def measured(self) -> tuple[Any, ...]:
        """The nodes that have sensors, in the order of y."""
        return tuple(self._plant.frame.network.labels_at(self._estimator.sensors.layout.marked))

    @property
    def diagnostics(self) -> Diagnostics | None:
        """How the latest result, in any thread, was computed; None before the first."""
        return self._diagnostics

    @quiet
    def gain(self) -> Array:
        """The dense Kalman gain L: P Cᵀ RN⁻¹, or A P Cᵀ (C P Cᵀ + RN)⁻¹ in discrete time.

        In the current form it is M = P Cᵀ (C P Cᵀ + RN)⁻¹.
        """
        estimator = self._estimator
        estimator.require_dense("A dense filter gain", 4, estimator.sensors.count)
        gain = estimator.current_gain() if estimator.current else estimator.gain()
        return self._plant.ports.on_all_states(self._recorded(gain, "The filter's gain"), 0)

    @quiet
    def covariance(self) -> Array:
        """The dense covariance of the estimate's error: P, or P - M C P in the current form."""
        estimator = self._estimator
        estimator.require_dense("A dense covariance", 4)
        covariance = self._recorded(estimator.covariance(), "The covariance")
        if estimator.current:
            known = estimator.current_gain().values @ (estimator.sensors.matrix @ covariance)
            covariance = symmetric_part(covariance - known)
        if not self._plant.ports.elimination:
            return covariance
        from_states = self._plant.ports.maps[0]
        return symmetric_part(from_states @ (from_states @ covariance).T)

    @quiet
    def poles(self) -> Array:
        """The eigenvalues of A - L C, sorted."""
        return self._estimator.poles()

    @quiet
    def plot_poles(self, ax: Any = None) -> Line2D:
        """Draw `poles` beside those of A, as `Controller.plot_poles` does."""
        closed = self.poles()
        opened = open_loop_poles(self._estimator.dual.plant)
        return pole_map(opened, {"filter": closed}, self._estimator.discrete, ax)

    @quiet
    @within_memory
    def estimate(
        self,
        timepts: Any,
        y: Any,
        u: Any = 0,
        x0: Any = 0,
        *,
        nodes: Any = None,
        missing: str = "raise",
    ) -> NetworkResponse:
        """Run the filter over recorded data, with no dense gain formed on a large network.

        In continuous time, y and u are linear between their samples, and the filter is solved
        exactly for those signals. In discrete time there must be a sample at every step.

        Parameters
        ----------
        timepts : array_like
            The increasing times of the samples, spaced in any way.
        y : array_like, dict or DataFrame
            Node-major with time along the last axis, a dict of such arrays by measured node, or a
            table with a row for each time. Its columns are nodes, pairs (node, signal), or labels
            such as ``y[node]``, and its rows are in the order of `timepts`.
        u : array_like, dict or DataFrame, optional
            Likewise for the nodes that have inputs, or a constant.
        x0 : array_like or mapping, optional
            The estimate at the first time, before any y is used: a number or a state.
        nodes : sequence, optional
            The nodes to record; all by default.
        missing : {"raise", "skip"}
            With "skip", a NaN or masked entry of y makes no correction: at its step, or in
            continuous time halfway to the samples beside it. The gain stays as it is.

        Returns
        -------
        NetworkResponse
            Its `states`, and its `estimates` too, are x̂ at the `timepts`.
        """
        one_of(missing, "missing", ("raise", "skip"))
        response, self._diagnostics = _estimated_response(
            self._estimator, timepts, y, u, x0, nodes, missing == "skip"
        )
        return response

    @quiet
    def to_statespace(self, name: str | None = None) -> StateSpace:
        """The filter as a dense linear system from y and u, in this order, to the estimate.

        Its signals are ``y[node]``, ``u[node]`` and ``x_hat[node]``. So `control.interconnect`
        wires it to ``system.to_statespace(C=C, measured=measured)`` by itself.

        Parameters
        ----------
        name : str, optional
            The system's name in python-control.
        """
        self._estimator.require_dense("A dense filter", 8)
        a, b = map(to_dense, self._plant.matrices)
        sensors = self._estimator.sensors
        gain = self._recorded(self._estimator.gain(), "The filter's gain")
        closed = a - gain @ to_dense(sensors.matrix)
        inputs = np.hstack([gain, b - gain @ to_dense(sensors.feedthrough)])
        c, d = map(to_dense, self._plant.ports.maps[:2])
        update = 0 * gain
        if self._estimator.current:
            update = self._estimator.current_gain().values
        update = c @ update
        c = c - update @ to_dense(sensors.matrix)
        d = np.hstack([update, d - update @ to_dense(sensors.feedthrough)])
        return self._plant.statespace((closed, inputs, c, d), name=name, **self._labels())

    @quiet
    def to_iosystem(self, name: str | None = None) -> NonlinearIOSystem:
        """The same system as `to_statespace`, with no dense matrix formed on a large network.

        Parameters
        ----------
        name : str, optional
            The system's name in python-control.
        """
        self._estimator.check()
        return nlsys(self._update, self._output, dt=self._plant.dt, name=name, **self._labels())

    @quiet
    def _update(self, t: float, x: Array, signals: Array, params: Any) -> Array:
        y, u = np.split(signals, [self._estimator.sensors.count])
        return self._estimator.update(x, y, u)

    @quiet
    def _output(self, t: float, x: Array, signals: Array, params: Any) -> Array:
        sensors = self._estimator.sensors
        from_states, from_inputs, _ = self._plant.ports.maps
        y, u = np.split(signals, [sensors.count])
        estimate = self._estimator.reported(x, y - sensors.feedthrough @ u)
        return from_states @ estimate + from_inputs @ u

    def _labels(self) -> dict[str, Any]:
        ports = self._plant.ports
        estimates = ports.wired_estimate_labels
        inputs = self._estimator.sensors.wired_labels + ports.wired_labels("A filter")[1]
        return {"states": ports.differential(estimates), "outputs": estimates, "inputs": inputs}

    @quiet
    def compare(self, *, max_states: int = 2500) -> Comparison:
        """Solve the same problem with `control.lqe` or `control.dlqe`, and compare.

        Parameters
        ----------
        max_states : int
            Larger systems are refused, because the reference would take many minutes.

        Returns
        -------
        Comparison
            Its costs are the variance of the estimate's error per node, tr P / n_nodes.
        """
        return filter_comparison(self._estimator, max_states)

    def __repr__(self) -> str:
        noise = self._estimator.noise
        sensors = self._estimator.sensors
        nodes = sensors.layout.marked
        measured = "" if nodes is None else f", measured={len(nodes):,} nodes"
        measured += ', form="current"' * self._estimator.current
        return (
            f"GraphonKalman({self.system!r}, QN={noise.covariance.term}, "
            f"RN={self._estimator.sensor_noise.term}, C={sensors.given}, G={noise.given}{measured})"
        )

    def _subject(self) -> Subject:
        return self._estimator.subject

    def _recorded(self, result: Result, what: str) -> Array:
        self._diagnostics = result.diagnostics
        return representable(result.values, what)


def estimator_of(kalman: GraphonKalman) -> Estimator:
    """The inner side of a filter, for the package's own use."""
    return kalman._estimator  # noqa: SLF001


def _estimated_response(
    estimator: Estimator, timepts: Any, y: Any, u: Any, x0: Any, nodes: Any, skips: bool
) -> tuple[NetworkResponse, Diagnostics]:
    """The arguments are those of `GraphonKalman.estimate`, not yet checked."""
    plant = estimator.plant
    sensors = estimator.sensors
    inputs = plant.inputs
    times, ticks = sample_times(timepts, estimator.dual.timeline)
    signal = [(read_with_gaps if skips else read_measurements)(y, sensors, times)]
    labels = inputs.labels(wired=False) if isinstance(inputs, Listing) else ()
    u = time_last(u, inputs.places.finite("u"), inputs.place_names, times, "u", labels)
    pushes = read_signal(u, inputs, ticks, "u").signal.resampled(ticks)
    start = read_one_state(x0, plant.ports.own, "x0")
    recording = Recording(plant, start, times, ticks, nodes)
    if not pushes.is_zero:
        samples = pushes.samples()
        sensed = signal[0] - times_matrix(sensors.feedthrough, sensors.layout.width, samples)
        signal = [times_matrix(plant.matrices[1], plant.states.width, samples), sensed]
    where = recording.where
    values, diagnostics = filtering.estimates(
        estimator, Run([plant.picked(start.state).at(None)], ticks, signal, None, where)
    )
    estimates = representable(values, "The estimate")
    recorded = pushes.samples(None if where is None else inputs.among(where))
    applied = recorded.swapaxes(1, 2)[..., None]
    shown = {"title": "Estimated state", "network": estimator.subject.marked}
    return recording.response(estimates, applied, is_estimate=True, **shown), diagnostics
