"""The stationary cost of a linear feedback under white noise, per node and unit time or step.

    J = tr(X G QN Gᵀ) / n_nodes        under u = -K x,
    J = tr(X L V Lᵀ + Q P) / n_nodes   under u = -K x̂.

X is the cost matrix of the gain K, which need not be optimal. The second form holds because a
Kalman filter's estimate is the state of the same loop, driven by white innovations of covariance V,
and is uncorrelated with its error, whose covariance is P. J is inf if any state has infinite cost.

Anderson and Moore, Optimal Control: Linear Quadratic Methods, 1990.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..engines.closed_loop import ClosedLoop, Part
from ..engines.specification import Specification
from ..numerics.choice import Path, dense_or_products
from ..numerics.dense.covariance import square_root
from ..numerics.dense.loop import Loop
from ..numerics.dense.stacks import is_finite, transpose
from ..numerics.spectral.bases import NodeState
from ..numerics.spectral.trace import spectral_sum
from ..plant.model import Plant
from ..plant.noise import Noise
from ..support.checks import EPS, Array
from ..support.diagnostics import Result, joined
from ..support.directions import Directions
from ..support.matrices import to_dense
from ..support.sampling import Batch, sampled_mean, signs
from .estimation import Estimator

# On a coupled problem each random vector costs a solve, so there are fewer than on a decoupled one.
VECTORS = 8
MOST_BATCHES = 8

# From a loop on some directions: the intensity of its noise, a cost to add, and where they hold.
ModalNoise = Callable[[Loop, Directions], tuple[Array, Array | float, Array]]


def state_feedback_cost(problem: Specification, loop: ClosedLoop, noise: Noise) -> Result:
    """J under u = -K x."""
    noise.covariance.check()
    if noise.is_modal and (parts := loop.by_direction()):

        def on(_: Loop, directions: Directions) -> tuple[Array, float, Array]:
            intensity, valid = noise.intensity_on(directions)
            return intensity, 0.0, valid

        return _over_spectrum(problem, parts, on)
    costs = partial(_costs, problem, loop)
    factor = noise.factor
    if sparse.issparse(factor):  # noise at a few nodes needs a few columns
        factor = factor[:, np.union1d(factor.indices[factor.data != 0], [0])]
    if _is_within_reach(problem) or factor.shape[1] <= VECTORS * MOST_BATCHES:
        return _unless_unstable(problem, loop, lambda: _summed(costs(to_dense(factor))))

    def draw(rng: np.random.Generator) -> Batch:
        return _batch(costs(factor @ signs(rng, (factor.shape[1], VECTORS))))

    return _unless_unstable(problem, loop, partial(sampled_mean, draw, MOST_BATCHES, "dense"))


def output_feedback_cost(
    problem: Specification, loop: ClosedLoop, estimator: Estimator, parts: list[Part]
) -> Result:
    """J under u = -K x̂. Given `parts`, the controller and the filter share their directions."""
    estimator.check()
    n = estimator.plant.node_shape[0]
    total, _ = problem.plant.node_shape
    if parts:

        def on(modal: Loop, directions: Directions) -> tuple[Array, Array, Array]:
            modes = estimator.on(directions)
            gain = np.eye(total, n) @ modes.gain
            error = np.einsum("kij,kji->k", modal.data.q[:, :n, :n], modes.covariance)
            return gain @ modes.innovations @ transpose(gain), error, modes.valid

        return _over_spectrum(problem, parts, on)
    size = problem.plant.frame.network.n_nodes
    count = estimator.sensors.count
    own = _own_states(problem.plant)
    costs = partial(_costs, problem, loop)
    q = problem.coupled.q

    def exact() -> Result:
        covariance = estimator.covariance().values
        c = estimator.sensors.matrix
        innovations = to_dense(estimator.sensor_noise.matrix)
        innovations = innovations + c @ (c @ covariance).T if estimator.discrete else innovations
        factor = estimator.gain().values @ square_root(innovations[None])[0]
        cost, diagnostics = _summed(costs(own @ factor))
        return Result(cost + np.trace(own.T @ (q @ (own @ covariance))) / size, diagnostics)

    def draw(rng: np.random.Generator) -> Batch:
        # E⟨x / d, M (d x)⟩ is the trace of M for any d. A state's own spread keeps the terms alike.
        x = signs(rng, (own.shape[1], VECTORS))
        large = spread * x
        small = x / spread
        images, filtered = estimator.times_covariance(small)
        errors = (q @ (own @ large) * (own @ images)).sum(axis=0) / size
        if estimator.discrete:
            # V has no cheap root. So take ⟨d x, X L V Lᵀ (x / d)⟩, as a difference of two costs.
            shaken = estimator.times_correction_covariance(small)
            scale = np.linalg.norm(shaken / spread) / np.linalg.norm(x) or 1
            both = np.hstack([shaken / scale + large, shaken / scale - large])
            values, diagnostics = costs(own @ both)
            values = scale * (values[:VECTORS] - values[VECTORS:]) / 4
        else:
            innovations = root @ signs(rng, (count, VECTORS))
            values, diagnostics = costs(own @ (estimator.gain_matrix @ innovations))
        return _batch(Result(values + errors, joined(filtered, diagnostics)))

    if _is_within_reach(problem) and _is_within_reach(estimator.dual):
        return _unless_unstable(problem, loop, exact)
    root = estimator.sensor_noise.function(square_root)
    spread = _spread(estimator)
    return _unless_unstable(problem, loop, partial(sampled_mean, draw, MOST_BATCHES, "dense"))


def _spread(estimator: Estimator) -> Array:
    """About the standard deviation of each state's error, as a column; alike at all nodes.

    It changes with a state's unit as the state does. One probe for each of a node's states has no
    entry at the others, so their units cannot swamp it.
    """
    n = estimator.plant.node_shape[0]
    size = estimator.n_states
    if n == 1:
        return np.ones((size, 1))
    probes = np.tile(np.eye(n), (size // n, 1)) * signs(np.random.default_rng(0), (size, 1))
    variances = np.linalg.norm(estimator.times_covariance(probes).values * probes, axis=0)
    variances = np.maximum(variances / (variances.max() or 1), EPS**2)
    return np.tile(np.sqrt(variances), size // n)[:, None]


def _own_states(plant: Plant) -> sparse.csr_array:
    """Puts the states of the plant as given among those of this one, with 0 for its integrators."""
    return sparse.eye_array(plant.shape[0], format="csr")[:, np.flatnonzero(plant.own_entries)]


def _over_spectrum(problem: Specification, parts: list[Part], noise: ModalNoise) -> Result:
    def traces(part: Part, directions: Directions) -> Array:
        loop = part.loop(directions)
        intensity, added, valid = noise(loop, directions)
        values = np.einsum("kij,kji->k", loop.cost, intensity) + added
        values = np.where(is_finite(loop.cost), values, np.inf)
        return np.where(valid & loop.data.valid, values, np.nan)[None, :, None, None]

    size = problem.plant.frame.network.n_nodes
    results = [spectral_sum(part.calculus, partial(traces, part), size) for part in parts]
    total = np.sum([result.values for result in results])
    return Result(total, joined(*(result.diagnostics for result in results)))


def _is_within_reach(problem: Specification) -> bool:
    """An exact trace is preferred to an estimate, whatever it takes."""
    return dense_or_products(problem.method, problem.plant.shape[0], 0, 1)[0] is Path.DENSE


def _costs(problem: Specification, loop: ClosedLoop, x: Array) -> Result:
    return loop.costs(NodeState(x.reshape(-1, problem.plant.node_shape[0], x.shape[1])))


def _unless_unstable(
    problem: Specification, loop: ClosedLoop, cost: Callable[[], Result]
) -> Result:
    """A random state excites every mode, even one that the noise does not reach."""
    probe = _costs(problem, loop, np.random.default_rng(0).normal(size=(problem.plant.shape[0], 1)))
    if np.isinf(probe.values[0]):
        return _summed(probe)
    values, diagnostics = cost()
    products = diagnostics.products + probe.diagnostics.products
    return Result(values, replace(diagnostics, products=products))


def _summed(costs: Result) -> Result:
    return Result(costs.values.sum(), costs.diagnostics)


def _batch(costs: Result) -> Batch:
    return Batch(costs.values.mean(), costs.values.var(ddof=1) / VECTORS, costs.diagnostics)
