"""A first gain for a few inputs, from the problem projected on a block Krylov space.

Trajectories that start in the range of b stay in the Krylov space of a from b. With an orthonormal
basis V of its first part, the small problem (Vᵀa V, Vᵀb, Vᵀq V) has a gain K̃, and K̃ Vᵀ acts on
those trajectories as the optimal gain does. Modes that grow must lie in that space, and soon do.
Where sparse factors fit, the space is rational: each block is (σ - a)⁻¹ times the last.

Simoncini, Szyld and Monsalve, IMA J. Numer. Anal. 34 (2014).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....support.checks import Array
from ....support.matrices import to_dense
from ....support.memory import fits_in_memory
from ...arnoldi import new_directions
from ...dense.riccati.network import steady_solution
from ...dense.stacks import symmetric_part
from ...problem import CoupledProblem, DenseMatrices
from .shifts import ShiftedPlant

# The small Riccati equation takes seconds at this size, or at this many blocks if that is more.
MOST_PROJECTED_STATES = 400
LEAST_BLOCKS = 12
# The space grows by this factor between two Riccati equations.
SPACE_GROWTH = 1.5
# A gain is worth trying once the last growth changed it by less than this.
GAIN_SETTLED = 0.05
# A new vector is dropped if the basis holds all but this share of it.
IN_THE_SPAN = 1e-10
# Poles slower than this share of the fastest are costless boundary modes, which need no shift.
BOUNDARY_RATE = 1e-11
# Projection may move such a mode off the boundary. It is known by the gain, which acts on it by
# less than this share of its largest action.
FAINT_ACTION = 1e-2


class FirstGain(NamedTuple):
    """A gain that probably stabilises, and the rates of the shifts that suit its loop."""

    gain: Array
    rates: list[float]


def _new_directions(basis: Array, block: Array) -> Array:
    """Orthonormal rows that extend the rows of `basis` to span the columns of `block` too."""
    lengths = np.linalg.norm(block, axis=0)
    return new_directions(basis, block[:, lengths > 0] / lengths[lengths > 0], IN_THE_SPAN)


def _project(problem: CoupledProblem, plant: ShiftedPlant, basis: Array) -> DenseMatrices:
    """The small problem, for the rows of `basis` as the columns of V."""
    size = len(basis)
    zero = np.zeros(plant.b.T.shape)
    a, q = np.empty((2, size, size))
    for part in np.array_split(np.arange(size), -(-size // LEAST_BLOCKS)):  # to spare memory
        columns = np.ascontiguousarray(basis[part].T)
        a[:, part] = basis @ plant.times(zero, columns)
        q[:, part] = basis @ (problem.q @ columns)
    b = basis @ plant.b
    n = basis @ to_dense(problem.n)
    r = to_dense(problem.r)
    return DenseMatrices(a, b, symmetric_part(q), symmetric_part(r), n, 0 * q)


def _rates(plant: ShiftedPlant, small: DenseMatrices, gain: Array) -> list[float]:
    """Rates from the fastest pole down to the slowest that the gain acts on; none if it is zero."""
    poles, modes = np.linalg.eig(small.a - small.b @ gain)
    rates = plant.rate_of(poles)
    action = np.linalg.norm(gain @ modes, axis=0)
    usable = (
        (rates < 1 / BOUNDARY_RATE) if plant.discrete else (rates > BOUNDARY_RATE * rates.max())
    )
    seen = usable & (rates > 0) & (action > FAINT_ACTION * action.max())
    return plant.rates(rates[seen].min(), rates[usable].max()) if seen.any() else []


def projected_gains(
    problem: CoupledProblem, plant: ShiftedPlant, rates: list[float], largest: int
) -> Iterator[FirstGain]:
    """Gains from ever larger spaces, up to about the `largest`. `rates` cover the open loop."""
    zero = np.zeros(plant.b.T.shape)
    width = problem.n_inputs
    most = min(max(MOST_PROJECTED_STATES, LEAST_BLOCKS * width), largest)
    basis = block = _new_directions(np.zeros((0, problem.n_states)), plant.b)
    previous = zero
    steps = 0
    while block.size and len(basis) <= most and fits_in_memory(3 * SPACE_GROWTH * basis.size):
        # Without factors the space is polynomial, which takes fewer products than solves would.
        shifts = [plant.shift(rate) for rate in rates] if plant.direct else [np.inf]
        # Grow by a whole cycle of shifts at least, and by the usual factor, but not past `most`.
        count = len(basis)
        wanted = max(len(shifts), LEAST_BLOCKS // 2) * len(block)
        wanted = min(max(wanted, int((SPACE_GROWTH - 1) * count)), max(most - count, 1))
        basis = np.concatenate([basis, np.empty((wanted + width, problem.n_states))])
        end = count + wanted
        while block.size and count < end:
            shift = shifts[steps % len(shifts)]
            steps += 1
            last = np.ascontiguousarray(block.T)
            if np.isinf(shift):
                moved = plant.times(zero, last)
            else:
                moved = plant.solver(zero, shift)(last, IN_THE_SPAN)
            block = _new_directions(basis[:count], moved)
            basis[count : count + len(block)] = block
            count += len(block)
        basis = basis[:count]
        small = _project(problem, plant, basis)
        solution = steady_solution(small, plant.discrete)
        if not solution.error < GAIN_SETTLED:
            continue
        gain = solution.gain @ basis
        rates = _rates(plant, small, solution.gain) or rates
        # The old gain is zero on the new directions, so compare the two on b, where both are known.
        change = np.linalg.norm((gain - previous) @ plant.b) / (np.linalg.norm(gain @ plant.b) or 1)
        if change < GAIN_SETTLED or not block.size or len(basis) > most:
            yield FirstGain(gain, rates)
        previous = gain
