"""A first gain for a few inputs, from the problem projected on a block Krylov space.

Trajectories that start in the range of b stay in the Krylov space of a from b. With an orthonormal
basis V of its first part, the small problem (Vᵀa V, Vᵀb, Vᵀq V) has a gain K̃, and K̃ Vᵀ acts on
those trajectories as the optimal gain does. Modes that grow must lie in that space, and soon do.

Simoncini, Szyld and Monsalve, IMA J. Numer. Anal. 34 (2014).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....support.checks import Array, fits_in_memory
from ....support.matrices import to_dense
from ...arnoldi import new_directions
from ...dense.riccati.network import steady_solution
from ...dense.stacks import symmetric_part
from ...problem import CoupledProblem, DenseMatrices
from .shifts import ShiftedPlant

# The small Riccati equation takes seconds at this size, or at this many blocks if that is more.
MOST_VECTORS = 400
LEAST_BLOCKS = 12
# The space grows by this factor between two Riccati equations.
GROWTH = 1.5
# A gain is worth trying once the last growth changed it by less than this.
SETTLED = 0.05
# A new vector is dropped if the basis holds all but this share of it.
DEPENDENT = 1e-10
# Poles slower than this share of the fastest are costless boundary modes, which need no shift.
BOUNDARY = 1e-11
# A slow pole that the gain acts on by less than this share may be such a mode, roughly projected.
FAINT = 1e-2


class Start(NamedTuple):
    """A gain that probably stabilises, and the rates of the shifts that suit its loop."""

    gain: Array
    rates: list[float]


def _new_directions(basis: Array, block: Array) -> Array:
    """Orthonormal rows that extend the rows of `basis` to span the columns of `block` too."""
    lengths = np.linalg.norm(block, axis=0)
    return new_directions(basis, block[:, lengths > 0] / lengths[lengths > 0], DEPENDENT)


def _project(problem: CoupledProblem, plant: ShiftedPlant, basis: Array) -> DenseMatrices:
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
    usable = (rates < 1 / BOUNDARY) if plant.discrete else (rates > BOUNDARY * rates.max())
    seen = usable & (rates > 0) & (action > FAINT * action.max())
    return plant.rates(rates[seen].min(), rates[usable].max()) if seen.any() else []


def starts(
    problem: CoupledProblem, plant: ShiftedPlant, rates: list[float], largest: int
) -> Iterator[Start]:
    """Gains from ever larger spaces, up to about the `largest`. `rates` cover the open loop."""
    zero = np.zeros(plant.b.T.shape)
    width = problem.n_inputs
    most = min(max(MOST_VECTORS, LEAST_BLOCKS * width), largest)
    basis = block = _new_directions(np.zeros((0, problem.n_states)), plant.b)
    previous = zero
    steps = 0
    while block.size and len(basis) <= most and fits_in_memory(3 * GROWTH * basis.size):
        # Without factors the space is polynomial, which takes fewer products than solves would.
        shifts = [plant.shift(rate) for rate in rates] if plant.direct else [np.inf]
        count = len(basis)
        wanted = max(len(shifts), LEAST_BLOCKS // 2) * len(block)
        wanted = min(max(wanted, int((GROWTH - 1) * count)), max(most - count, 1))
        basis = np.concatenate([basis, np.empty((wanted + width, problem.n_states))])
        end = count + wanted
        while block.size and count < end:
            shift = shifts[steps % len(shifts)]
            steps = steps + 1
            last = np.ascontiguousarray(block.T)
            moved = (
                plant.times(zero, last)
                if np.isinf(shift)
                else plant.solver(zero, shift)(last, DEPENDENT)
            )
            block = _new_directions(basis[:count], moved)
            basis[count : count + len(block)] = block
            count += len(block)
        basis = basis[:count]
        small = _project(problem, plant, basis)
        solution = steady_solution(small, plant.discrete)
        if not solution.error < SETTLED:
            continue
        gain = solution.gain @ basis
        rates = _rates(plant, small, solution.gain) or rates
        # What V leaves out is no part of the old gain, so compare them where both are known.
        change = np.linalg.norm((gain - previous) @ plant.b) / (np.linalg.norm(gain @ plant.b) or 1)
        if change < SETTLED or not block.size or len(basis) > most:
            yield Start(gain, rates)
        previous = gain
