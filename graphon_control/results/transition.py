"""The result of steering."""

from typing import Any

from ..support.checks import Array
from ..support.diagnostics import Diagnostics
from .printing import brief
from .response import NetworkResponse


class SteeringResponse(NetworkResponse):
    """The cheapest way to a target: a `NetworkResponse` with one trace for each transition.

    Attributes
    ----------
    cost : float or ndarray
        ∫ ⟨x - reference, Q (x - reference)⟩ + ⟨u, R u⟩ dt of the whole network, per node. In
        discrete time it is the sum over the steps before the horizon.
    energy : ndarray
        ∫ ‖uᵢ‖² dt, or the sum, for each of `input_nodes`. It covers the whole horizon, whatever
        times are recorded. Several transitions go along a last axis, here and in `cost`.
    diagnostics : Diagnostics
        Its `error_estimate` is at least the largest relative distance by which a target is missed.
    """

    def __init__(
        self,
        time: Array,
        states: Array,
        inputs: Array,
        *,
        cost: float | Array,
        energy: Array,
        diagnostics: Diagnostics,
        **options: Any,
    ) -> None:
        super().__init__(time, states, inputs, title="Optimal transition", **options)
        self.cost = cost
        self.energy = energy
        self.diagnostics = diagnostics
        if options["many"]:
            self.trace_labels = [f"transition {i}" for i in range(self.ntraces)]

    def _facts(self) -> list[str]:
        return [*super()._facts(), f"cost: {brief(self.cost)}"]
