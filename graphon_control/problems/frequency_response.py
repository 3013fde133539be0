"""The transfer matrix of an `Interconnection` from a disturbance G d to C x, at given frequencies.

A decoupled loop's is a function of the eigenvalue. A small coupled one takes a Schur form, and a
large one sparse solves.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..engines.closed_loop import Part
from ..engines.coupled.loop import CoupledLoop
from ..engines.coupled.regulator import Regulator
from ..engines.linear_system import NetworkMap, term_map
from ..errors import warn
from ..numerics.choice import allows_dense
from ..numerics.dense.frequency.transfer import Transfer
from ..numerics.dense.stacks import masked, size
from ..numerics.sparse.resolvent import Resolvent, optimal_resolvent, real_product
from ..numerics.spectral.bases import NodeState
from ..plant.layouts import Layout
from ..plant.noise import Sensors, read_sources
from ..plant.terms import other_networks_of
from ..support.checks import Array
from ..support.diagnostics import Diagnostics, Result, joined
from ..support.directions import Directions
from ..support.matrices import FEW_STATES, chosen, entries_of, to_dense
from ..support.memory import require_memory
from ..support.progress import progress_bar
from ..support.timeline import START
from ..support.tolerances import ROUND_OFF
from .interconnection import Interconnection, dense_stacks, own_map, stacks_on

ASK_FOR_LESS = "Pass source= and nodes= to choose some of the nodes, or fewer frequencies."


class Channel(NamedTuple):
    """The a, b, c and d of the transfer matrix of this loop, and the signals at its two ends."""

    link: Interconnection
    maps: list[NetworkMap]
    sources: Layout
    outputs: Layout
    reads_input: bool  # so that c holds the gain


def read_channel(link: Interconnection, G: Any, C: Any) -> Channel:
    """Accept G and C as a user writes them, on the plant's own states."""
    plant = link.problem.given_plant
    ports = plant.ports
    given, sources = read_sources(plant, G, "d")
    sensors = Sensors(plant, C, None)
    outputs = sensors.layout
    g = term_map(ports, given, ports.own, sources)
    b = link.from_loads @ g
    c = term_map(ports, sensors.c, outputs, plant.states) @ own_map(link.problem.plant).T
    c = c @ link.state
    d = (term_map(ports, sensors.given, outputs, ports.own) @ g).zeroed()
    if sensors.from_inputs:
        c = c - term_map(ports, sensors.from_inputs, outputs, ports.inputs) @ link.gain
    if sensors.from_loads:
        d = term_map(ports, sensors.from_loads, outputs, ports.own) @ g
    terms = given, sensors.given
    if not all(term.is_modal for term in terms) or other_networks_of(terms):
        link = replace(link, parts=[])
    is_state = np.isscalar(C) and C == 1
    shown = ports.own if is_state else outputs
    return Channel(link, [link.closed, b, c, d], sources, shown, bool(sensors.from_inputs))


def frequency_response(channel: Channel, omega: Array, sources: Array, outputs: Array) -> Result:
    """The values (outputs, sources, frequencies), between these places of the channel's ends."""
    link = channel.link
    timeline = link.problem.timeline
    points = np.exp(1j * omega * timeline.unit) if timeline.discrete else 1j * omega
    rows = entries_of(outputs, channel.outputs.width)
    columns = entries_of(sources, channel.sources.width)
    what = (
        f"The response of {len(rows):,} signals to {len(columns):,} at {len(omega):,} frequencies"
    )
    require_memory(4 * len(columns) * (len(rows) * len(omega) + link.size), what, ASK_FOR_LESS)
    pushes = to_dense(sparse.eye_array(channel.sources.size, format="csr")[:, columns])
    request = _Request(channel, points, pushes, rows)
    if link.parts:
        result = request.by_direction(outputs)
    elif solving := _without_gain(request):
        result = solving.by_solves()
    elif _is_dense(link):
        result = request.by_schur_form()
    else:
        result = request.by_solves()
    infinite = ~np.isfinite(result.values).all(axis=(0, 1))
    if infinite.any():
        warn(f"The response is not finite at omega = {omega[infinite][0]:g}, where a pole lies.")
    return result


