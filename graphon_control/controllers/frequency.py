"""What a plant, a linear controller and an LQG offer in the frequency domain."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from control import FrequencyResponseData

from ..errors import InputError
from ..plant.layouts import Layout
from ..plant.recording import chosen_places
from ..problems import robustness
from ..problems.frequency_response import frequency_response, read_channel
from ..problems.interconnection import Interconnection
from ..results.margins import Margins
from ..support.checks import Array, finite_array, quiet
from ..support.diagnostics import Diagnostics
from ..support.matrices import entries_of


class Transfers(ABC):
    """The transfer matrix from a disturbance d, which enters as G d, to C x."""

    @abstractmethod
    def _constant_loop(self, what: str) -> Interconnection:
        """The loop, for a request that needs it to be constant in time."""

    def _note(self, diagnostics: Diagnostics) -> None:  # noqa: B027
        """Keep the record of a result, if this is a class that shows it."""

    @quiet
    def frequency_response(
        self, omega: Any, *, source: Any = None, nodes: Any = None, G: Any = 1, C: Any = 1
    ) -> FrequencyResponseData:
        """The response of C x at the `nodes` to a disturbance G d at the nodes `source`.

        Parameters
        ----------
        omega : array_like
            Frequencies, in radians per unit of time.
        source, nodes : sequence, optional
            Lists of nodes; all by default.
        G, C : expression in `W` and `per_node`, number, or matrix of a node or of the network
            On the plant's own states. Either may be rectangular.

        Returns
        -------
        control.FrequencyResponseData
            Its inputs are ``d[node]``, and its outputs the states, or else ``y[node]``. It is
            sorted by frequency.
        """
        link = self._constant_loop("frequency response")
        plant = link.problem.plant
        plant.finite("A response from one node to another")
        frequencies = np.sort(np.atleast_1d(finite_array(omega, "omega")))
        if frequencies.ndim > 1 or not frequencies.size or frequencies[0] < 0:
            raise InputError("omega must be a 1-D array of frequencies that are not negative.")
        channel = read_channel(link, G, C)
        ends = (channel.sources, source, "source"), (channel.outputs, nodes, "nodes")
        (sources, inputs), (seen, outputs) = (_signals_at(*end) for end in ends)
        values, diagnostics = frequency_response(channel, frequencies, sources, seen)
        self._note(diagnostics)
        return FrequencyResponseData(
            values, frequencies, dt=plant.dt, inputs=inputs, outputs=outputs, name="network"
        )

    @quiet
    def hinf_norm(self, G: Any = 1, C: Any = 1) -> float:
        """The H∞ norm from a disturbance G d to C x, on all nodes: the peak of its gain.

        On a large decoupled loop it is a bound over an interval that holds the eigenvalues, and a
        warning says so. A large coupled loop is refused.

        Parameters
        ----------
        G, C
            As for `frequency_response`.

        Returns
        -------
        float
            It is inf if a mode grows. One that never decays leaves it finite if G does not reach
            it, or C does not see it.
        """
        channel = read_channel(self._constant_loop("H∞ norm"), G, C)
        return robustness.hinf_norm(channel.link, channel.maps)


class Feedback(Transfers):
    """A loop with a controller in it."""

    _diagnostics: Diagnostics | None

    def _note(self, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics

    @quiet
    def margins(self) -> Margins:
        """The disk, gain, phase and delay margins at the plant's input.

        An LQG's filter is not told of a change in gain or phase. Its delay margin holds whether or
        not it is told of the delay.

        Returns
        -------
        Margins
            On a large decoupled loop they are lower bounds. A large coupled loop is refused.
        """
        return robustness.margins(self._constant_loop("margins"))


def _signals_at(layout: Layout, nodes: Any, what: str) -> tuple[Array, list[str]]:
    """The places of these signals at a user's nodes, and the labels of their entries."""
    chosen = chosen_places(layout.topology, nodes, what)[1]
    places = np.arange(len(layout.place_labels)) if chosen is None else layout.among(chosen)
    if not places.size:
        raise InputError(f"No signal belongs to the nodes in {what}. Check G and C.")
    labels = layout.labels(wired=True)
    return places, [labels[i] for i in entries_of(places, layout.width)]
