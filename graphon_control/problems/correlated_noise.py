"""Noise on a continuum, whose covariance is an operator with a kernel: E w(x) w(y) = k(x, y).

Such noise lives on the kernel's eigenfunctions, so it moves only the coefficients on those. Its
stationary cost is the trace tr(X G QN Gᵀ), a sum over them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..engines.closed_loop import ClosedLoop, Part, Trajectory
from ..engines.specification import Specification
from ..errors import AccuracyWarning, InputError, warn
from ..graphons.base import Graphon, topology_of
from ..numerics.dense.stepping.driven import ConstantSteps, Steps, VaryingSteps, step_inputs
from ..numerics.quadrature import interpolate
from ..numerics.spectral.bases import FEWEST_PANELS
from ..numerics.spectral.calculus import Calculus
from ..numerics.spectral.joint_span import JointSpan
from ..plant.networks import Networks
from ..plant.noise import Noise
from ..support.checks import Array
from ..support.diagnostics import Diagnostics
from ..support.directions import Block, Directions
from ..support.timeline import START


def _networks(problem: Specification, noise: Noise) -> Networks:
    plant = problem.plant
    terms = plant.a, plant.b, *problem.weights.values(), noise.g, noise.covariance.term
    return plant.networks_in(*terms)


def parts_under(problem: Specification, loop: ClosedLoop, noise: Noise) -> list[Part]:
    """The loop's parts, on directions that the noise shares."""
    networks = _networks(problem, noise)
    parts = loop.by_direction()
    if networks.others == problem.networks.others:
        return parts
    if [part.loop for part in parts] != [problem.modal.optimal]:
        raise InputError(
            "The noise is in another graphon, and mixes the directions that this approximation "
            "keeps and drops. Write the noise in W, or use apply_to on graphon.discretize(n)."
        )
    return [Part(Calculus(networks.source, problem.calculus.settings), parts[0].loop)]


def omitted_trace(
    problem: Specification, noise: Noise, trace: Callable[[Directions], Array]
) -> float:
    """What the eigenvalues that the graphons leave out add to the sum of `trace` over all.

    They are tiny but many, so it is their sum times the slope of `trace` at 0.
    """
    members = _networks(problem, noise).members
    total = 0.0
    for key, graphon in members.items():
        pairs = topology_of(graphon).source().eigenpairs
        largest = pairs.uncertainty.tail[1]
        if not largest:
            continue
        point = Directions(np.array([largest]), 0.0, exact=False)
        if len(members) > 1:
            matrices = {other: np.full((1, 1), largest * (other == key)) for other in members}
            point = Block(np.zeros(1), 0.0, exact=False, matrices=matrices)
        slope = np.nan_to_num(trace(point).item(), posinf=0) / largest
        total += slope * (_trace_of(graphon) - pairs.values.sum())
    return total


def _trace_of(graphon: Graphon) -> float:
    """∫ k(x, x) dx, which is the sum of all eigenvalues (Mercer's theorem)."""
    edges = np.linspace(0, 1, FEWEST_PANELS + 1)
    return interpolate(lambda x: graphon(x, x)[:, None, None], edges).integral().item()


def noise_response(
    problem: Specification,
    loop: ClosedLoop,
    noise: Noise,
    ticks: Array,
    points: Array,
    rng: np.random.Generator,
    count: int,
) -> Trajectory:
    """So many sample paths from rest, at these points of [0, 1]."""

    def variance(directions: Directions) -> Array:
        return np.einsum("kii->k", noise.intensity_on(directions)[0])

    n = problem.plant.node_shape[0]
    states: Any = 0.0
    inputs: Any = 0.0
    held = 0.0
    for part in parts_under(problem, loop, noise):
        pairs = part.calculus.source.eigenpairs
        is_span = isinstance(pairs, JointSpan)
        directions = pairs.block if is_span else pairs.directions
        index = np.zeros(1, dtype=int) if is_span else pairs.index
        steps = _steps(problem, part, noise, directions, ticks)
        paths = _paths(steps, index, ticks, rng, count)
        at_points = pairs.basis.at(points)[:, 0 if is_span else pairs.first :]
        x, u = np.split(paths, [n * directions.width], axis=2)
        states = states + _combined(at_points, x, n)
        inputs = inputs + _combined(at_points, u, problem.plant.node_shape[1])
        held += variance(directions)[index].sum()
    omitted = abs(omitted_trace(problem, noise, variance))
    share = omitted / (held + omitted or 1)
    if share > problem.calculus.settings.tol:
        warn(
            f"The sample path lacks a share {share:.1e} of the noise's variance, which lies on the "
            "eigenvalues that the graphon leaves out. Give the graphon a smaller tol to keep more.",
            AccuracyWarning,
        )
    return Trajectory(states, inputs, Diagnostics("eig", share, 0))


def _steps(
    problem: Specification, part: Part, noise: Noise, directions: Directions, ticks: Array
) -> Steps:
    loop = part.loop(directions)
    a, b = loop.data.a, loop.data.b
    factor = noise.factor_on(directions)[0]
    discrete = problem.timeline.discrete
    if problem.timeline.finite:
        return VaryingSteps(a, b, loop.gain, factor, discrete, (0, ticks[-1]), problem.tol)
    gain = loop.gain(START)[0]
    return ConstantSteps(a - b @ gain, a[..., :0], factor, -gain, discrete)


def _paths(steps: Steps, index: Array, ticks: Array, rng: np.random.Generator, count: int) -> Array:
    """[x; u] on the directions with this index, (T, directions, entries, count)."""
    x = np.zeros((len(index), steps.noise.shape[1], count))
    paths = []
    for number, (start, end) in enumerate(zip(np.r_[0, ticks], ticks)):
        paths.append(
            steps.matrix(start, end)[index] @ step_inputs(x, None, number, end > start, rng)
        )
        x = paths[-1][:, : x.shape[1]]
    return np.array(paths)


def _combined(functions: Array, paths: Array, width: int) -> Array:
    """The values (points, T, width, count) of the functions (points, d) with these coefficients."""
    coefficients = paths.reshape(len(paths), functions.shape[1], width, paths.shape[-1])
    return np.tensordot(functions, coefficients, (1, 1))
