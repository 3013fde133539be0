"""A plant and its controller as one linear system, which is cut open at the input u:

    dz/dt = (a + corrector sensed) z + b u + from_loads d + noise w + known,    u = law(view z),

or likewise z⁺. Under state feedback z is the plant's state, with any integrators. `output_feedback`
adds a filter. Whatever judges a controller as it will run works on this, and so serves both.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..engines.closed_loop import ClosedLoop, ControlLaw, Part
from ..engines.given_gain import loop_under
from ..engines.linear_system import NetworkMap, at_each_node, block, identity_on, term_map
from ..engines.specification import Specification
from ..numerics.sparse.dynamics import Dynamics
from ..numerics.spectral.bases import NodeState
from ..numerics.spectral.signals import TimeSignal
from ..plant.expression import term_of
from ..plant.model import Plant
from ..plant.noise import Noise
from ..plant.signals import times_matrix
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import to_dense
from ..support.timeline import START
from .simulation import loop_maps, noise_map, shared_directions, warn_if_direct


@dataclass(frozen=True, eq=False, kw_only=True)
class Interconnection:
    """The system above. z is a list of blocks, of which the first is the controller's state.

    Attributes
    ----------
    problem
        The true plant, with the controller's weights and time base.
    law, loop
        The controller, and its linear part if it has one.
    parts
        They cover every eigendirection if all maps are functions of the eigenvalue, else none.
    gain
        u = -gain z at time 0, but for a known input.
    into_plant
        The b of an input that reaches the plant, and of which a filter is not told.
    from_loads, from_known
        From a disturbance, and from a load that the controller knows, as a user writes them.
    state
        From z to the true state, with any integrators.
    correction
        The pair (corrector, sensed) of a filter. It holds a gain, so it is never multiplied out.
    """

    problem: Specification
    law: ControlLaw
    loop: ClosedLoop | None
    parts: list[Part]
    identity: NetworkMap
    a: NetworkMap
    b: NetworkMap
    gain: NetworkMap
    into_plant: NetworkMap
    from_loads: NetworkMap
    from_known: NetworkMap
    view: NetworkMap
    state: NetworkMap
    correction: tuple[NetworkMap, NetworkMap] | None = None
    noise: NetworkMap | None = None
    method: str
    tol: float

    @property
    def discrete(self) -> bool:
        return self.problem.timeline.discrete

    @property
    def size(self) -> int:
        """The entries of z."""
        return self.a.matrix.shape[0]

    @property
    def open(self) -> NetworkMap:
        """What moves z without the input."""
        return self.a + self.correction[0] @ self.correction[1] if self.correction else self.a

    @property
    def feedbacks(self) -> tuple[NetworkMap, NetworkMap]:
        """B and K, for which a - B K is the closed loop."""
        if not self.correction:
            return self.b, self.gain
        corrector, sensed = self.correction
        return block([[self.b, -corrector]]), block([[self.gain], [sensed]])

    @property
    def closed(self) -> NetworkMap:
        return self.open - self.b @ self.gain

    @cached_property
    def open_dynamics(self) -> Dynamics:
        """`open` on the whole network."""
        if not self.correction:
            return Dynamics(self.a.matrix, self.discrete)
        corrector, sensed = self.correction
        return Dynamics(self.a.matrix, self.discrete, (-corrector).matrix, sensed.matrix)

    @cached_property
    def closed_dynamics(self) -> Dynamics:
        """Likewise `closed`."""
        b, gain = self.feedbacks
        return Dynamics(self.a.matrix, self.discrete, b.matrix, gain.matrix)

    @cached_property
    def integrators(self) -> Array:
        """Where they stand in z."""
        return np.flatnonzero(~self.problem.plant.own_entries)

    def by_solves(self, count: float) -> "Interconnection | None":
        """With no gain formed, if the loop has that `by_solves` for so many products."""
        solving = self.loop.by_solves(count) if self.loop and count else None
        if solving is None:
            return None
        gain = loop_maps(self.problem, solving, may_form=False)[2]
        return replace(self, loop=solving, gain=gain @ self.view)

    def forcing(self, disturbance: TimeSignal) -> list[TimeSignal]:
        """The terms that a user's signals add to dz/dt. Each entry of z is a place of its own."""
        target = self.law.target
        pairs = [(self.from_loads, disturbance)]
        if target:
            pairs.append((self.from_known, target.load))
        terms = [_moved(each.matrix, signal) for each, signal in pairs if not signal.is_zero]
        if target and self.integrators.size:
            placed = self.identity.matrix[:, self.integrators]
            terms.append(_moved(-placed, _moved(self.problem.integrated, target.reference)))
        return terms

    @cached_property
    def feedforward(self) -> Array:
        """The input at z = 0 and time 0, as a column."""
        plant = self.problem.plant
        if self.law.target is None:
            return np.zeros((plant.shape[1], 1))
        rest = NodeState(np.zeros((len(plant.states.place_labels), plant.states.width, 1)))
        return -self.law.feedback(rest, START, None).values.reshape(-1, 1)


def _moved(matrix: Any, signal: TimeSignal) -> TimeSignal:
    return signal.mapped(partial(times_matrix, matrix, 1))


def state_feedback(
    problem: Specification, law: ControlLaw, loop: ClosedLoop | None, noise: Noise | None = None
) -> Interconnection:
    """That of a law which sees the whole state."""
    plant = problem.plant
    a, b, gain = loop_maps(problem, loop)
    loads = load_map(plant)
    identity = identity_on(plant.states)
    link = Interconnection(
        problem=problem,
        law=law,
        loop=loop,
        parts=shared_directions(problem, loop) if loop else [],
        identity=identity,
        a=a,
        b=b,
        gain=gain,
        into_plant=b,
        from_loads=loads,
        from_known=loads,
        view=identity,
        state=identity,
        method=problem.method,
        tol=problem.tol,
    )
    if noise is None:
        return link
    noise.covariance.check()
    warn_if_direct(plant, noise)
    return replace(link, noise=noise_map(noise))


def open_loop(problem: Specification) -> Interconnection:
    """That of the plant alone, under a gain of zero."""
    loop = loop_under(problem, term_of(0))
    return state_feedback(problem, loop, loop)


def load_map(plant: Plant) -> NetworkMap:
    """From a load as a user writes it to its term in the solvers' dynamics."""
    if plant.load_map is None:
        return identity_on(plant.states)
    return term_map(plant.ports, plant.load_map, plant.states, plant.ports.own)


def own_map(plant: Plant) -> NetworkMap:
    """Puts the states of the plant as given among these, with 0 for the integrators."""
    if not plant.has_integrators:
        return identity_on(plant.states)
    total = plant.states.width
    return at_each_node(np.eye(total, total - plant.integrators), lambda: plant.own_matrix)


def stacks_on(
    maps: list[NetworkMap], part: Part, directions: Directions
) -> tuple[list[Array], Array]:
    """The maps on some directions, and a mask of those on which all are valid."""
    values, masks = zip(*(each.on(part, directions) for each in maps))
    return list(values), np.logical_and.reduce(masks)


def dense_stacks(maps: list[NetworkMap]) -> list[Array]:
    """The maps on the whole network, as stacks of one."""
    return [to_dense(each.matrix)[None] for each in maps]
