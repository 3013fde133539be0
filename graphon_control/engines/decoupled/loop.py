"""A closed loop whose gain is a function of the eigenvalue, on a plant that splits likewise.

Any quantity f(λ) of the small loops is the matrix Σ f(λ) ⊗ v vᵀ of the network, summed over the
eigenpairs (λ, v) of W. A `Calculus` applies that, by eigenpairs or by products. For the
optimal gain this is Theorem 1 of Gao and Caines.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any, cast

import numpy as np

from ...numerics.dense.loop import Loop, RiccatiLoop
from ...numerics.dense.stacks import transpose
from ...numerics.dense.stepping.forced import forced_sweep
from ...numerics.spectral.bases import State
from ...numerics.spectral.in_time import apply_in_time
from ...numerics.spectral.repeated import Repeated
from ...numerics.spectral.signals import TimeSignal
from ...support.caching import cached_property
from ...support.checks import Array
from ...support.diagnostics import Result
from ...support.directions import Directions, Sweep
from ...support.timeline import START
from ..closed_loop import ClosedLoop, Part, Trajectory
from .problem import ModalProblem

# A quantity (1, k, p, n) of the loop on k directions, at one tick. It is the key of a cache that
# pickles, so it cannot be a lambda.
Quantity = Callable[[Loop, Array], Array]


def _gain(loop: Loop, tick: Array) -> Array:
    return loop.gain(tick)


def _transposed_gain(loop: Loop, tick: Array) -> Array:
    return transpose(loop.gain(tick))


def _riccati(loop: Loop, tick: Array) -> Array:
    return cast(RiccatiLoop, loop).riccati(tick)  # only an optimal design is asked for it


@dataclass(frozen=True, eq=False)
class DecoupledLoop(ClosedLoop):
    """Each answer is a sum over disjoint `parts` that cover every direction.

    The optimal loop has one part. A spectral approximation has two: what it keeps, and the rest.
    """

    problem: ModalProblem
    parts: list[Part]

    def by_direction(self) -> list[Part]:
        return self.parts

    def feedback(self, state: State, tick: Array, where: Any) -> Result:
        """K(W) x. For the optimal gain, in the paper's symbols, with x̆ the auxiliary state:

            K x = β₀ L(T - t) x̆ + Σ poly_B(λ) M_λ(T - t) ⟨x, f⟩ f,    summed over the eigenpairs.

        `_gain` gives K(λ) = poly_B(λ) M_λ, and β₀ L at λ = 0. `Repeated` takes the sum.
        """
        return self._apply_often(_gain, state, tick, where)

    def transposed_feedback(self, inputs: State, tick: Array) -> Result:
        """Kᵀ u, (nodes, n, batch)."""
        return self._apply_often(_transposed_gain, inputs, tick, None)

    def costate(self, state: State, tick: Array) -> Result:
        """S x of the optimal loop, (nodes, n, batch)."""
        return self._apply_often(_riccati, state, tick, None)

    def gain(self, tick: Array) -> Result:
        return self._dense(_gain, tick)

    def riccati(self, tick: Array) -> Result:
        """The dense S of the optimal loop."""
        return self._dense(_riccati, tick)

    def costs(self, state: State) -> Result:
        def of(part: Part) -> Result:
            return part.calculus.quadratic(part.function(lambda loop: loop.cost[None]), state)

        return self._total(of)

    def response(self, state: State, ticks: Array, where: Any) -> Trajectory:
        def of(part: Part) -> Result:
            motion = part.function(lambda loop: loop.response(ticks))
            return part.calculus.apply(motion, state, where)

        return as_trajectory(self._total(of), self.problem.n_states)

    def forced(self, signal: TimeSignal, ticks: Array, where: Any) -> Trajectory:
        samples = signal.resampled(ticks)

        def of(part: Part) -> Result:
            def sweep(directions: Directions) -> Sweep:
                return forced_sweep(part.loop(directions), ticks)

            return apply_in_time(part.calculus, sweep, samples, where)

        return as_trajectory(self._total(of), self.problem.n_states)

    def poles(self) -> Array:
        def of(part: Part) -> Array:
            pairs = part.calculus.source.eigenpairs
            return pairs.collect(lambda directions: part.loop(directions).poles())

        return np.concatenate([of(part) for part in self.parts])

    def typical_poles(self) -> Array:
        loops = [loop(d) for calculus, loop in self.parts for d in calculus.typical_directions()]
        return np.concatenate([loop.poles()[loop.data.valid].ravel() for loop in loops])

    def timed_gain(self) -> tuple[Array, float]:
        """An eigendecomposition that the gain uses counts, whenever it ran."""
        sources = [part.calculus.source for part in self.parts]
        earlier = max(source.eigenpairs.seconds if source.decomposed else 0.0 for source in sources)
        started = perf_counter()
        gain, diagnostics = self.gain(START)
        seconds = perf_counter() - started
        return gain, seconds + earlier if diagnostics.method == "eig" else seconds

    def pinned(self) -> "DecoupledLoop":
        parts = [
            part._replace(calculus=gain.pinned_calculus(self.problem.n_states))
            for part, gain in zip(self.parts, self._repeated(_gain))
        ]
        return replace(self, parts=parts)

    def direction_gains(self, tick: Array) -> tuple[Array, Array]:
        """The gain on each nonzero eigenvalue, (d, m, n), and the one at 0, (m, n)."""
        on_basis = []
        for calculus, loop in self.parts:
            pairs = calculus.source.eigenpairs
            (gains,), at_zero = pairs.spread(loop(pairs.directions).gain(tick))
            on_basis.append(gains)
        return np.concatenate(on_basis), at_zero[0]

    def _total(self, of: Callable[[Part], Result]) -> Result:
        return _summed([of(part) for part in self.parts])

    def _dense(self, quantity: Quantity, tick: Array) -> Result:
        return self._total(lambda part: part.calculus.dense(partial(_at, part, quantity, tick)))

    def _apply_often(self, quantity: Quantity, state: State, tick: Array, where: Any) -> Result:
        """The quantity times the states, (places, p, batch), for each step of a control loop."""
        if not self.problem.timeline.finite:  # one series serves all times
            tick = START
        return _summed([each.apply(state, tick, where) for each in self._repeated(quantity)])

    @cached_property
    def _stored(self) -> dict[Quantity, list[Repeated]]:
        return {}

    def _repeated(self, quantity: Quantity) -> list[Repeated]:
        if quantity not in self._stored:
            fresh = [Repeated(part.calculus, partial(_at, part, quantity)) for part in self.parts]
            self._stored.setdefault(quantity, fresh)
        return self._stored[quantity]


def as_trajectory(result: Result, n: int) -> Trajectory:
    """From n states stacked on the inputs, (places, T, n + m, batch)."""
    values, diagnostics = result
    return Trajectory(values[:, :, :n], values[:, :, n:], diagnostics)


def _at(part: Part, quantity: Quantity, tick: Array, directions: Directions) -> Array:
    return part.function(lambda loop: quantity(loop, tick))(directions)


def _summed(results: list[Result]) -> Result:
    """Only the last part can be large, so its diagnostics stand for all."""
    first, *others = (result.values for result in results)
    return Result(sum(others, first), results[-1].diagnostics)
