"""Classical tracking on the full matrices, as a check. It shares no code with the solvers.

`matrices` are (A, B, Q, R, N, Qf), as for `classical.solve_full`.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import lstsq, null_space

from ..errors import ConvergenceError
from ..support.checks import Array

# A steady state whose weight is this small beside the largest is costless, up to round-off.
COSTLESS = 1e-14
# The integrator's relative tolerance is about the least that it can meet. The absolute one, as a
# share of the solution's size, only keeps entries that are zero from stalling it.
RELATIVE_TOL = 1e-12
ABSOLUTE_TOL = 1e-14


def full_steady_state(
    matrices: list[Array], discrete: bool, reference: Array, load: Array
) -> Array:
    """The cheapest steady state, found among all steady states."""
    a, b, q, r, n, _ = matrices
    balance = np.c_[a - discrete * np.eye(len(a)), b]
    weight = np.block([[q, n], [n.T, r]])
    wanted = np.r_[reference, np.zeros(len(r))]
    miss = lstsq(balance, -load - balance @ wanted)[0]
    free = null_space(balance)
    miss -= free @ lstsq(free.T @ weight @ free, free.T @ weight @ miss, cond=COSTLESS)[0]
    return (wanted + miss)[: len(a)]


def full_tracking_cost(
    matrices: list[Array], discrete: bool, span: float, signals: tuple[Array, ...], x: Array
) -> float:
    """The least cost from x, by the Riccati equation of the state with a constant 1 appended.

    `signals` are ticks, and the reference and the load at each, (states, ticks).
    """
    a, b, q, r, n, z = matrices
    ticks, *samples = signals
    size = len(a)
    b = np.vstack([b, np.zeros(len(r))])

    def at(tick: float) -> tuple[Array, Array]:
        """The dynamics of (x, 1), and the map from it to x - reference."""
        place = np.interp(tick, ticks, np.arange(len(ticks)))
        reference, load = (
            s @ np.maximum(1 - abs(place - np.arange(len(ticks))), 0) for s in samples
        )
        return np.block([[a, load[:, None]], [0 * load, discrete]]), np.c_[np.eye(size), -reference]

    def earlier(tick: float, flat: Array) -> Array:
        """The solution one step earlier, or its derivative."""
        moves, error = at(tick)
        riccati = flat.reshape(size + 1, -1)
        if discrete:
            reach = moves.T @ riccati @ b + error.T @ n
            weight = r + b.T @ riccati @ b
            change = moves.T @ riccati @ moves
        else:
            reach = riccati @ b + error.T @ n
            weight = r
            change = 2 * riccati @ moves
        change = change + error.T @ q @ error - reach @ np.linalg.solve(weight, reach.T)
        return (change + change.T).ravel() / (2 if discrete else -2)

    flat = (at(span)[1].T @ z @ at(span)[1]).ravel()
    stops = np.arange(span + 1) if discrete else np.r_[ticks[ticks < span], span]
    for start, end in zip(stops[-2::-1], stops[::-1]):
        if discrete:
            flat = earlier(start, flat)
            continue
        floor = ABSOLUTE_TOL * (abs(flat).max() + abs(q).max() * (end - start) or 1)
        run = solve_ivp(
            earlier, (end, start), flat, "DOP853", [start], rtol=RELATIVE_TOL, atol=floor
        )
        if not run.success:
            raise ConvergenceError(f"The full Riccati equation failed to integrate: {run.message}")
        flat = run.y[:, -1]
    return float(np.r_[x, 1] @ flat.reshape(size + 1, -1) @ np.r_[x, 1])
