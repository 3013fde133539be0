"""What a linear controller adds to any `StateFeedback`: a gain, poles, and jobs on those."""

from abc import abstractmethod
from typing import Any

import numpy as np
from control import StateSpace
from matplotlib.lines import Line2D

from ..engines.closed_loop import AffineLaw, ClosedLoop, Part, sorted_poles
from ..errors import InputError
from ..numerics.spectral.bases import State
from ..numerics.spectral.signals import TimeSignal
from ..plant.actuation import Actuation, read_actuation
from ..plant.noise import Noise
from ..plant.signals import as_load
from ..problems.average_cost import direct_cost, state_feedback_cost
from ..problems.interconnection import Interconnection, state_feedback
from ..problems.robustness import loop_poles
from ..problems.running.motion import Motion
from ..problems.simulation import simulate
from ..problems.tracking import steady_cost
from ..results.classical import FullSolution
from ..results.comparison import Comparison
from ..support.checks import Array, quiet
from ..support.diagnostics import representable
from ..support.memory import require_memory
from . import wiring
from .comparing import controller_comparison
from .frequency import Feedback
from .pictures import gain_picture, pole_picture
from .state_feedback import StateFeedback


class Controller(StateFeedback, Feedback):
    """A linear state feedback on a `GraphonSystem`. Time `t` runs forward from 0."""

    @property
    @abstractmethod
    def _loop(self) -> ClosedLoop:
        """The loop u = -K(t) x."""

    @property
    def _law(self) -> AffineLaw:
        """That loop, unless a reference adds a known input to it."""
        return self._loop

    @quiet
    def gain(self, t: float = 0) -> Array:
        """The dense gain K(t), with python-control's sign: u = -K x."""
        tick = self._timeline.tick(t)
        self._plant.finite("A dense gain")
        n_states, n_inputs = self._plant.shape
        require_memory(
            4 * n_states * n_inputs,
            f"A dense gain for {n_states:,} states",
            "Use control(x), cost(x0) and simulate(x0), which form no dense matrix.",
        )
        gain = representable(self._recorded(self._loop.gain(tick)), "The gain")
        return self._plant.ports.on_all_states(gain, 1)

    @quiet
    def poles(self, period: float | None = None, delay: float = 0) -> Array:
        """The closed-loop poles, sorted, on an infinite horizon.

        On a continuum: those of the eigenpairs held, and the auxiliary system's once.

        Parameters
        ----------
        period, delay : float, optional
            As for `simulate`. The poles are then those of the step over one period, which are
            stable inside the unit circle. Each input on its way adds one.
        """
        self._require_constant("poles")
        actuation = read_actuation(self._plant, self._timeline, period, delay)
        if actuation.is_ideal:
            return sorted_poles(self._loop.poles())
        return loop_poles(self._interconnection(), actuation)

    def _require_constant(self, what: str) -> None:
        if self._timeline.finite:
            raise InputError(
                f"On a finite horizon the gain varies in time, so the loop has no {what}. "
                "Design with horizon=None."
            )

    def _constant_loop(self, what: str) -> Interconnection:
        self._require_constant(what)
        return self._interconnection()

    def _interconnection(self, noise: Noise | None = None) -> Interconnection:
        return state_feedback(self._specification, self._law, self._loop, noise)

    @quiet
    def plot_poles(
        self, ax: Any = None, *, period: float | None = None, delay: float = 0
    ) -> Line2D:
        """Draw `poles` beside those of the open loop, with the stability boundary.

        If all are real, each set gets a row. Returns the markers of the closed loop.
        """
        closed = {"closed loop": self.poles(period, delay)}
        return pole_picture(self._specification, closed, period, delay, ax)

    @quiet
    def plot_gain(self, ax: Any = None, t: float = 0) -> list[Line2D]:
        """Draw each entry of the gain at time `t` against the eigenvalue, on a decoupled problem.

        Returns the curves: those of the optimal gain, and then those of an approximation.
        """
        return gain_picture(self._specification, self._parts(), self._law_name(), t, ax)

    def _law_name(self) -> str:
        return "approximation"

    def _parts(self) -> list[Part]:
        return self._loop.by_direction()

    @quiet
    def average_cost(self, QN: Any, G: Any = 1) -> float:
        """The stationary cost per node and unit time, or per step, under the white noise G w.

        This is the squared H2 norm over the number of nodes. A tracking controller adds the running
        cost of its steady state. Where the spectrum is out of reach, or a dense solution would take
        far longer, it is a mean over seeded random vectors, with a standard error in `diagnostics`.

        Parameters
        ----------
        QN, G : expression in `W` and `per_node`, number, or matrix of a node or of the network
            The covariance of w, and how w enters the plant's own states. On a continuum the noise
            must be correlated: ``QN=W.of(k)`` says that w(x) and w(y) have the covariance k(x, y).

        Returns
        -------
        float
            It is inf if the loop is unstable. A drifting mode that costs nothing leaves it finite.
        """
        problem = self._specification
        noise = self._read_noise(QN, G, "QN")
        if self._timeline.finite:
            raise InputError(
                "On a finite horizon the gain varies in time, so the cost has no stationary "
                "average. Design with horizon=None."
            )
        cost = self._recorded(state_feedback_cost(problem, self._loop, noise))
        return float(cost) + direct_cost(problem, noise) + steady_cost(self._law)

    def to_statespace(self, name: str | None = None) -> StateSpace:
        """The controller of an infinite horizon as a linear system, u = D x with D = -K.

        The minus sign is inside. So close the loop by `control.interconnect`, which matches the
        signal names, or by ``control.feedback(plant, controller, sign=1)``. With integral action
        the system has the integrators as its states.

        Parameters
        ----------
        name : str, optional
            The system's name in python-control.

        Returns
        -------
        control.StateSpace
        """
        return wiring.linear_system(self._specification, self.gain, name)

    @quiet
    def compare(self, x0: Any = None, *, max_states: int = 2500) -> Comparison:
        """Solve the same problem classically, on the full matrices, and compare.

        The reference is `control.lqr` or `control.dlqr` on an infinite horizon, and the matrix
        Riccati equation on a finite one.

        Parameters
        ----------
        x0 : array_like, optional
            The initial state for the costs. The default is a fixed random one.
        max_states : int
            Larger systems are refused, because the reference would take many minutes.

        Returns
        -------
        Comparison
        """
        costs = self.cost, self._classical_cost
        return controller_comparison(self._specification, self._loop, x0, max_states, *costs)

    def _classical_cost(self, matrices: list[Array], full: FullSolution, x: Array) -> float:
        """What `compare` checks the cost from the solvers' state x against, over all nodes."""
        return float(x @ full.riccati @ x)

    def _motion(
        self,
        start: State,
        actuation: Actuation,
        disturbance: TimeSignal,
        noise: Noise | None,
        ticks: Array,
        where: Any,
        rng: np.random.Generator,
    ) -> Motion:
        if not actuation.is_ideal:
            return super()._motion(start, actuation, disturbance, noise, ticks, where, rng)
        laws = self._specification, self._law, self._loop
        load = as_load(self._plant, disturbance, self._specification.tol)
        return Motion(simulate(*laws, start, ticks, where, disturbance=load, noise=noise, rng=rng))

    def _typical_poles(self) -> Array:
        return self._loop.typical_poles()


def loop_of(controller: Controller) -> ClosedLoop:
    """The linear loop of a controller, for the package's own use."""
    return controller._loop  # noqa: SLF001
