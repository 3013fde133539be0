"""The controller that uses only chosen links, with every entry of its gain tuned."""

from contextlib import suppress
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from ..engines.coupled.fixed_gain import FixedGain
from ..engines.coupled.loop import CoupledLoop
from ..engines.coupled.whole_gain import DenseRegulator
from ..engines.specification import Specification
from ..errors import InputError, TooLargeError, warn
from ..graphons.base import Graphon
from ..numerics.dense.gain_cost import DenseCosts
from ..numerics.dense.stacks import symmetric_part
from ..numerics.problem import DenseMatrices
from ..numerics.sparse.weights import check_weights
from ..support.caching import cached_property
from ..support.checks import Array, quiet, whole_number
from ..support.vocabulary import advice
from ..synthesis.cost_ratio import worst_ratio
from ..synthesis.sparse.initial_covariance import initial_covariance
from ..synthesis.sparse.links import along_links, within_hops
from ..synthesis.sparse.tuning import no_stable_gain, tune_gain
from .approximation import SpectralApproximation
from .design import Design
from .linear import loop_of
from .lqr import GraphonLQR, optimum_for
from .state_feedback import specification_of
from .system import GraphonSystem

# Each step of the tuning solves two dense Lyapunov equations. At this size that takes seconds, and
# a design takes many minutes.
MOST_STATES = 1000
# A mean cost this small beside the terms that it sums is zero.
ZERO_MEAN = 1e-13


class _Solution(NamedTuple):
    """The tuned gain, its cost matrix, and the optimal cost matrix."""

    gain: sparse.csr_array
    cost: Array
    optimal_cost: Array


