"""Classical LQR and tracking on the full matrices, as a check. No code is shared with the solvers.

The infinite horizon goes to python-control. On a finite one the Riccati equation is run backwards
from S = Qf, by its recursion or by SciPy's DOP853:

    -dS/dt = AᵀS + SA + Q - (SB + N) R⁻¹ (SB + N)ᵀ.

`matrices` are the dense (A, B, Q, R, N, Qf), and `span` is the horizon in ticks.
"""

from collections.abc import Callable
from typing import NamedTuple

import control
import numpy as np
from scipy.integrate import DOP853, solve_ivp
from scipy.linalg import lstsq, null_space, qr

from ..errors import ConvergenceError
from ..support.checks import Array
from ..support.progress import progress_bar
from ..support.tolerances import TINY

# A reference gets a caveat if its relative residual is larger than this, or if a pole is closer to
# the stability boundary than this share of the largest pole's modulus.
DOUBTFUL_RESIDUAL = 1e-10
DOUBTFUL_MARGIN = 1e-4
# The integrator's tolerances, near the least that round-off lets it meet. The absolute one is a
# share of the solution's largest entry.
RELATIVE_TOL = 1e-12
ABSOLUTE_TOL = 1e-13
# In tracking the absolute tolerance only keeps entries that are zero from stalling the integrator.
TRACKING_ABSOLUTE_TOL = 1e-14
# The solution is steady if, past the short first steps, it moves by less than this many absolute
# tolerances while the time grows by half.
STEPS_BEFORE_STEADY = 200
STEADY_TOLERANCES = 100
# A state is steady and costless if the rows of A and Q, scaled to length 1, see this little of it.
COSTLESS_ROWS = 1e-13
# A steady state whose weight is this small beside the largest is costless, up to round-off.
COSTLESS_WEIGHT = 1e-14

PROJECTED_CAVEAT = (
    "The reference was solved without the costless modes at the stability boundary, on which it "
    "fails or loses half its digits."
)

Pair = tuple[Array, Array]


class FullSolution(NamedTuple):
    """The gain and Riccati solution at time 0, and how they were found."""

    gain: Array
    riccati: Array
    poles: Array | None
    method: str
    caveat: str = ""


def solve_full(matrices: list[Array], discrete: bool, span: float) -> FullSolution:
    """The optimal gain and Riccati solution at time 0."""
    a, b, q, r, n, z = matrices
    q, r, z = ((x + x.T) / 2 for x in (q, r, z))
    if not np.isfinite(span):
        return _infinite(a, b, q, r, n, discrete)
    if discrete:
        riccati = z
        for _ in range(int(span)):
            gain = np.linalg.solve(r + b.T @ riccati @ b, b.T @ riccati @ a + n.T)
            riccati = q + a.T @ riccati @ (a - b @ gain) - n @ gain
            riccati = (riccati + riccati.T) / 2
        return FullSolution(gain, riccati, None, "Riccati recursion")
    inverse = np.linalg.inv(r)

    def derivative(_: float, flat: Array) -> Array:
        riccati = flat.reshape(a.shape)
        reach = riccati @ b + n
        drift = riccati @ a
        slope = drift + drift.T + q - reach @ inverse @ reach.T
        return ((slope + slope.T) / 2).ravel()

    floor = abs(q).max() * min(span, 1 / (abs(a).max() or 1))
    riccati = _integrate(derivative, z.ravel(), span, floor).reshape(a.shape)
    return FullSolution(inverse @ (b.T @ riccati + n.T), riccati, None, "integrated Riccati ODE")


