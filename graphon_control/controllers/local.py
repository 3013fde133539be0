"""The localized law: what one node computes, from its own state and a few aggregates.

    uᵢ = -K₀ xᵢ - Σ (K(λ) - K₀) ⟨x, f⟩ f(i),    summed over the eigenpairs (λ, f) that are kept.

K₀ is the gain of the auxiliary system, or with hops a polynomial in W. This is Theorem 2 of Gao and
Caines.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..engines.decoupled.problem import ModalProblem
from ..errors import InputError
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..plant.states import in_order
from ..support.checks import Array, finite_array, frozen, quiet
from ..synthesis.polynomial.law import PolynomialLaw
from .state_feedback import StateFeedback


class LocalController:
    """The controller of one node. Get it from a controller's `local_controller`.

    It holds the eigenvalues, the node's own eigenfunction values and the data of a single node,
    and nothing else of the network.
    """

    def __init__(
        self,
        problem: ModalProblem,
        law: PolynomialLaw | None,
        pairs: Eigenpairs,
        own_values: Array,
        names: tuple[str, ...],
        pick: Array | None = None,
    ) -> None:
        """With algebraic states, `pick` takes the others from those with these `names`."""
        self._pick = pick
        self._eigenvalues = pairs.values
        self._own_values = frozen(own_values.copy())
        self._problem = problem
        self._law = law
        self._names = names
        self._directions = pairs.directions
        self._index = pairs.index

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues whose eigenstates this node uses."""
        return self._eigenvalues

    @property
    def eigenfunction_values(self) -> Array:
        """The value of each of their eigenfunctions at this node."""
        return self._own_values

    @quiet
    def control(
        self, x_node: Any, eigenstates: Any, t: float = 0, *, exchanged: Any = ()
    ) -> float | Array:
        """The input of this node.

        Parameters
        ----------
        x_node : float or array_like
            The node's own state.
        eigenstates : array_like
            At time `t`: observed live, or from `predict_eigenstates`.
        t : float
        exchanged : array_like
            With ``hops=m`` only: this node's entries of Wx, W²x, ..., Wᵐx. Each is the weighted
            sum of what its neighbours held after the exchange before.

        Returns
        -------
        float or ndarray
            An array if the node has several inputs.
        """
        tick = self._problem.timeline.tick(t)
        law = self._law
        own = self._states(in_order(x_node, self._names), 1, "x_node")
        aggregates = self._rows(eigenstates, len(self._eigenvalues), "eigenstates")
        # `law` is K₀, which is absent if every direction is kept.
        feedback = np.zeros(self._problem.n_inputs)
        if aggregates.size:
            gains = self._problem.optimal(self._directions).gain(tick)[0, self._index]
            gains = gains - law.gain(self._eigenvalues, tick) if law else gains
            feedback += np.einsum("dmn,dn,d->m", gains, aggregates, self._own_values)
        if law:
            heard = self._states(exchanged, law.hops, "exchanged (this node's Wx, W²x, ...)")
            feedback += np.einsum(
                "jmn,jn->m", law.powers(tick), np.r_[own, heard][: law.degree + 1]
            )
        return -feedback if len(feedback) > 1 else -float(feedback[0])

    @quiet
    def predict_eigenstates(self, initial_eigenstates: Any, t: float) -> Array:
        """The eigenstates at time `t`, from those at time 0, with no further communication.

        This is exact if every node follows the law and nothing disturbs the plant.
        """
        tick = self._problem.timeline.tick(t)
        start = self._rows(initial_eigenstates, len(self._eigenvalues), "initial_eigenstates")
        if start.size:
            transition = self._problem.optimal(self._directions).transition(tick).value()
            start = np.einsum("dij,dj->di", transition[0, self._index], start)
        return start.reshape(np.shape(initial_eigenstates))

    def _states(self, value: Any, count: int, name: str) -> Array:
        """Rows of a node's states, without the algebraic ones."""
        rows = self._rows(value, count, name, len(self._names))
        return rows if self._pick is None else rows @ self._pick.T

    def _rows(self, value: Any, count: int, name: str, width: int | None = None) -> Array:
        values = finite_array(value, name)
        n = width or self._problem.n_states
        if values.size != count * n or (values.ndim > 1 and values.shape != (count, n)):
            needed = (count,) if n == 1 else (n,) if count == 1 else (count, n)
            raise InputError(f"{name} has shape {values.shape}, but shape {needed} is needed.")
        return values.reshape(count, n)

    def __repr__(self) -> str:
        return f"LocalController({len(self._eigenvalues)} eigenstates)"


