"""What white noise adds to the response of a state feedback: dx/dt = (A - B K(t)) x + F w."""

from functools import partial

from ..engines.closed_loop import ClosedLoop, Trajectory
from ..engines.decoupled.part import Part
from ..engines.processes import ModalProcess, Process, Run, WholeNetworkProcess
from ..engines.specification import Specification
from ..numerics.dense.stepping.noise import ConstantSteps, Steps, VaryingSteps
from ..numerics.sparse.dynamics import Dynamics
from ..numerics.sparse.stepping.driven import DrivenSystem, VaryingSystem
from ..plant.noise import Noise
from ..support.checks import Array
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix
from .carried_gains import NetworkGain
from .estimation import NOW


def sample_path(problem: Specification, loop: ClosedLoop, noise: Noise, run: Run) -> Trajectory:
    """The motion under the noise alone, with no reference or load."""
    (states, inputs), diagnostics = _process(problem, loop.linear_part(), noise).run(run)
    return Trajectory(states, inputs, diagnostics)


def shared_directions(problem: Specification, loop: ClosedLoop) -> list[Part]:
    """The loop's parts, if each of its directions is an eigenvector of W."""
    return [] if problem.plant.has_input_network else loop.by_direction()


def gain_matrix(problem: Specification, loop: ClosedLoop) -> NetworkMatrix | Array:
    """The K of an infinite horizon, formed only where that is cheap."""
    return NetworkGain(loop, problem.plant, problem.plant, problem.method != "matrix-free")(NOW)


def _process(problem: Specification, loop: ClosedLoop, noise: Noise) -> Process:
    plant = problem.plant
    timeline = problem.timeline
    noise.covariance.check()
    if noise.is_modal and (parts := shared_directions(problem, loop)):
        steps = [(part.calculus, partial(_steps, problem, part, noise)) for part in parts]
        return ModalProcess(plant, list(steps))
    if timeline.finite:
        schedule = NetworkGain(loop, plant, plant, not timeline.discrete)
        varying = VaryingSystem(problem.coupled, schedule, noise.factor, problem.tol)
        return WholeNetworkProcess(plant, varying)
    a, b = plant.matrices
    gain = gain_matrix(problem, loop)
    dynamics = Dynamics(a, timeline.discrete, b, gain)
    engine = DrivenSystem(dynamics, None, noise.factor, -gain, problem.tol, problem.method)
    return WholeNetworkProcess(plant, engine)


def _steps(
    problem: Specification,
    part: Part,
    noise: Noise,
    directions: Directions,
    window: tuple[float, float],
) -> tuple[Steps, Array]:
    loop = part.loop(directions)
    factor, valid = noise.factor_on(directions)
    a = loop.data.a
    b = loop.data.b
    discrete = problem.timeline.discrete
    valid = valid & loop.data.valid
    if problem.timeline.finite:
        return VaryingSteps(a, b, loop.gain, factor, discrete, window, problem.tol), valid
    gain = loop.gain(NOW)[0]
    return ConstantSteps(a - b @ gain, a[..., :0], factor, -gain, discrete), valid
