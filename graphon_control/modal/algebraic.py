"""Algebraic Riccati and Lyapunov equations, in batches."""

import numpy as np

from ..checks import Array
from .batched import is_finite, size, solve, symmetric_part, transpose
from .flow import limit

NEWTON_STEPS = 60


def lyapunov(closed: Array, weight: Array, discrete: bool) -> Array:
    """The cost matrix of a fixed closed loop; NaN where the cost diverges."""
    return limit(closed, np.zeros_like(closed), weight, discrete)


def _margins(poles: Array, closed: Array, discrete: bool) -> Array:
    """How far each pole lies beyond the stability boundary, in units of its round-off."""
    scale = size(closed)[:, None]
    # Round-off splits a double pole, such as a free vehicle's, by its square root.
    twinned = (abs(poles[:, :, None] - poles[:, None, :]) < 4e-7 * scale[:, None]).sum(axis=2) > 1
    excess = abs(poles) - 1 if discrete else poles.real
    return excess / (np.where(twinned, 1e-7, 1e-13) * scale + 1e-300)


def is_unstable(closed: Array, discrete: bool) -> Array:
    """Whether a pole lies beyond the stability boundary by more than round-off."""
    finite = is_finite(closed)
    closed = np.where(finite[:, None, None], closed, 0)
    return ~finite | (_margins(np.linalg.eigvals(closed), closed, discrete).max(axis=1) > 1)


def _lingers(closed: Array, riccati: Array, discrete: bool) -> Array:
    """Whether a mode stays on the boundary at a cost, which only round-off has made finite."""
    poles, modes = np.linalg.eig(closed)
    cost = abs((modes.conj() * (riccati @ modes)).sum(axis=1)) / size(riccati)[:, None]
    return (cost * (_margins(poles, closed, discrete) > -1)).max(axis=1) > 1e-4


def algebraic_riccati(a: Array, b: Array, q: Array, discrete: bool) -> tuple[Array, Array]:
    """The stabilising solutions for r = 1, and their relative residuals (inf where none exists).

    Doubling finds the cheapest solution. It stabilises unless a growing mode costs nothing; there
    Newton's method starts from a gain that does. A costless mode on the boundary stays put.
    """
    g = b @ transpose(b)
    riccati = limit(a, g, q, discrete)
    closed, _, error = _residual(a, b, q, riccati, discrete)
    restart = is_unstable(closed, discrete) | ~(error < 1e-4)
    if restart.any():
        ar, gr, qr = a[restart], g[restart], q[restart]
        weight = size(qr) + size(ar) ** 2 / np.where(size(gr) > 0, size(gr), 1)
        riccati[restart] = limit(ar, gr, qr + weight[:, None, None] * np.eye(a.shape[-1]), discrete)
    refine = restart | (error > 1e-14 * a.shape[-1])
    if refine.any():
        data = a[refine], b[refine], q[refine]
        riccati[refine] = _newton(*data, riccati[refine], discrete)
        closed[refine], _, error[refine] = _residual(*data, riccati[refine], discrete)
        error[refine] = np.where(is_unstable(closed[refine], discrete), np.inf, error[refine])
    # A cost that the input barely touches is the mark of a mode out of its reach.
    remote = (error < np.inf) & (size(g @ riccati) < 1e-4 * size(g) * size(riccati))
    remote[remote] = _lingers(closed[remote], riccati[remote], discrete)
    return riccati, np.where(remote | np.isnan(error), np.inf, error)


def _residual(
    a: Array, b: Array, q: Array, riccati: Array, discrete: bool
) -> tuple[Array, Array, Array]:
    """The closed loop, the residual, and its size relative to the terms that make it up.

    It uses b itself, since the round-off in b bᵀ acts as a small input on every mode.
    """
    gain = transpose(b) @ riccati
    if discrete:
        gain = solve(np.eye(b.shape[-1]) + gain @ b, gain @ a)
        closed = a - b @ gain
        residual = q + transpose(gain) @ gain + transpose(closed) @ riccati @ closed - riccati
        scale = size(abs(transpose(closed)) @ abs(riccati) @ abs(closed)) + size(riccati)
    else:
        closed = a - b @ gain
        residual = q + transpose(a) @ riccati + riccati @ a - transpose(gain) @ gain
        scale = 2 * size(abs(riccati) @ abs(a)) + size(q)
    return closed, symmetric_part(residual), size(residual) / np.where(scale == 0, 1, scale)


def _newton(a: Array, b: Array, q: Array, riccati: Array, discrete: bool) -> Array:
    """Newton-Kleinman steps on each direction, until its residual is down to round-off."""
    active = np.flatnonzero(is_finite(riccati))
    previous = np.full(len(active), np.inf)
    for _ in range(NEWTON_STEPS):
        if not active.size:
            break
        data = a[active], b[active], q[active]
        closed, residual, error = _residual(*data, riccati[active], discrete)
        step = lyapunov(closed, residual, discrete)
        length = size(step)
        useful = np.isfinite(length) & ((length < 0.9 * previous) | (error > 1e-8))
        riccati[active[useful]] += step[useful]
        going = useful & (length > 1e-14 * size(riccati[active]))
        active, previous = active[going], length[going]
    return riccati