def _without_gain(request: "_Request") -> "_Request | None":
    """The request on an optimal loop whose sparse factors take less than its dense gain."""
    channel = request.channel
    link = channel.link
    if link.correction or channel.reads_input or not allows_dense(link.method, link.size):
        return None
    # Each source takes a solve, and the factors at each frequency take about as long.
    solving = link.by_solves(request.pushes.shape[1] + len(request.points))
    if solving is None or _optimal_solver(solving, request.pushes[:, :1]) is None:
        return None
    return replace(request, channel=channel._replace(link=solving))


def _is_dense(link: Interconnection) -> bool:
    if not allows_dense(link.method, link.size):
        return False
    return link.size <= FEW_STATES or link.closed_dynamics.parts is None


@dataclass(frozen=True, eq=False)
class _Request:
    """These rows of the transfer matrix, times the unit vectors `pushes`, at complex points."""

    channel: Channel
    points: Array
    pushes: Array
    rows: Array

    def _values(self, stacks: list[Array]) -> Array:
        """(k, F, p, m)."""
        a, b, c, d = stacks
        system = Transfer(a, b, c, d, self.channel.link.discrete).reduced().system
        values = system.at(np.broadcast_to(self.points, (len(a), len(self.points))))
        distances = abs(self.points[:, None] - system.poles[:, None]).min(axis=2)
        values[distances <= ROUND_OFF * size(system.a)[:, None]] = np.nan
        return values

    def by_direction(self, places: Array) -> Result:
        channel = self.channel

        def real_parts(part: Part, directions: Directions) -> Array:
            stacks, valid = stacks_on(channel.maps, part, directions)
            values = self._values([np.where(valid[:, None, None], each, 0) for each in stacks])
            return masked(np.hstack([values.real, values.imag]).swapaxes(0, 1), valid)

        state = NodeState(self.pushes.reshape(-1, channel.sources.width, self.pushes.shape[1]))
        results = [
            part.calculus.apply(partial(real_parts, part), state, places)
            for part in channel.link.parts
        ]
        real, imaginary = np.split(np.sum([each.values for each in results], axis=0), 2, axis=1)
        values = np.moveaxis(real + 1j * imaginary, 1, -1)
        record = joined(*(each.diagnostics for each in results))
        return Result(values.reshape(len(self.rows), -1, len(self.points)), record)

    def by_schur_form(self) -> Result:
        a, b, c, d = dense_stacks(self.channel.maps)
        values = self._values([a, b @ self.pushes, c[:, self.rows], d[:, self.rows] @ self.pushes])
        return Result(np.moveaxis(values[0], 0, -1), Diagnostics("dense", 0.0, 0))

    def by_solves(self) -> Result:
        link = self.channel.link
        b, c, d = (each.matrix for each in self.channel.maps[1:])
        forces = b @ self.pushes
        seen = chosen(c, self.rows, None)
        direct = (d @ self.pushes)[self.rows]
        resolvent = Resolvent(link.closed_dynamics, link.tol)
        solve = _optimal_solver(link, forces) or partial(resolvent.solve, forces)
        values = []
        with progress_bar("Solving", " frequencies", len(self.points)) as bar:
            for point in self.points:
                values.append(real_product(seen, solve(point)) + direct)
                bar.update()
        return Result(np.stack(values, axis=-1), resolvent.diagnostics)


def _optimal_solver(link: Interconnection, forces: Array) -> Any:
    """Solves that need no gain, where that is optimal and too large to enter sparse factors."""
    loop = link.loop
    is_optimal = isinstance(loop, CoupledLoop) and isinstance(loop.solver, Regulator)
    if link.correction or not is_optimal or link.closed_dynamics.parts:
        return None
    assert isinstance(loop, CoupledLoop)
    return optimal_resolvent(
        link.problem.coupled, forces, lambda x: loop.solver.costate(x, START).values
    )
