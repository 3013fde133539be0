"""A design beside the classical solution."""

from dataclasses import dataclass

import numpy as np

from ..plotting.poles import REAL_POLE
from ..support.checks import Array
from .printing import html_table


@dataclass(frozen=True, eq=False)
class Comparison:
    """A controller beside classical LQR on the full network. Print it.

    Attributes
    ----------
    gain_error : float
        The relative error of K(0), in the Frobenius norm.
    cost_error : float
        The relative difference between `cost` and `reference_cost`.
    cost, reference_cost : float
        From the same initial state, per node.
    poles, reference_poles : ndarray or None
        Sorted closed-loop poles; None on a finite horizon.
    seconds, reference_seconds : float
        The time to the dense gain. The first includes the eigendecomposition, whenever that ran.
    reference : str
        The classical method used.
    caveat : str
        Why the reference may be the less accurate of the two; usually empty.
    W : str
        What W stands for, in both solutions.
    """

    gain_error: float
    cost_error: float
    cost: float
    reference_cost: float
    poles: Array | None
    reference_poles: Array | None
    seconds: float
    reference_seconds: float
    reference: str
    caveat: str
    W: str

    def __repr__(self) -> str:
        caveat = f", caveat={self.caveat!r}" if self.caveat else ""
        return (
            f"Comparison(reference={self.reference!r}, gain_error={self.gain_error:.1e}, "
            f"cost_error={self.cost_error:.1e}, cost={self.cost:.6g}{caveat})"
        )

    def __str__(self) -> str:
        lines = [f"{name:<14}{ours:<26}{theirs}" for name, ours, theirs in self._rows()]
        return "\n".join([f"W = {self.W}", *lines, self._errors(), self.caveat]).rstrip()

    def _repr_html_(self) -> str:
        return html_table(self._rows(), [self._errors(), f"W = {self.W}", self.caveat])

    def _rows(self) -> list[tuple[str, str, str]]:
        rows = [
            ("", "graphon_control", self.reference),
            ("cost", f"{self.cost:.12g}", f"{self.reference_cost:.12g}"),
            ("seconds", f"{self.seconds:.2g}", f"{self.reference_seconds:.2g}"),
        ]
        if self.poles is not None and self.reference_poles is not None:
            ours, theirs = (self._slowest(poles) for poles in (self.poles, self.reference_poles))
            rows.insert(2, ("slowest pole", ours, theirs))
        return rows

    def _errors(self) -> str:
        return f"relative error: gain {self.gain_error:.1e}, cost {self.cost_error:.1e}"

    def _slowest(self, poles: Array) -> str:
        pole = poles[np.argmax(abs(poles) if self.reference == "control.dlqr" else poles.real)]
        oscillates = abs(pole.imag) > REAL_POLE * abs(pole)
        return f"{pole.real:.8g} ± {abs(pole.imag):.6g}j" if oscillates else f"{pole.real:.12g}"
