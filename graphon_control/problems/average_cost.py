"""The stationary cost of a linear feedback under white noise, per node and unit time or step.

    J = tr(X G QN Gᵀ) / n_nodes        under u = -K x,
    J = tr(X L V Lᵀ + Q P) / n_nodes   under u = -K x̂.

X is the cost matrix of the gain K, which need not be optimal. The second form holds because a
Kalman filter's estimate is the state of the same loop, driven by white innovations of covariance V,
and is uncorrelated with its error, whose covariance is P. J is inf if any state has infinite cost.
Any other loop with a filter takes the first form, on all its states.

Anderson and Moore, Optimal Control: Linear Quadratic Methods, 1990.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..engines.closed_loop import ClosedLoop, Part
from ..engines.coupled.fixed_gain import FixedGain
from ..engines.linear_system import block
from ..engines.specification import Specification
from ..errors import warn
from ..numerics.choice import MOST_DENSE_STATES, allows_dense
from ..numerics.costs import EXACT_ADVANTAGE
from ..numerics.dense.covariance import square_root
from ..numerics.dense.loop import Loop
from ..numerics.dense.lyapunov import infinite_gramian
from ..numerics.dense.stacks import is_finite, transpose
from ..numerics.spectral.bases import NodeState
from ..numerics.spectral.diagonal import diagonal_by_products
from ..numerics.spectral.trace import spectral_sum
from ..plant.noise import Noise
from ..support.checks import Array
from ..support.diagnostics import Result, joined
from ..support.directions import Directions
from ..support.matrices import NetworkMatrix, product, to_dense, transposed
from ..support.sampling import Batch, sampled_mean, signs
from ..support.tolerances import EPS
from .correlated_noise import omitted_trace, parts_under
from .estimation import Estimator
from .interconnection import Interconnection, stacks_on

# On a coupled problem each random vector costs a solve, so there are fewer than on a decoupled one.
PROBES_PER_BATCH = 8
MOST_BATCHES = 8
MOST_PROBES = PROBES_PER_BATCH * MOST_BATCHES
# An exact trace is taken if dense matrices take no longer than the costs from so many vectors.
EXACT_PRICE = EXACT_ADVANTAGE * MOST_PROBES

# From a loop on k directions: the intensity of its noise (k, n, n), a cost to add, and where both
# are valid.
ModalNoise = Callable[[Loop, Directions], tuple[Array, Array | float, Array]]


def state_feedback_cost(problem: Specification, loop: ClosedLoop, noise: Noise) -> Result:
    """J under u = -K x."""
    noise.covariance.check()

    def on(_: Loop, directions: Directions) -> tuple[Array, float, Array]:
        intensity, valid = noise.intensity_on(directions)
        return intensity, 0.0, valid

    if problem.plant.topology.n_nodes is None:
        parts = parts_under(problem, loop, noise)
        held, diagnostics = _over_spectrum(problem, parts, on)
        omitted = omitted_trace(problem, noise, partial(_traces, on, parts[-1]))
        return Result(held + omitted, diagnostics)
    if noise.is_modal and (parts := loop.by_direction()):
        return _over_spectrum(problem, parts, on)
    return _by_columns(_Traces.of(problem, loop), noise.factor, _allows_dense(problem))


def _by_columns(traces: "_Traces", factor: NetworkMatrix, is_small: bool) -> Result:
    """From all columns of the noise's factor F, or else from random sums of them.

    If the loop `is_small` enough for dense matrices, the prices decide.
    """
    if sparse.issparse(factor):  # noise at a few nodes needs a few columns
        factor = factor[:, np.union1d(factor.indices[factor.data != 0], [0])]

    def exact() -> Result:
        return traces.exact(to_dense(factor))

    if factor.shape[1] <= MOST_PROBES:
        few = traces.by_products(factor.shape[1]) if is_small else None
        traces = few or traces
        return traces.unless_unstable(exact)
    sampling = traces.by_products(EXACT_PRICE) if is_small else traces
    if sampling is None:
        return traces.unless_unstable(exact)

    def probe(rng: np.random.Generator) -> Result:
        return sampling.costs(factor @ signs(rng, (factor.shape[1], PROBES_PER_BATCH)))

    return sampling.unless_unstable(partial(_sampled, probe, exact if is_small else None))


def output_feedback_cost(
    problem: Specification, loop: ClosedLoop, estimator: Estimator, parts: list[Part]
) -> Result:
    """J under u = -K x̂. Given `parts`, the controller and the filter share their directions."""
    estimator.check()
    n = estimator.plant.node_shape[0]
    if parts:

        def on(small: Loop, directions: Directions) -> tuple[Array, Array, Array]:
            modes = estimator.on(directions)
            gain = np.eye(problem.plant.node_shape[0], n) @ modes.gain
            error = np.einsum("kij,kji->k", small.data.q[:, :n, :n], modes.covariance)
            return gain @ modes.innovations @ transpose(gain), error, modes.valid

        return _over_spectrum(problem, parts, on)
    traces = _Traces.of(problem, loop)
    if not (_allows_dense(problem) and _allows_dense(estimator.dual)):
        return traces.unless_unstable(partial(_sampled, _output_probe(traces, estimator)))
    exact = partial(_exact_output_cost, traces, estimator)
    sampling = traces.by_products(EXACT_PRICE)
    solving = estimator.by_solves(EXACT_PRICE)
    if not (sampling or solving):
        return traces.unless_unstable(exact)
    traces = sampling or traces
    probe = _output_probe(traces, solving or estimator)
    return traces.unless_unstable(partial(_sampled, probe, exact))


def interconnection_cost(link: Interconnection) -> Result:
    """J of any loop with a filter."""
    assert link.noise
    problem = link.problem
    nodes = problem.plant.frame.network.n_nodes
    maps = [link.closed, link.noise, block([[link.state], [-link.gain]])]

    def on(part: Part, directions: Directions) -> Array:
        (closed, noise, signals), valid = stacks_on(maps, part, directions)
        data = part.loop(directions).data
        weight = np.block([[data.q, data.n], [transpose(data.n), data.r]])
        cost = infinite_gramian(closed, transpose(signals) @ weight @ signals, link.discrete)
        values = np.where(is_finite(cost), np.einsum("kij,kil,klj->k", noise, cost, noise), np.inf)
        return np.where(valid, values, np.nan)[None, :, None, None]

    if link.parts:
        return _summed([spectral_sum(p.calculus, partial(on, p), nodes) for p in link.parts])
    weights = problem.coupled
    state = link.state.matrix
    whole = replace(
        weights,
        a=link.open.matrix,
        b=link.b.matrix,
        q=product(transposed(state), product(weights.q, state)),
        n=product(transposed(state), weights.n),
        z=sparse.csr_array((link.size, link.size)),
        nodes=range(link.size),
        state_names=(),
    )
    solver = FixedGain(whole, link.gain.matrix, link.tol, link.method)
    traces = _Traces.under(problem, solver)
    return _by_columns(traces, link.noise.matrix, allows_dense(link.method, link.size))


def _summed(results: list[Result]) -> Result:
    total = np.sum([result.values for result in results])
    return Result(total, joined(*(result.diagnostics for result in results)))


def _over_spectrum(problem: Specification, parts: list[Part], noise: ModalNoise) -> Result:
    """The trace is a sum over the eigenvalues, of the traces of small matrices."""
    size = problem.plant.topology.n_nodes or 1
    return _summed([spectral_sum(p.calculus, partial(_traces, noise, p), size) for p in parts])


def _traces(noise: ModalNoise, part: Part, directions: Directions) -> Array:
    loop = part.loop(directions)
    intensity, added, valid = noise(loop, directions)
    values = np.einsum("kij,kji->k", loop.cost, intensity) + added
    values = np.where(is_finite(loop.cost), values, np.inf)
    return np.where(valid & loop.data.valid, values, np.nan)[None, :, None, None]


def direct_cost(problem: Specification, noise: Noise) -> float:
    """What noise costs that reaches a weighted algebraic state at once, whatever the feedback."""
    ports = problem.plant.ports
    direct = noise.through(ports.elimination.from_loads if ports.elimination else None)
    weight = problem.given_weights["Q"]
    if direct is None or ports.vanishes(ports.product(weight, direct, noise.covariance.term)):
        return 0.0
    if not problem.timeline.discrete:
        warn(
            "The average cost is infinite: white noise acts on an algebraic equation, so it "
            "reaches a weighted state unfiltered. Give G zero rows there, leave those states out "
            "of Q, or design for system.sample(dt)."
        )
        return np.inf
    factor = product(ports.matrix(direct), noise.covariance.function(square_root))
    q = weight.matrix(ports.frame, (ports.states.width,) * 2)
    exact = factor.shape[1] <= MOST_DENSE_STATES
    found = diagonal_by_products(lambda w: factor.T @ (q @ (factor @ w)), factor.shape[1], 1, exact)
    return float(found.values.sum()) / ports.frame.network.n_nodes


@dataclass(frozen=True)
class _Traces:
    """tr(X F Fᵀ) / n_nodes on any loop: it is the sum of the costs from the columns of F."""

    problem: Specification
    costs: Callable[[Array], Result]  # per node, from each column
    size: int  # of a column
    # The same held to iterations, if so many columns then take less than dense matrices.
    by_products: Callable[[int], "_Traces | None"]

    @staticmethod
    def of(problem: Specification, loop: ClosedLoop) -> "_Traces":
        def costs(x: Array) -> Result:
            return loop.costs(NodeState(x.reshape(-1, problem.plant.states.width, x.shape[1])))

        def by_products(count: int) -> _Traces | None:
            found = loop.costs_by_products(count) if problem.method != "dense" else None
            return _Traces.of(problem, found) if found else None

        return _Traces(problem, costs, problem.plant.shape[0], by_products)

    @staticmethod
    def under(problem: Specification, solver: FixedGain) -> "_Traces":
        """On all the states of a loop with a filter."""

        def costs(z: Array) -> Result:
            values, diagnostics = solver.costs(z)
            return Result(values / problem.plant.frame.network.n_nodes, diagnostics)

        def by_products(count: int) -> _Traces | None:
            found = solver.by_segments(count) if solver.method != "dense" else None
            return _Traces.under(problem, found) if found else None

        return _Traces(problem, costs, solver.problem.n_states, by_products)

    def exact(self, factor: Array) -> Result:
        costs, diagnostics = self.costs(factor)
        return Result(costs.sum(), diagnostics)

    def unless_unstable(self, cost: Callable[[], Result]) -> Result:
        """A random state excites every mode, even one that the noise does not reach."""
        probe = self.exact(np.random.default_rng(0).normal(size=(self.size, 1)))
        if np.isinf(probe.values):
            return probe
        values, diagnostics = cost()
        products = diagnostics.products + probe.diagnostics.products
        return Result(values, replace(diagnostics, products=products))


def _allows_dense(problem: Specification) -> bool:
    return allows_dense(problem.method, problem.plant.shape[0])


def _sampled(
    probe: Callable[[np.random.Generator], Result], exact: Callable[[], Result] | None = None
) -> Result:
    """The mean of random values whose expectation is the trace (Hutchinson's estimator).

    If it stays rough, the `exact` trace is worth any price.
    """

    def draw(rng: np.random.Generator) -> Batch:
        values, diagnostics = probe(rng)
        return Batch(values.mean(), values.var(ddof=1) / PROBES_PER_BATCH, diagnostics)

    return sampled_mean(draw, MOST_BATCHES, "dense", exact)


def _exact_output_cost(traces: _Traces, estimator: Estimator) -> Result:
    problem = traces.problem
    own = problem.plant.own_matrix
    covariance = estimator.covariance().values
    innovations = to_dense(estimator.dual.coupled.r)
    if estimator.discrete:
        c = estimator.sensors.matrix
        innovations = innovations + c @ (c @ covariance).T
    factor = estimator.gain().values @ square_root(innovations[None])[0]
    cost, diagnostics = traces.exact(own @ factor)
    error_cost = np.trace(own.T @ (problem.coupled.q @ (own @ covariance)))
    return Result(cost + error_cost / problem.plant.frame.network.n_nodes, diagnostics)


def _output_probe(traces: _Traces, estimator: Estimator) -> Callable[[np.random.Generator], Result]:
    """Draws values whose mean is J.

    For random signs z, the mean of ⟨d z, M (z / d)⟩ is the trace of M, whatever the scales d. Each
    state's own spread as its d keeps the terms alike in size.
    """
    problem = traces.problem
    own = problem.plant.own_matrix
    root = estimator.sensor_noise.function(square_root)
    spread = _spread(estimator)

    def probe(rng: np.random.Generator) -> Result:
        z = signs(rng, (own.shape[1], PROBES_PER_BATCH))
        left = spread * z
        right = z / spread
        images, filtered = estimator.times_covariance(right)
        errors = (problem.coupled.q @ (own @ left) * (own @ images)).sum(axis=0)
        if estimator.discrete:
            # V has no cheap root. So take ⟨left, X y⟩ for y = L V Lᵀ right, which is a quarter of
            # the cost from y + left less that from y - left.
            y = estimator.times_correction_covariance(right)
            scale = np.linalg.norm(y / spread) / np.linalg.norm(z) or 1
            both, diagnostics = traces.costs(own @ np.hstack([y / scale + left, y / scale - left]))
            values = scale * (both[:PROBES_PER_BATCH] - both[PROBES_PER_BATCH:]) / 4
        else:
            innovations = root @ signs(rng, (estimator.sensors.count, PROBES_PER_BATCH))
            if estimator.direct_noise:
                direct = estimator.direct_factor
                innovations += direct @ signs(rng, (direct.shape[1], PROBES_PER_BATCH))
            values, diagnostics = traces.costs(own @ (estimator.gain_matrix @ innovations))
        total = values + errors / problem.plant.frame.network.n_nodes
        return Result(total, joined(filtered, diagnostics))

    return probe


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