class SparseLQR(Design):
    """The gain that uses only chosen links, with each entry tuned for the least mean cost.

    The mean is over random initial states, so it is the squared H2 norm of the loop. The problem
    is not convex, and the result is a local optimum: `mean_cost_ratio` and `cost_bound` set it
    against the true one. The gain is tuned when first needed, on dense matrices. If no stabilising
    gain is found, that raises `ConvergenceError`.

    Parameters
    ----------
    lqr : GraphonLQR
        The design to approximate, on an infinite horizon, with at most 1,000 states and inputs.
    hops : int, optional
        Each node uses the states of those within so many edges. On a directed network these are
        the nodes that drive it, directly or through others.
    links : graph, or anything else that `StepGraphon` takes, optional
        In place of `hops`: each node uses its own state, and those of its neighbours in this graph
        on the same nodes. A link u → v, or an entry [u, v], carries the state of u to v. A
        `StepGraphon` with ``directed="listens"`` reverses that.
    covariance : number, 2-D node matrix, expression in `W` and `per_node`, or whole matrix
        Of the initial state, with any integrators. It must be positive semidefinite. With one state
        a node, a whole DataFrame is matched to the nodes by label.

    Examples
    --------
    >>> import networkx as nx
    >>> from graphon_control import GraphonSystem, W
    >>> lqr = GraphonLQR(GraphonSystem(nx.path_graph(9), A=W, coupling="adjacency"), Q=1)
    >>> local = SparseLQR(lqr, hops=1)
    >>> local.sparse_gain().nnz, local.mean_cost_ratio < 1.05
    (25, True)
    """

    @quiet
    def __init__(
        self, lqr: GraphonLQR, hops: int | None = None, *, links: Any = None, covariance: Any = 1
    ) -> None:
        if not isinstance(lqr, GraphonLQR):
            raise InputError(f"lqr must be a GraphonLQR, not a {type(lqr).__name__}.")
        super().__init__(lqr.system, specification_of(lqr))
        if (hops is None) == (links is None):
            raise InputError(
                "Say which states a node may use: pass hops or links, one of them and not both."
            )
        if isinstance(hops, (nx.Graph, Graphon)) or getattr(hops, "ndim", 0) == 2:
            raise InputError("hops is a number of edges. Pass a graph or a matrix as links=.")
        self._lqr = lqr
        self._hops = None if hops is None else whole_number(hops, "hops")
        network = self._plant.finite("SparseLQR")
        if self._timeline.finite:
            raise InputError(
                "SparseLQR tunes a constant gain, so it needs an infinite horizon. Design with "
                f"horizon=None{', or use SpectralApproximation(lqr, hops=...)' * self._splits}."
            )
        if max(self._plant.shape) > MOST_STATES:
            remedy = (
                "SpectralApproximation(lqr, hops=...) serves any size."
                if self._splits
                else "Design for a smaller part, or use lqr.control, which forms no gain."
            )
            raise TooLargeError(
                f"SparseLQR works on dense matrices, up to {MOST_STATES:,} states and inputs, and "
                f"this plant has {max(self._plant.shape):,}. {remedy}"
            )
        heard = along_links(network, links) if hops is None else within_hops(network, hops)
        ports = self._plant.ports
        self._mask = ports.inputs.sites @ heard @ (ports.pick @ ports.states.sites).T > 0
        self._covariance = initial_covariance(covariance, self._plant)

    @quiet
    def sparse_gain(self, t: float = 0) -> sparse.csr_array:
        """The gain K as a sparse matrix, with no entry outside the links. It is constant in `t`."""
        self._timeline.tick(t)
        return sparse.csr_array(self._plant.ports.on_all_states(self._solution.gain, 1), copy=True)

    @property
    @quiet
    def mean_cost_ratio(self) -> float:
        """The mean cost over the optimal one, from initial states with the given covariance."""
        _, *matrices = self._solution
        zero = ZERO_MEAN * max(np.vdot(abs(each), abs(self._covariance)) for each in matrices)
        cost, best = (float(np.vdot(each, self._covariance)) for each in matrices)
        if best <= zero:
            return 1.0 if cost <= zero else np.inf
        return max(cost / best, 1.0)

    @property
    @quiet
    def cost_bound(self) -> float:
        """The worst ratio of this controller's cost to the optimal one, over all initial states.

        It is exact. It is inf, with a warning, if input is spent where the optimum costs nothing.
        """
        _, cost, best = self._solution
        bound = float(worst_ratio(cost[None], best[None])[0])
        if bound == np.inf:
            polynomial = "use SpectralApproximation(lqr, hops=...)" if self._splits else ""
            variance = (
                "give such a state v a large variance, so that it is left alone, as with "
                "covariance=np.eye(len(v)) + 1e3 * np.outer(v, v)"
            )
            warn(
                "The cost bound is infinite: the gain spends input on a state where the optimum "
                "costs nothing, such as the mean in consensus, since that lowers the mean cost. "
                "No mode of the loop grows. "
                + advice("judge the gain by mean_cost_ratio", variance, polynomial)
            )
        return bound

    def __repr__(self) -> str:
        choice = "links=..." if self._hops is None else f"hops={self._hops}"
        return f"SparseLQR({self._lqr!r}, {choice})"

    @property
    def _splits(self) -> bool:
        """Whether the problem splits by eigendirection, so that polynomials in W serve it too."""
        return not (self._specification.coupled_by or self._specification.networks.others)

    @cached_property
    @quiet
    def _solution(self) -> _Solution:
        problem = self._specification.coupled
        start = np.zeros(1)
        splits = self._splits
        optimum: Any
        if splits:
            optimum = loop_of(self._lqr)
        else:
            check_weights(problem)
            optimum = DenseRegulator(problem, self._specification.tol)
        optimal = optimum.gain(start).values
        riccati = symmetric_part(optimum.riccati(start).values)
        starts = []
        if splits and self._hops is not None and not self._mask.all():
            # The best polynomial gain has this pattern too, and the result is then no worse.
            with suppress(InputError):
                starts.append(SpectralApproximation(self._lqr, hops=self._hops).gain())
        gain = tune_gain(problem, self._mask, self._covariance, optimal, riccati, starts)
        costs = DenseCosts(DenseMatrices.of(problem), gain, self._timeline, problem.states_per_node)
        if not costs.stable:
            raise no_stable_gain()
        return _Solution(sparse.csr_array(gain), costs.matrix, riccati)

    @cached_property
    def _loop(self) -> CoupledLoop:
        problem = self._specification
        engine = FixedGain(problem.coupled, self._solution.gain, problem.tol, problem.method)
        return CoupledLoop(self._plant, engine)

    def _optimum_for(self, system: GraphonSystem, specification: Specification) -> GraphonLQR:
        return optimum_for(system, specification)
