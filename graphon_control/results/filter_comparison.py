"""The classical Kalman filter on the full matrices, as a check."""

from dataclasses import dataclass
from time import perf_counter

import control
import numpy as np

from ..errors import ConvergenceError
from ..support.checks import Array
from .comparison import Comparison, relative_error


@dataclass(frozen=True, eq=False, repr=False)
class FilterComparison(Comparison):
    """Its costs are the variance of the estimate's error per node, tr P / n_nodes."""

    def _slowest(self, poles: Array) -> str:
        discrete = self.reference == "control.dlqe"
        return super()._slowest(poles[[abs(poles).argmax()]] if discrete else poles)


def compare_filter(
    ours: tuple[Array, Array, Array, float],
    matrices: list[Array],
    discrete: bool,
    n_nodes: int,
    notes: tuple[str, str],
) -> Comparison:
    """Our L, P, poles and seconds beside those for A, C, G QN Gᵀ and RN.

    `notes` are the caveat and the meaning of W.
    """
    (gain, covariance, poles, seconds), (a, c, *weights) = ours, matrices
    solver = control.dlqe if discrete else control.lqe
    started = perf_counter()
    # Slycot refuses a noiseless mode on the stability boundary, which SciPy often accepts.
    for method in (None, "scipy"):
        try:
            solution = solver(
                a, np.eye(len(a)), c, *((x + x.T) / 2 for x in weights), method=method
            )
            break
        except (ArithmeticError, ValueError, np.linalg.LinAlgError) as error:
            failure = error
    else:
        raise ConvergenceError(
            f"control.{solver.__name__} found no filter to compare with ({str(failure).strip()}). "
            "It fails on noiseless modes at the stability boundary: add a small constant to QN."
        ) from failure
    reference_seconds = perf_counter() - started
    variance, reference = (float(np.trace(p)) / n_nodes for p in (covariance, solution[1]))
    return FilterComparison(
        gain_error=relative_error(gain, solution[0]),
        cost_error=relative_error(variance, reference),
        cost=variance,
        reference_cost=reference,
        poles=poles,
        reference_poles=np.sort(np.linalg.eigvals(a - solution[0] @ c)),
        seconds=seconds,
        reference_seconds=reference_seconds,
        reference=f"control.{solver.__name__}",
        caveat=notes[0],
        W=notes[1],
    )
