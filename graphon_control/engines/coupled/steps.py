"""The choice of stepper for a constant system on whole-network vectors.

    dz/dt = M z + D f + F w,    or likewise z⁺,    with the output O z.

Exact steps with dense matrices (`dense/stepping/driven`) are taken if `method` says so, or if the
sizes say that they are faster. Otherwise products serve: `taylor_series` in continuous time,
`recursion` in discrete time, and `propagation` where there is no noise and those would take many
steps, or each product is a solve.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...errors import TooLargeError
from ...numerics import costs
from ...numerics.choice import Path, dense_or_products
from ...numerics.dense.stepping.constant import FEW_LENGTHS, step_lengths
from ...numerics.dense.stepping.driven import LENGTH_DIGITS, ConstantSteps, take_steps
from ...numerics.problem import EXACT_DENSE
from ...numerics.sparse.dynamics import Dynamics
from ...numerics.sparse.stepping.propagation import Propagation
from ...numerics.sparse.stepping.recursion import PlainSteps
from ...numerics.sparse.stepping.taylor_series import TaylorSteps, fastest_rate, step_counts
from ...support.checks import Array
from ...support.diagnostics import Diagnostics, joined
from ...support.matrices import BATCH_ENTRIES, to_dense

# Past this many steps of the series for each tick, Krylov segments take fewer products.
MOST_STEPS_PER_TICK = 8


class NetworkSteps:
    """The stepper of one simulation, which passes these `ticks` with so many `columns`.

    `maps` are D, F and O, of which each may be None.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        maps: Sequence[Any],
        ticks: Array,
        columns: int,
        method: str,
        tol: float,
    ) -> None:
        self._dynamics = dynamics
        self._drive, self._noise, self._output = maps
        self._tol = tol
        size = dynamics.size
        discrete = dynamics.discrete
        self._rate = 0.0 if discrete else fastest_rate(dynamics)
        count = step_counts(ticks, self._rate, discrete).sum()
        lengths = len(step_lengths(ticks, LENGTH_DIGITS))
        by_dense = costs.dense_steps(size, lengths)
        by_products = costs.taylor_steps(size, count, columns, discrete)
        # Segments take a third of the products of a series, and more work beside each.
        takes_solves = not discrete and _has_solves(dynamics)
        self._dense: ConstantSteps | None = None
        self._segments: Propagation | None = None
        self._record = Diagnostics("matrix-free", 0.0, 0)
        if dense_or_products(method, size, by_dense, by_products)[0] is Path.DENSE:
            self._dense = _dense_steps(dynamics, maps)
        elif self._noise is None and (takes_solves or count > MOST_STEPS_PER_TICK * len(ticks)):
            x = np.zeros((size, columns))
            forcing = None if self._drive is None else x
            self._segments = Propagation(dynamics, x, ticks, tol, forcing, method)
        else:
            require_few_steps(count)

    @property
    def diagnostics(self) -> Diagnostics:
        """The record of all steps so far."""
        if self._dense:
            return EXACT_DENSE
        return self._segments.diagnostics if self._segments else self._record

    def through(self, z: Array, ticks: Array, forcing: Array | None, rng: Any) -> Iterator[Array]:
        """z stacked on O z at each tick, from z at tick 0. It may be a part of the simulation.

        `forcing` is f, (entries, batch, ticks), of which the last two may be 1.
        """
        if self._dense:
            if forcing is not None:
                forcing = np.broadcast_to(forcing, (len(forcing), z.shape[1], forcing.shape[2]))
            return take_steps(self._dense, z, ticks, forcing, rng)
        if forcing is not None:
            forces = self._drive @ forcing.reshape(len(forcing), -1)
            forcing = np.moveaxis(forces.reshape(len(z), *forcing.shape[1:]), -1, 0)
        states = self._by_products(z, ticks, forcing, rng)
        return (
            states if self._output is None else (np.vstack([x, self._output @ x]) for x in states)
        )

    def _by_products(
        self, z: Array, ticks: Array, forces: Array | None, rng: Any
    ) -> Iterator[Array]:
        dynamics = self._dynamics
        if self._segments:
            yield from self._segments.through(z, ticks, forces)
            return
        states: PlainSteps | TaylorSteps
        if dynamics.discrete:
            states = PlainSteps(
                lambda _, x: dynamics.apply(x)[0], z, ticks, forces, self._noise, rng
            )
        else:
            states = TaylorSteps(
                dynamics, z, ticks, forces, self._noise, rng, self._rate, self._tol
            )
        yield from states
        self._record = joined(self._record, states.diagnostics)


def _has_solves(dynamics: Dynamics) -> bool:
    """Whether a gain is unformed: the regulator's, or the filter's, which stands in b's place."""
    return any(isinstance(each, LinearOperator) for each in (dynamics.b, dynamics.gain))


def _dense_steps(dynamics: Dynamics, maps: Sequence[Any]) -> ConstantSteps:
    closed = dynamics.dense[None]
    empties = closed[..., :0], closed[..., :0], closed[:, :0]
    d, f, o = (
        empty if each is None else to_dense(each)[None] for each, empty in zip(maps, empties)
    )
    # Samples, arrivals and recorded times together leave steps of many lengths, in turn.
    most_kept = max(BATCH_ENTRIES // closed.size, FEW_LENGTHS)
    return ConstantSteps(closed, d, f, o, dynamics.discrete, most_kept=min(most_kept, 1000))


def require_few_steps(count: float, max_steps: int = 1_000_000) -> None:
    """Refuse a simulation of so many steps."""
    if count > max_steps:
        raise TooLargeError(
            f"This simulation would take {count:.1e} steps: each spans one sampling period, or by "
            "products a few of the loop's shortest time constants. Ask for a shorter time."
        )