def _integrate(
    derivative: Callable[[float, Array], Array], start: Array, span: float, floor: float
) -> Array:
    """Integrate to a tolerance that follows the solution's size, and stop once it is steady.

    `floor` is the size that the solution is expected to reach if it starts from zero.
    """
    scale = abs(start).max() + floor or 1
    solver = DOP853(derivative, 0, start, span, rtol=RELATIVE_TOL, atol=ABSOLUTE_TOL * scale)
    earlier_time = 0.0
    earlier = start
    steps = 0
    with progress_bar("Integrating the full Riccati equation", " steps") as bar:
        while solver.status == "running":
            failure = solver.step()
            steps += 1
            bar.update()
            solver.atol = ABSOLUTE_TOL * abs(solver.y).max() + TINY
            if solver.t >= 1.5 * earlier_time:
                change = abs(solver.y - earlier).max()
                if steps > STEPS_BEFORE_STEADY and change <= STEADY_TOLERANCES * solver.atol:
                    break
                earlier_time = solver.t
                earlier = solver.y
    if solver.status == "failed":
        raise ConvergenceError(f"The full Riccati equation failed to integrate: {failure}")
    return solver.y


def _caveat(poles: Array, residual: float, discrete: bool) -> str:
    """Why the classical solution may be the less accurate of the two."""
    margin = 1 - abs(poles).max() if discrete else -poles.real.max()
    if residual > DOUBTFUL_RESIDUAL:
        return f"The reference solves its own Riccati equation to a relative {residual:.0e} only."
    if margin < DOUBTFUL_MARGIN * abs(poles).max():
        return "With a pole at the stability boundary, the reference loses half its digits or more."
    return ""


def _infinite(a: Array, b: Array, q: Array, r: Array, n: Array, discrete: bool) -> FullSolution:
    solver = control.dlqr if discrete else control.lqr

    def solve(a: Array, b: Array, q: Array, r: Array, n: Array, method: str | None) -> Pair:
        return solver(a, b, q, r, *([n] if n.any() else []), method=method)[:2]

    remedy = "add a small constant to Q or R"
    return solve_steady(solve, f"control.{solver.__name__}", [a, b, q, r, n], discrete, remedy)


def solve_steady(
    solve: Callable[..., Pair], name: str, matrices: list[Array], discrete: bool, remedy: str
) -> FullSolution:
    """The infinite horizon, by a python-control solver that gives K and S for (A, B, Q, R, N).

    Such solvers fail or lose digits if a steady state costs nothing, as in consensus. The problem
    is then solved again with those states eliminated.
    """
    a, b, q, r, n = matrices
    whole = _attempt(solve, name, matrices, discrete)
    if isinstance(whole, FullSolution) and not whole.caveat:
        return whole
    across = _across_costless_states(a - discrete * np.eye(len(a)), q)
    if 0 < across.shape[1] < len(a):
        rows, kept = _by_elimination(across, a)
        parts = [rows @ a[:, kept], rows @ b, q[np.ix_(kept, kept)], r, n[kept]]
        rest = _attempt(solve, name, parts, discrete)
        if isinstance(rest, FullSolution):
            gain = rest.gain @ rows
            riccati = rows.T @ rest.riccati @ rows
            caveat = f"{PROJECTED_CAVEAT} {rest.caveat}".strip()
            return FullSolution(gain, riccati, np.linalg.eigvals(a - b @ gain), name, caveat)
    if isinstance(whole, FullSolution):
        return whole
    raise ConvergenceError(
        f"{name} found no solution to compare with ({str(whole).strip()}). It fails on costless "
        f"modes at the stability boundary, and on weights of very different sizes: {remedy}."
    ) from whole


def _attempt(
    solve: Callable[..., Pair], name: str, matrices: list[Array], discrete: bool
) -> FullSolution | Exception:
    """The solution, with any caveat on its accuracy; or else the solver's error."""
    a, b, q, r, n = matrices
    # Slycot refuses a costless mode on the stability boundary, which SciPy often accepts.
    for method in (None, "scipy"):
        try:
            gain, riccati = solve(*matrices, method)
        except (ArithmeticError, ValueError, np.linalg.LinAlgError) as error:
            failure = error
        else:
            # Slycot's own poles are in single precision.
            closed = a - b @ gain
            poles = np.linalg.eigvals(closed)
            stage = q + gain.T @ r @ gain - n @ gain - gain.T @ n.T
            drift = closed.T @ riccati
            decrease = riccati - drift @ closed if discrete else -drift - drift.T
            caveat = _caveat(poles, relative_error(decrease, stage), discrete)
            return FullSolution(gain, riccati, poles, name, caveat)
    return failure


