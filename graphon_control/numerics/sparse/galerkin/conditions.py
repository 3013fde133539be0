"""The optimality conditions of `hamiltonian`, projected on a basis in time: one linear system.

With X and P the coefficients of the state and the costate, (states, batch, functions),

    L X + g P = start x₀ + load,        LᵀP - q X - end ν = -q reference,        ν = z x_end.

The plant's matrices act on the first axis, and the basis' on the last. In continuous time
L = E - a, with E the derivative. In discrete time L = 1 - F a, with F the delay; the load is
delayed too, and g does not act at step 0. `start` and `end` are the basis' values at its two ends.

The multiplier ν is the final costate. x_end is the final state less its reference, or on an
infinite horizon the remainder. With a target, x_end = target replaces the third equation.
"""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from ....support.caching import cached_property
from ....support.checks import Array
from ....support.products import in_space
from ....support.tolerances import CANCELLED
from ...panels import in_time
from ..structure import is_zero
from .hamiltonian import SparseHamiltonian
from .time_basis import TimeBasis


@dataclass(frozen=True, eq=False)
class PiecewiseLinear:
    """A load or a reference: `samples` (states, batch or 1, ticks), linear between the `ticks`.

    The ticks increase strictly. It is constant outside them, so that one sample makes a constant.
    """

    samples: Array
    ticks: Array

    def sizes(self) -> Array:
        """For each column of the batch, the largest norm."""
        return np.linalg.norm(self.samples, axis=0).max(axis=-1)

    def kinks(self) -> Array:
        """The ticks at which the slope changes by more than round-off."""
        gaps = np.diff(self.ticks)
        slopes = np.pad(np.diff(self.samples) / gaps, ((0, 0), (0, 0), (1, 1)))
        noise = CANCELLED * abs(self.samples).max() / gaps.min(initial=np.inf)
        return self.ticks[abs(np.diff(slopes)).max(axis=(0, 1)) > noise]

    def coefficients(self, basis: TimeBasis) -> Array:
        """The exact projection on a basis of panels, (states, batch or 1, functions)."""
        assert basis.panels
        count = len(self.ticks)
        projection = np.zeros((count + 1, basis.size))
        for panel, columns in zip(basis.panels.panels, basis.panels.slices):
            offsets, weights = panel.piecewise_quadrature(self.ticks - panel.start)
            position = np.interp(panel.start + offsets, self.ticks, np.arange(count))
            before = position.astype(int)
            weighted = panel.values(offsets) * weights[:, None]
            share = (position - before)[:, None]
            np.add.at(projection[:, columns], before, (1 - share) * weighted)
            np.add.at(projection[:, columns], before + 1, share * weighted)
        return in_time(projection[:count].T, self.samples)


class TrajectoryData(NamedTuple):
    """What drives a trajectory. `x0` and `target` are columns, (states, batch)."""

    x0: Array
    load: PiecewiseLinear | None = None
    reference: PiecewiseLinear | None = None
    target: Array | None = None