class LocalTracker:
    """The controller of one node that tracks. Get it from a `TrackingController`.

    It is the node's `LocalController` plus its own feedforward, which is known in advance. On an
    infinite horizon that is a constant, and the node holds nothing else of the network.
    """

    def __init__(
        self,
        local: LocalController,
        feedforward: Callable[[float], Array],
        from_zero: Callable[[float], Array],
    ) -> None:
        self._local = local
        self._feedforward = feedforward
        self._from_zero = from_zero

    @staticmethod
    def about(local: LocalController, feedforward: Array, centre: Array) -> "LocalTracker":
        """The law of a set point whose eigenstates are `centre`."""
        return LocalTracker(local, partial(_held, feedforward), partial(_approach, local, centre))

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues whose eigenstates this node uses."""
        return self._local.eigenvalues

    @property
    def eigenfunction_values(self) -> Array:
        """The value of each of their eigenfunctions at this node."""
        return self._local.eigenfunction_values

    def control(
        self, x_node: Any, eigenstates: Any, t: float = 0, *, exchanged: Any = ()
    ) -> float | Array:
        """The input of this node. The arguments are those of `LocalController.control`."""
        inputs = self._local.control(x_node, eigenstates, t, exchanged=exchanged)
        inputs = inputs + self._feedforward(t)
        return inputs if len(inputs) > 1 else float(inputs[0])

    def predict_eigenstates(self, initial_eigenstates: Any, t: float) -> Array:
        """The eigenstates at time `t`, from those at time 0, with no further communication.

        This is exact if every node follows the law and nothing but the load acts on the plant.
        """
        free = self._local.predict_eigenstates(initial_eigenstates, t)
        return free + np.reshape(self._from_zero(t), free.shape)

    def __repr__(self) -> str:
        return f"LocalTracker({len(self.eigenvalues)} eigenstates)"


def _held(value: Array, t: float) -> Array:
    return value


def _approach(local: LocalController, centre: Array, t: float) -> Array:
    return centre - local.predict_eigenstates(centre, t)


class Localized(StateFeedback):
    """A controller whose law each node can evaluate alone, unless its problem is coupled."""

    @abstractmethod
    def _observed(self) -> Eigenpairs:
        """The eigenpairs whose eigenstates the nodes observe."""

    @abstractmethod
    def _polynomial(self) -> PolynomialLaw | None:
        """The gain on all other directions, if there are any."""

    @quiet
    def eigenstates(self, x: Any) -> Array:
        """The components ⟨x, f⟩ of x along the eigenfunctions f kept, which local laws need.

        Returns
        -------
        ndarray
            (directions,), or (directions, states) for nodes with several states.
        """
        given = self._plant.read(x)
        return given.by_direction(self._observed().basis.project(given.state))

    @quiet
    def local_controller(self, node: Any) -> LocalController:
        """The controller of one node, given by its label or, on a continuum, its position γ."""
        pairs = self._observed()
        places, where = self._plant.topology.places([node])
        if len(places) != 1:
            raise InputError("A local controller belongs to one position. Loop over several.")
        problem = self._specification.modal
        ports = self._plant.ports
        pick = ports.elimination.node_pick if ports.elimination else None
        own_values = pairs.basis.at(where)[0]
        law = self._polynomial()
        return LocalController(problem, law, pairs, own_values, ports.states.names, pick)