def _across_costless_states(drift: Array, q: Array) -> Array:
    """An orthonormal basis of the complement of the costless steady states.

    `drift` is A, or A - I in discrete time. A state that costs nothing and drifts only into
    costless steady states, as a common velocity does, is removed in a later round.
    """
    kept = np.eye(len(q))
    while kept.size:
        rows = np.vstack([kept.T @ drift, q])
        # What the projection leaves of a row is judged beside the whole row.
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        _, levels, axes = np.linalg.svd(rows @ kept / np.maximum(lengths, TINY), False)
        if levels[-1] > COSTLESS_ROWS:
            break
        kept = kept @ axes[levels > COSTLESS_ROWS].T
    return kept


def _by_elimination(across: Array, a: Array) -> tuple[Array, Array]:
    """Reduced coordinates z = rows @ x on the span of `across`, and the states that they keep.

    `rows` is the identity on the kept states, so z holds those relative to the eliminated ones.
    Pivoting eliminates slow states, whose rows of A bring the least round-off.
    """
    speeds = np.linalg.norm(a, axis=1)
    costless = null_space(across.T).T / np.sqrt(speeds + speeds.mean() / len(a) + TINY)
    kept = np.sort(qr(costless, mode="r", pivoting=True)[1][len(costless) :])
    rows = np.linalg.solve(across[kept].T, across.T)
    rows[:, kept] = np.eye(len(kept))
    return rows, kept


def relative_error(value: Array | float, reference: Array | float) -> float:
    """In the Frobenius norm; absolute if the reference is zero."""
    return float(np.linalg.norm(np.subtract(value, reference)) / (np.linalg.norm(reference) or 1))


def full_steady_state(
    matrices: list[Array], discrete: bool, reference: Array, load: Array
) -> Array:
    """The steady state x that minimises the running cost of (x - reference, u) under this load."""
    a, b, q, r, n, _ = matrices
    balance = np.c_[a - discrete * np.eye(len(a)), b]
    weight = np.block([[q, n], [n.T, r]])
    wanted = np.r_[reference, np.zeros(len(r))]
    miss = lstsq(balance, -load - balance @ wanted)[0]
    free = null_space(balance)
    miss -= free @ lstsq(free.T @ weight @ free, free.T @ weight @ miss, cond=COSTLESS_WEIGHT)[0]
    return (wanted + miss)[: len(a)]


def full_tracking_cost(
    matrices: list[Array], discrete: bool, span: float, signals: tuple[Array, ...], x: Array
) -> float:
    """The least cost from x, by the Riccati equation of the state with a constant 1 appended.

    `signals` holds the ticks, then the reference and the load at each, both (states, ticks).
    """
    a, b, q, r, n, z = matrices
    ticks, *samples = signals
    size = len(a)
    b = np.vstack([b, np.zeros(len(r))])

    def at(tick: float) -> tuple[Array, Array]:
        """The dynamics of (x, 1), and the map from it to x - reference."""
        place = np.interp(tick, ticks, np.arange(len(ticks)))
        shares = np.maximum(1 - abs(place - np.arange(len(ticks))), 0)  # linear interpolation
        reference, load = (s @ shares for s in samples)
        dynamics = np.block([[a, load[:, None]], [0 * load, float(discrete)]])
        return dynamics, np.c_[np.eye(size), -reference]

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
        floor = TRACKING_ABSOLUTE_TOL * (abs(flat).max() + abs(q).max() * (end - start) or 1)
        run = solve_ivp(
            earlier, (end, start), flat, "DOP853", [start], rtol=RELATIVE_TOL, atol=floor
        )
        if not run.success:
            raise ConvergenceError(f"The full Riccati equation failed to integrate: {run.message}")
        flat = run.y[:, -1]
    return float(np.r_[x, 1] @ flat.reshape(size + 1, -1) @ np.r_[x, 1])
