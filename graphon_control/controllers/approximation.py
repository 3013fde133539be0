"""Approximate controllers: a few eigendirections exactly, and a simple law on the rest."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from scipy import sparse

from ..engines.closed_loop import Part
from ..engines.specification import Specification
from ..errors import InputError, warn
from ..graphons.base import Graphon
from ..graphons.continuum import finite_rank_graphon
from ..graphons.step import step_graphon
from ..graphons.topology import UndirectedNetwork
from ..numerics.spectral.calculus import Calculus
from ..numerics.spectral.eigenpairs import Eigenpairs
from ..numerics.spectral.operators import Factored, Known
from ..plant.expression import Polynomial
from ..plotting.by_eigenvalue import cost_bounds
from ..results.printing import counted
from ..results.records import EigendirectionRatios
from ..support.caching import cached_property
from ..support.checks import Array, frozen, positive_number, quiet, whole_number
from ..support.directions import Directions
from ..synthesis.cost_ratio import state_ratio
from ..synthesis.polynomial.law import PolynomialLaw, sparse_gain
from ..synthesis.truncated_loop import TruncatedLoop
from ..synthesis.truncation import Survey, Truncation, explain_infinite_bound, search_rank
from .design import Design
from .local import Localized
from .lqr import GraphonLQR, optimum_for
from .state_feedback import specification_of
from .system import GraphonSystem

# Eigenvalues at which ratios are reported when the spectrum is out of reach.
SAMPLED_EIGENVALUES = 101
# A bound is loose if its excess over 1 is this many times the one at the estimated eigenvalues,
# and higher by a margin that a user would notice.
LOOSE_FACTOR = 3
LOOSE_MARGIN = 0.01


class _HopPolynomial(Polynomial):
    """Lists a coefficient for every hop, even where a lower degree does as well."""

    def __init__(self, coefficients: Array, words: Any = None, hops: int = 0) -> None:
        super().__init__(coefficients, words)
        self._hops = hops

    @property
    def coefficients(self) -> Array:
        used = super().coefficients
        missing = max(self._hops + 1 - len(used), 0)
        return frozen(np.concatenate([used, np.zeros((missing, *used.shape[1:]))]))


class SpectralApproximation(Design, Localized):
    """The optimal gain on the leading eigendirections, and a simple law on all others.

    Costs and simulations are always those of the true plant. A large network has only the kept
    eigenpairs computed, when they are first needed.

    Parameters
    ----------
    lqr : GraphonLQR
        The design to approximate.
    rank : int, optional
        How many eigenvalues to keep, largest in magnitude first. With `hops` the default is 0.
    hops : int, optional
        Give the dropped directions a polynomial gain of at most this degree in place of the
        auxiliary law, chosen to minimise `cost_bound`. At rank 0 each node then needs only the
        states within `hops` edges.
    tol : float, optional
        The extra cost allowed, as a share of the optimal cost. In place of `rank`: take the
        smallest rank whose `cost_bound` is at most 1 + tol and that splits no repeated eigenvalue.

    Examples
    --------
    >>> import networkx as nx
    >>> from graphon_control import GraphonSystem, W
    >>> system = GraphonSystem(nx.karate_club_graph(), A=W - 0.5, coupling="spectral")
    >>> SpectralApproximation(GraphonLQR(system, Q=1), hops=2).cost_bound < 1.001
    True
    """

    def __init__(
        self,
        lqr: GraphonLQR,
        rank: int | None = None,
        *,
        hops: int | None = None,
        tol: float | None = None,
    ) -> None:
        if not isinstance(lqr, GraphonLQR):
            raise InputError(f"lqr must be a GraphonLQR, not a {type(lqr).__name__}.")
        specification = specification_of(lqr)
        super().__init__(lqr.system, specification)
        specification.require_eigendirections("A spectral approximation")
        if rank is not None and tol is not None:
            raise InputError("tol picks the rank, so pass rank or tol, not both.")
        if rank is None and hops is None and tol is None:
            raise InputError("Say how to approximate: pass rank, tol or hops.")
        self._lqr = lqr
        self._problem = specification.modal
        self._calculus = specification.calculus
        self._rank = 0 if rank is None else whole_number(rank, "rank")
        self._hops = None if hops is None else whole_number(hops, "hops")
        self._tol = None if tol is None else positive_number(tol, "tol")

    @property
    def rank(self) -> int:
        """How many eigenpairs are kept; never more than the graphon has."""
        return self._truncation.rank

    @property
    def hops(self) -> int | None:
        """The degree of the gain on the dropped directions; None for the auxiliary law."""
        return self._hops

    @property
    @quiet
    def cost_bound(self) -> float:
        """The worst ratio of this controller's cost to the optimal one, over all initial states.

        It is exact up to 1,500 nodes or with ``method="eig"``, and otherwise the supremum over
        intervals that hold every dropped eigenvalue. If it is inf, a warning says why.
        """
        bound, _, likely = self._truncation.worst
        if bound == np.inf:
            warn(explain_infinite_bound(self._truncation, self._calculus))
        elif bound - 1 > LOOSE_FACTOR * (likely - 1) + LOOSE_MARGIN:
            warn(
                f"The cost bound {bound:.6g} may be far too high: eigenvalue estimates give "
                f'{likely:.6g}, but products cannot rule out others. method="eig" makes it exact.'
            )
        return bound

    @property
    def truncated_graphon(self) -> Graphon:
        """The graphon Σ λ f(x) f(y) of the kept eigenpairs, whose operator is the truncated W."""
        kept = self._truncation.kept
        if not kept.basis.on_nodes:
            return finite_rank_graphon(kept)
        network = self._plant.finite("A truncated network")
        labels = network.labels if network.labelled else None
        return step_graphon(UndirectedNetwork(Factored(kept.basis.at(None), kept.values), labels))

    @property
    @quiet
    def operator_error(self) -> float:
        """‖W - truncated W‖ in operator norm; a tight upper bound on a large network."""
        truncation = self._truncation
        return float(abs(np.r_[truncation.dropped.active, truncation.survey.interval[1], 0]).max())

    @property
    @quiet
    def l2_error(self) -> float:
        """‖W - truncated W‖ in L² norm: the root sum of squares of the dropped eigenvalues."""
        dropped = self._truncation.dropped
        rest = self._truncation.rest
        if rest.operator:
            return float(np.sqrt(rest.operator.squared_norm()))
        return float(np.hypot(np.linalg.norm(dropped.active), dropped.uncertainty.tail_l2))

    @quiet
    def eigendirection_ratios(self, timepts: Any = None) -> EigendirectionRatios:
        """x̃/x̄, the state under this controller over the optimal one, on each dropped direction.

        The auxiliary system is listed, as eigenvalue 0, only if `hops` changes its gain.

        Parameters
        ----------
        timepts : array_like or float, optional
            As for `simulate`.

        Returns
        -------
        EigendirectionRatios
        """
        truncation = self._truncation
        law = self._polynomial()
        times = self._times(timepts)
        ticks = self._timeline.ticks(times)
        rest = self._loop.parts[-1].calculus
        by_request = self._calculus.settings.method == "matrix-free"
        sampled = truncation.survey.unknown is not None and (by_request or not rest.can_decompose)
        if sampled:
            points = np.linspace(truncation.ends[0], truncation.ends[1], SAMPLED_EIGENVALUES)
            directions = Directions(points, 0.0, exact=False)
            index = np.flatnonzero(self._problem.is_valid(directions))
        else:
            pairs = truncation.rest.eigenpairs
            directions = pairs.directions
            index = pairs.index
            if self._hops is not None:
                index = np.r_[index, np.flatnonzero(directions.values == 0)]
        signs = logs = np.zeros((0, len(times)))
        if law and index.size:
            signs, logs = state_ratio(
                law.loop(directions), self._problem.optimal(directions), ticks
            )
        ratios = signs[index] * np.exp(logs[index])
        return EigendirectionRatios(
            directions.values[index], frozen(times), ratios, logs[index], sampled
        )

    @quiet
    def cost_bound_by_rank(self, max_rank: int | None = None) -> Array:
        """The `cost_bound` at each rank from 0 to `max_rank`, with the same `hops`.

        The default is 50 or twice this rank, whichever is larger, and at most the graphon's rank.
        """
        most = max(50, 2 * self.rank) if max_rank is None else whole_number(max_rank, "max_rank")
        return Survey.take(self._calculus, self._problem, self._hops, most).bounds(most)

    def plot_cost_bound(self, ax: Any = None, *, max_rank: int | None = None) -> Line2D:
        """Draw `cost_bound_by_rank`, with this rank marked; returns the Line2D."""
        return cost_bounds(self.cost_bound_by_rank(max_rank), self.rank, ax)

    @quiet
    def gain_polynomial(self, t: float = 0) -> Polynomial:
        """The gain on the dropped directions at time `t`, as a polynomial in `W`.

        At rank 0 this is all of K(t). With coefficients c, a node applies it in `hops` exchanges:
        u = -(c[0] x + c[1] Wx + c[2] W²x + ...).
        """
        law = self._polynomial()
        if law is None:
            raise InputError("Every direction is kept, so there is no such gain. Lower the rank.")
        powers = law.powers(self._timeline.tick(t))
        if elimination := self._plant.ports.elimination:
            powers = powers @ elimination.node_pick
        return _HopPolynomial(powers.ravel() if powers[0].size == 1 else powers, hops=law.hops)

    @quiet
    def sparse_gain(self, t: float = 0) -> sparse.csr_array:
        """K(t) at rank 0 as a sparse matrix, with entries between nodes within `hops` only."""
        network = self._plant.finite("A sparse gain")
        network.entries()
        law = self._polynomial()
        operator = network.source(self._plant.coupling)
        if self.rank or law is None:
            raise InputError("A kept eigenvector makes the gain dense. Use rank=0, or gain().")
        gain = sparse_gain(law, self._timeline.tick(t), sparse.csr_array(operator.matrix()))
        return sparse.csr_array(self._plant.ports.on_all_states(gain, 1))

    def _law_name(self) -> str:
        hops = "" if self._hops is None else f", {counted(self._hops, 'hop')}"
        return f"rank {self.rank}{hops}"

    def __repr__(self) -> str:
        choice = f"rank={self._rank}" if self._tol is None else f"tol={self._tol:g}"
        return f"SpectralApproximation({self._lqr!r}, {choice}, hops={self._hops})"

    @cached_property
    @quiet
    def _truncation(self) -> Truncation:
        calculus = self._calculus
        if self._tol is not None:
            return search_rank(calculus, self._problem, self._hops, 1 + self._tol)
        survey = Survey.take(calculus, self._problem, self._hops, self._rank)
        rank = min(self._rank, survey.count)
        if survey.splits(rank):
            eigenvalue = survey.pairs.values[rank - 1]
            whole = [r for r in range(survey.count + 1) if not survey.splits(r)]
            nearest = [r for r in whole if r < rank][-1:] + [r for r in whole if r > rank][:1]
            advice = " or ".join(map(str, nearest))
            warn(
                f"rank={rank} splits the repeated eigenvalue {eigenvalue:.6g}, so the controller "
                f"depends on an arbitrary choice of basis. Use rank={advice}, or let tol= choose."
            )
        return Truncation(survey, rank)

    @cached_property
    @quiet
    def _loop(self) -> TruncatedLoop:
        truncation = self._truncation
        settings = self._calculus.settings
        parts = []
        if truncation.rank:
            parts.append(Part(Calculus(Known(truncation.kept), settings), self._problem.optimal))
        if truncation.law:
            parts.append(Part(Calculus(truncation.rest, settings), truncation.law.loop))
        return TruncatedLoop(self._problem, parts, truncation, self._calculus)

    def _observed(self) -> Eigenpairs:
        return self._truncation.kept

    def _polynomial(self) -> PolynomialLaw | None:
        return self._truncation.law

    def _optimum_for(self, system: GraphonSystem, specification: Specification) -> GraphonLQR:
        return optimum_for(system, specification)
