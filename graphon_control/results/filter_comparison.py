"""The classical Kalman filter on the full matrices, as a check."""

from dataclasses import dataclass
from time import perf_counter

import control
import numpy as np

from ..support.checks import Array
from .classical import Pair, relative_error, solve_steady
from .comparison import Comparison


@dataclass(frozen=True, eq=False, repr=False)
class FilterComparison(Comparison):
    """A filter's `Comparison`. Its costs are the error's variance per node, tr P / n_nodes."""

    def _slowest(self, poles: Array) -> str:
        discrete = self.reference == "control.dlqe"
        return super()._slowest(poles[[abs(poles).argmax()]] if discrete else poles)


def compare_filter(
    ours: tuple[Array, Array, Array, float],
    matrices: list[Array],
    discrete: bool,
    n_nodes: int,
    meaning_of_w: str,
) -> Comparison:
    """Solve the dual regulator classically, and set the result beside `ours`.

    `ours` holds the gain L, the covariance P, the poles and the seconds taken. `matrices` are the
    dense A, C, G QN Gᵀ and RN, and the covariance of the sensors' noise with the process's.
    """
    gain, covariance, poles, seconds = ours
    a, c, q, r, cross = matrices
    # python-control's filters take independent noises, so what y tells of w is taken out first.
    known = np.linalg.solve(r, cross).T
    a = a - known @ c
    weights = q - known @ cross, r
    solver = control.dlqe if discrete else control.lqe

    def solve_dual(a: Array, b: Array, q: Array, r: Array, _: Array, method: str | None) -> Pair:
        gain, covariance, _ = solver(a.T, np.eye(len(a)), b.T, q, r, method=method)
        return gain.T, covariance

    dual = [a.T, c.T, *((x + x.T) / 2 for x in weights), np.zeros_like(c.T)]
    name = f"control.{solver.__name__}"
    remedy = "add a small constant to QN or RN"
    started = perf_counter()
    full = solve_steady(solve_dual, name, dual, discrete, remedy)
    reference_seconds = perf_counter() - started
    variance, reference = (float(np.trace(p)) / n_nodes for p in (covariance, full.riccati))
    return FilterComparison(
        gain_error=relative_error(gain, full.gain.T + known),
        cost_error=relative_error(variance, reference),
        cost=variance,
        reference_cost=reference,
        poles=poles,
        reference_poles=np.sort(np.linalg.eigvals(a - full.gain.T @ c)),
        seconds=seconds,
        reference_seconds=reference_seconds,
        reference=name,
        caveat=full.caveat,
        W=meaning_of_w,
    )