@dataclass(frozen=True, eq=False)
class Conditions:
    """The system above, for one flat vector that holds X, P and ν in turn.

    On an infinite horizon z is `penalty` times the identity.
    """

    hamiltonian: SparseHamiltonian
    basis: TimeBasis
    data: TrajectoryData
    penalty: float = 0.0

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of X, and of P."""
        return (*self.data.x0.shape, self.basis.size)

    @property
    def has_multiplier(self) -> bool:
        """Whether ν is among the unknowns. Otherwise it is zero."""
        if self.basis.tail:
            return self.penalty > 0
        weighted = self.basis.discrete or not is_zero(self.hamiltonian.z.matrix)
        return weighted or self.data.target is not None

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.data.x0.size * (2 * self.basis.size + self.has_multiplier)

    @property
    def products(self) -> int:
        """The products with one vector that one application takes."""
        return 2 * self.data.x0.shape[1] * self.basis.size

    def parts(self, vector: Array) -> tuple[Array, Array, Array]:
        """Views of X, P and ν."""
        half = prod(self.shape)
        x, p = vector[: 2 * half].reshape(2, *self.shape)
        return x, p, vector[2 * half :].reshape(-1, self.shape[1])

    def final_weight(self, state: Array) -> Array:
        """z times a final state, (states, batch)."""
        if self.basis.tail:
            return self.penalty * state
        weighted = self.hamiltonian.z(state)
        # The last step is among the functions, but has no running cost.
        return weighted - self.hamiltonian.q(state) if self.basis.discrete else weighted

    def acting_costate(self, p: Array) -> Array:
        """The costate that sets the input: in discrete time, the next one."""
        return in_time(self.basis.time_matrix.T, p) if self.basis.discrete else p

    def dynamics(self, x: Array, p: Array) -> Array:
        """L X + g P."""
        image = in_space(self.hamiltonian.g, p)
        drift = in_space(self.hamiltonian.a, x)
        if self.basis.discrete:
            image[..., 0] = 0
            image += x
            image -= in_time(self.basis.time_matrix, drift)
        else:
            image -= drift
            image += in_time(self.basis.time_matrix, x)
        return image

    def adjoint_dynamics(self, p: Array) -> Array:
        """LᵀP."""
        moved = in_time(self.basis.time_matrix.T, p)
        if self.basis.discrete:
            return p - in_space(self.hamiltonian.a_transposed, moved)
        moved -= in_space(self.hamiltonian.a_transposed, p)
        return moved

    def apply(self, vector: Array) -> Array:
        """The left sides of the three equations."""
        x, p, multiplier = self.parts(vector)
        image = np.empty_like(vector)
        forward, backward, miss = self.parts(image)
        forward[...] = self.dynamics(x, p)
        np.subtract(self.adjoint_dynamics(p), in_space(self.hamiltonian.q, x), out=backward)
        if self.has_multiplier:
            backward -= multiplier[..., None] * self.basis.end
            final = in_time(self.basis.end, x)
            miss[...] = self.final_weight(final) - multiplier if self.data.target is None else final
        return image

    @cached_property
    def reference(self) -> Array | float:
        """The coefficients of the reference."""
        return self.data.reference.coefficients(self.basis) if self.data.reference else 0.0

    def forcing(self) -> Array:
        """The right side of the first equation, in the shape of X."""
        hamiltonian = self.hamiltonian
        basis = self.basis
        data = self.data
        forcing = data.x0[..., None] * basis.start
        loads = [data.load.coefficients(basis)] if data.load else []
        if data.reference and not is_zero(hamiltonian.problem.n):
            # With a cross term the reference moves the input too, which acts as a load.
            inputs = self.input_coefficients(np.zeros(self.size))
            pushed = hamiltonian.problem.b @ inputs.reshape(len(inputs), -1)
            loads.append(pushed.reshape(self.shape))
        for load in loads:
            forcing += in_time(basis.time_matrix, load) if basis.discrete else load
        return forcing

    def right_side(self) -> Array:
        """The right sides of the three equations."""
        right = np.zeros(self.size)
        forward, backward, final = self.parts(right)
        forward[...] = self.forcing()
        if self.basis.end_has_x0 and self.penalty:
            final[...] = -self.final_weight(self.data.x0)
        if self.data.reference:
            reference = np.asarray(self.reference)
            backward -= in_space(self.hamiltonian.q, reference)
            if self.has_multiplier:
                final[...] = self.final_weight(in_time(self.basis.end, reference))
        if self.data.target is not None:
            final[...] = self.data.target
        return right

    def carried(self, vector: Array, coarse: "Conditions") -> Array:
        """A solution of the conditions on a coarser basis, as a vector for these."""
        carried = np.zeros(self.size)
        *old, old_multiplier = coarse.parts(vector)
        *new, multiplier = self.parts(carried)
        for source, destination in zip(old, new):
            self.basis.carry(source, coarse.basis, destination)
        multiplier[...] = old_multiplier
        return carried

    def first_costate(self, vector: Array) -> Array:
        """The costate at time 0. Its error is of second order in that of the trajectory."""
        _, p, multiplier = self.parts(vector)
        costate = in_time(self.basis.start, p)
        return costate + multiplier if self.basis.end_has_x0 and self.penalty else costate

    def remainder(self, vector: Array) -> Array:
        """What the exponentials leave of the state, (states, batch)."""
        return in_time(self.basis.end, self.parts(vector)[0]) + self.basis.end_has_x0 * self.data.x0

    def remainder_rate(self, vector: Array) -> float:
        """How fast the plant moves the remainder, relative to its size."""
        hamiltonian = self.hamiltonian
        remainder = self.remainder(vector)
        motion = np.linalg.norm(hamiltonian.a(remainder) - hamiltonian.discrete * remainder)
        return float(motion / (np.linalg.norm(remainder) or 1))

    def remainder_cost(self, vector: Array) -> float:
        """The largest running cost of a remainder, over that of a typical state of size 1."""
        if not self.basis.tail:
            return 0.0
        remainder = self.remainder(vector)
        costs = (remainder * self.hamiltonian.q(remainder)).sum(axis=0)
        return float(costs.max()) / self.hamiltonian.typical_weight

    def input_coefficients(self, vector: Array) -> Array:
        """The coefficients of the input, (inputs, batch, functions)."""
        x, p, _ = self.parts(vector)
        inputs = self.hamiltonian.inputs(x - self.reference, self.acting_costate(p))
        if self.basis.discrete and not self.basis.tail:
            inputs[..., -1] = 0  # no input follows the final step
        return inputs
