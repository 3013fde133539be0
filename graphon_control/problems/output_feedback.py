"""The inner side of a `GraphonLQG`: the loop in the controller's state s and the error e = x - x̂.

    ds/dt = (A - B K) s + E L (C e + v),    de/dt = (A - L C) e - L v + G w + d,    x = s + E e.

The same holds for s⁺ and e⁺ in discrete time. s is the estimate x̂, with any integrators; E puts a
node's own states first among those. The loop is triangular, so its poles are the controller's and
the filter's (the separation principle). References and loads move s only, as they would move x.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..engines.closed_loop import ClosedLoop
from ..engines.decoupled.part import Part
from ..engines.processes import ModalProcess, Process, WholeNetworkProcess
from ..engines.specification import Specification
from ..errors import InputError
from ..numerics.choice import joint_method
from ..numerics.dense.covariance import square_root
from ..numerics.dense.stepping.noise import ConstantSteps
from ..numerics.sparse.dynamics import Dynamics
from ..numerics.sparse.stepping.driven import DrivenSystem
from ..plant.model import Plant
from ..support.caching import cached_property
from ..support.checks import Array
from ..support.diagnostics import Result
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix, composed, in_blocks
from .average_cost import output_feedback_cost, own_states
from .estimation import NOW, Estimator
from .noise import gain_matrix, shared_directions

# Two matrices whose products with a random vector differ by less are the same, but for round-off.
SAME = 1e-12


@dataclass(frozen=True, eq=False)
class OutputFeedback:
    """`loop` is the linear part of the controller that answers `problem`."""

    problem: Specification
    loop: ClosedLoop
    estimator: Estimator

    @cached_property
    def _parts(self) -> list[Part]:
        """The controller's parts, if the filter is a function of the same eigenvalues."""
        ours = self.problem.plant.frame
        theirs = self.estimator.plant.frame
        parts = shared_directions(self.problem, self.loop) if self.estimator.is_modal else []
        if parts and ours != theirs and not _agree(ours.word((False,)), theirs.word((False,))):
            return []
        return parts

    def average_cost(self) -> Result:
        return output_feedback_cost(self.problem, self.loop, self.estimator, self._parts)

    def process(self, disturbed: bool) -> Process:
        """The blocks s and e under both noises and, if `disturbed`, the signal d."""
        problem = self.problem
        estimator = self.estimator
        estimator.check()
        if self._parts:
            steps: Any = [(p.calculus, partial(self._steps, p, disturbed)) for p in self._parts]
            return ModalProcess(problem.plant, steps)
        a, b = problem.plant.matrices
        own = own_states(problem.plant)
        k = gain_matrix(problem, self.loop)
        gain = estimator.gain_matrix
        identity = sparse.eye_array(own.shape[1])
        nowhere = sparse.csr_array(own.shape)
        # Each gain appears once, since a product with it may be a solve.
        open_loop = in_blocks([[a, None], [None, estimator.plant.matrices[0]]])
        feedback = in_blocks([[k, None], [None, composed(gain, estimator.sensors.matrix)]])
        inputs = in_blocks([[b, -own], [None, identity]])
        sensed = composed(gain, estimator.sensor_noise.function(square_root))
        sources = in_blocks([[estimator.noise.factor, None], [None, sensed]])
        engine = DrivenSystem(
            Dynamics(open_loop, estimator.discrete, inputs, feedback),
            drive=in_blocks([[nowhere], [identity]]),
            noise=composed(in_blocks([[None, own], [identity, -identity]]), sources),
            output=in_blocks([[-k, sparse.csr_array((k.shape[0], own.shape[1]))]]),
            tol=min(problem.tol, estimator.dual.tol),
            method=joint_method(problem.method, estimator.dual.method),
        )
        return WholeNetworkProcess(problem.plant, engine)

    def _steps(
        self, part: Part, disturbed: bool, directions: Directions, _: Any
    ) -> tuple[ConstantSteps, Array]:
        estimator = self.estimator
        loop = part.loop(directions)
        a, c, gain, _, _, valid = estimator.on(directions)
        k = loop.gain(NOW)[0]
        shaken = estimator.noise.factor_on(directions)
        assert estimator.sensor_noise.modal is not None
        sensed = gain @ square_root(estimator.sensor_noise.modal.on(directions)[0])
        count, m, total = k.shape
        n = a.shape[-1]
        own = np.eye(total, n)
        apart = np.zeros((count, n, total))
        steps = ConstantSteps(
            np.block([[loop.data.a - loop.data.b @ k, own @ gain @ c], [apart, a - gain @ c]]),
            np.tile(np.eye(total + n, n * disturbed, -total), (count, 1, 1)),
            np.block([[0 * own @ shaken[0], own @ sensed], [shaken[0], -sensed]]),
            np.block([-k, np.zeros((count, m, n))]),
            estimator.discrete,
        )
        return steps, valid & shaken[1] & loop.data.valid


def require_same_plant(ours: Plant, theirs: Plant) -> None:
    """Refuse a controller on the first plant with a filter on the second, unless they are equal."""
    if ours is not theirs and (difference := _difference(ours, theirs)):
        raise InputError(
            f"The controller and the filter are on different plants: {difference}. Build both on "
            "one GraphonSystem, or pass controller.apply_to(kalman.system)."
        )


def _difference(ours: Plant, theirs: Plant) -> str | None:
    networks = ours.frame.network, theirs.frame.network
    if networks[0] is not networks[1] and networks[0].nodes != networks[1].nodes:
        return "their nodes differ, or stand in another order"
    if ours.node_shape != theirs.node_shape:
        return f"their nodes have (states, inputs) = {ours.node_shape} and {theirs.node_shape}"
    if ours.dt != theirs.dt:
        return f"they have dt={ours.dt} and dt={theirs.dt}"
    if list(ours.input_labels) != list(theirs.input_labels):
        return "they have inputs at different nodes"
    pairs = zip("AB", ours.matrices, theirs.matrices)
    return next((f"their matrices {name} differ" for name, *two in pairs if not _agree(*two)), None)


def _agree(left: NetworkMatrix, right: NetworkMatrix) -> bool:
    probe = np.random.default_rng(0).standard_normal((left.shape[1], 1))
    image = left @ probe
    return bool(np.linalg.norm(image - right @ probe) <= SAME * np.linalg.norm(image))
