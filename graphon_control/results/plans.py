"""The results of predictive control."""

from dataclasses import dataclass
from typing import Any

from ..support.checks import Array
from ..support.diagnostics import Diagnostics
from .printing import brief
from .response import NetworkResponse


class PlanResponse(NetworkResponse):
    """One window of predictive control, as a `NetworkResponse`.

    Attributes
    ----------
    cost : float or ndarray
        Per node, with the last weight and any penalties. On an infinite horizon with a target it
        is that of the deviations from the steady state, as for `TrackingController.cost`.
    diagnostics : Diagnostics
    """

    def __init__(
        self, *arrays: Array, cost: float | Array, diagnostics: Diagnostics, **options: Any
    ) -> None:
        time, states, inputs = arrays
        super().__init__(time, states, inputs, title="Plan", **options)
        self.cost = cost
        self.diagnostics = diagnostics

    def _facts(self) -> list[str]:
        return [*super()._facts(), f"cost: {brief(self.cost)}"]


@dataclass(frozen=True)
class PlanComparison:
    """A plan beside that of an interior-point solver on the full matrices. Print it.

    Attributes
    ----------
    input_error : float
        The relative error of all the window's inputs.
    cost_error : float
        The relative difference between `cost` and `reference_cost`.
    cost, reference_cost : float
        From the same initial state, per node.
    seconds, reference_seconds : float
        The time to the plan, with any set-up that had not been done before.
    reference : str
        The solver used.
    caveat : str
        Why the reference may be the less accurate of the two; usually empty.
    """

    input_error: float
    cost_error: float
    cost: float
    reference_cost: float
    seconds: float
    reference_seconds: float
    reference: str
    caveat: str

    def __str__(self) -> str:
        rows = [
            ("", "graphon_control", self.reference),
            ("cost", f"{self.cost:.12g}", f"{self.reference_cost:.12g}"),
            ("seconds", f"{self.seconds:.2g}", f"{self.reference_seconds:.2g}"),
        ]
        lines = [f"{name:<14}{ours:<26}{theirs}" for name, ours, theirs in rows]
        errors = f"relative error: inputs {self.input_error:.1e}, cost {self.cost_error:.1e}"
        return "\n".join([*lines, errors, self.caveat]).rstrip()
