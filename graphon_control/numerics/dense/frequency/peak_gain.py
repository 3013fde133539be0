"""The H∞ norm of a stack of stable transfer matrices: the peak of the largest singular value.

A level γ is a singular value of H(iω) just where iω is an eigenvalue of a Hamiltonian matrix. So
its eigenvalues bound the bands in which H exceeds the best value so far, and the midpoints of those
bands give a better one. That converges quadratically. Boyd and Balakrishnan, "A regularity result
for the singular values of a transfer matrix and a quadratically convergent algorithm for computing
its L∞-norm", 1990.

Slycot does the same for one system, but it is optional, and takes no stack.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from ....support.checks import Array
from ....support.progress import progress_bar
from ....support.tolerances import TINY
from ..stacks import size, transpose
from .transfer import Transfer

# The search ends once no band exceeds the best value by this share.
LEVEL_MARGIN = 1e-9
# Round-off moves a double eigenvalue off the axis by its square root. A band too many costs little.
ON_AXIS = 1e-4
# With a norm this many times its terms, as in a long platoon, round-off hides the level from the
# Hamiltonian.
LOST_IN_ROUND_OFF = 1e6
# So many frequencies are tried together.
FREQUENCIES_AT_ONCE = 8


def peak_gain(system: Transfer) -> Array:
    """The norms (k,)."""
    system = system.continuous()
    best = np.maximum(_largest(system.d), _largest_at(system, _first_guesses(system.poles)))
    active = np.flatnonzero(best > 0)
    with progress_bar("Finding the peak gain", " levels") as bar:
        while active.size:
            part = system if len(active) == len(system) else system[active]
            level = best[active] * (1 + LEVEL_MARGIN)
            found = _first_above(part, level, _band_middles(part, level))
            best[active] = np.maximum(best[active], found)
            active = active[found > level]
            bar.update()
    terms = size(system.b) * size(system.c) / size(system.a)
    if len(system) == 1 and best[0] > LOST_IN_ROUND_OFF * terms[0] > 0:
        return np.maximum(best, _by_search(system))
    return best


def _by_search(system: Transfer) -> float:
    """The highest of the peaks that a grid shows, each climbed by Brent's method."""

    def depth(frequency: float) -> float:
        return -float(np.log(_largest_at(system, np.array([[frequency]]))[0]))

    grid = system.frequency_grid()
    depths = np.array(list(map(depth, grid)))
    peaks = 1 + np.flatnonzero((depths[1:-1] < depths[:-2]) & (depths[1:-1] < depths[2:]))
    highest = peaks[np.argsort(depths[peaks])[:FREQUENCIES_AT_ONCE]]
    climbed = [minimize_scalar(depth, tuple(grid[i - 1 : i + 2])).fun for i in highest]
    return float(np.exp(-min([depths.min(), *climbed])))


def _largest(values: Array) -> Array:
    return np.linalg.svd(values, compute_uv=False)[..., 0]


def _largest_at(system: Transfer, frequencies: Array) -> Array:
    return _largest(system.at(1j * frequencies)).max(axis=1)


def _first_guesses(poles: Array) -> Array:
    """Frequency 0, and those of the poles nearest to the axis, and of the least damped ones."""
    orders = (np.argsort(-key, axis=1) for key in (poles.real, poles.real / abs(poles)))
    guesses = [np.take_along_axis(abs(poles), order[:, :4], axis=1) for order in orders]
    # H may vanish at all of those, as a notch does.
    return np.hstack([np.zeros((len(poles), 1)), *guesses, np.pi * guesses[0][:, :1]])


def _band_middles(system: Transfer, level: Array) -> Array:
    """Frequencies (k, F) between the Hamiltonian's imaginary eigenvalues, widest band first."""
    c, d = (each / level[:, None, None] for each in (system.c, system.d))
    scale = np.sqrt(np.maximum(size(c), TINY) / np.maximum(size(system.b), TINY))[:, None, None]
    b, c = system.b * scale, c / scale
    spread = np.linalg.inv(np.eye(d.shape[-1]) - transpose(d) @ d)
    direct = transpose(d) @ c
    drift = system.a + b @ spread @ direct
    weight = transpose(c) @ c + transpose(direct) @ spread @ direct
    hamiltonian = np.block([[drift, b @ spread @ transpose(b)], [-weight, -transpose(drift)]])
    roots = np.linalg.eigvals(hamiltonian)
    slack = ON_AXIS * abs(roots) + LEVEL_MARGIN * size(hamiltonian)[:, None]
    edges = np.sort(np.where((abs(roots.real) <= slack) & (roots.imag > 0), roots.imag, 0), axis=1)
    widths = np.diff(edges, axis=1)
    order = np.argsort(-widths, axis=1)[:, : max(np.count_nonzero(widths, axis=1).max(), 1)]
    return np.take_along_axis(edges[:, 1:] - widths / 2, order, axis=1)


def _first_above(system: Transfer, level: Array, frequencies: Array) -> Array:
    """The largest value at these frequencies, or at the first few if it is above the level."""
    found = np.zeros(len(system))
    for start in range(0, frequencies.shape[1], FREQUENCIES_AT_ONCE):
        some = frequencies[:, start : start + FREQUENCIES_AT_ONCE]
        found = np.maximum(found, _largest_at(system, some))
        if (found > level).all():
            break
    return found
